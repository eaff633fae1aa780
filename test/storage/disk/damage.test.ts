import { appendFileSync, readFileSync, renameSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { type FsyncMode, openDiskStore } from '../../../src/storage/disk/disk-store.js';
import { fileHeaderBytes, frameHeaderBytes } from '../../../src/storage/disk/format/layout.js';
import { tempFolder } from '../../support/server.js';
import { Random } from '../simulation/random.js';
import { chunksOf, recovered, streamOf } from '../store-contract.js';
import { contentsOf } from '../support.js';

const modes = ['always', 'interval', 'never'] as const;
const journal = (directory: string, number = 1) => join(directory, `journal-000000000${number}.mm`);
const snapshot = (directory: string, number: number) => join(directory, `snapshot-000000000${number}.mm`);

async function* failingSource() {
  yield Buffer.from('part');
  throw new Error('abandoned');
}

/** A folder with these appends, as a kill -9 leaves it: there is no record of a clean stop. */
async function killedAfter(fsync: FsyncMode, ...appends: Buffer[][]) {
  const directory = tempFolder();
  const store = await openDiskStore({ directory, fsync, setTimer: () => () => {} });
  await recovered(store);
  for (const chunks of appends) await store.append(chunks);
  const bytes = readFileSync(journal(directory));
  await store.close();
  writeFileSync(journal(directory), bytes);
  return { directory, bytes };
}

/** Snapshot 2, and journals 2, 3 and 4 with one append each, after a clean stop. */
async function folderOfThreeJournals() {
  const directory = tempFolder();
  const store = await openDiskStore({ directory, fsync: 'never' });
  await recovered(store);
  await store.saveSnapshot(streamOf('one', 'two'));
  for (const text of ['a', 'b']) {
    await store.append(chunksOf(text));
    await expect(store.saveSnapshot(failingSource())).rejects.toThrow();
  }
  await store.append(chunksOf('c'));
  await store.close();
  return directory;
}

async function reopen(directory: string, warnings: object[] = []) {
  const store = await openDiskStore({
    directory,
    fsync: 'never',
    log: { warn: (details) => warnings.push(details) },
  });
  try {
    return await recovered(store);
  } finally {
    await store.close();
  }
}

async function expectRefusal(
  directory: string,
  path: string,
  offset: number | undefined,
  remedy = 'manymap repair',
) {
  const before = contentsOf(directory);
  const message = await reopen(directory).then(String, (error) => error.message);
  expect(message).toContain(`${path}, offset ${offset === undefined ? '' : `${offset}:`}`);
  expect(message).toContain(remedy);
  expect(contentsOf(directory)).toEqual(before);
}

function flipped(bytes: Buffer, at: number) {
  const copy = Buffer.from(bytes);
  copy[at] ^= 1 << (at % 8);
  return copy;
}

describe('a torn tail is trimmed and logged', () => {
  test('wherever the last append was cut', async () => {
    const { directory, bytes } = await killedAfter('always', chunksOf('kept'), chunksOf('one', 'two'));
    const end = fileHeaderBytes + frameHeaderBytes + 'kept'.length;
    for (let length = end + 1; length < bytes.length; length++) {
      writeFileSync(journal(directory), bytes.subarray(0, length));
      const warnings: object[] = [];
      expect(await reopen(directory, warnings)).toEqual(['kept']);
      expect(warnings).toEqual([{ file: journal(directory), offset: end, bytes: length - end }]);
    }
  });

  test.each([
    ['zeros', Buffer.alloc(3 << 20)],
    ['garbage', new Random(1).bytes(5000)],
  ])('when it is %s, and appends go on after it', async (_name, tail) => {
    const { directory } = await killedAfter('always', chunksOf('a'));
    appendFileSync(journal(directory), tail);
    const store = await openDiskStore({ directory, fsync: 'always' });
    expect(await recovered(store)).toEqual(['a']);
    await store.append(chunksOf('b'));
    await store.close();
    const warnings: object[] = [];
    expect([await reopen(directory, warnings), warnings]).toEqual([['a', 'b'], []]);
  });

  test('when a sector of unflushed appends was never written, though later ones were', async () => {
    const { directory, bytes } = await killedAfter(
      'never',
      chunksOf('a'),
      chunksOf('b'.repeat(2000)),
      chunksOf('c'),
    );
    writeFileSync(journal(directory), bytes.fill(0, 1024, 1536));
    expect(await reopen(directory)).toEqual(['a']);
  });

  test('when the torn append holds the bytes of another journal', async () => {
    const other = await killedAfter('always', ...Array.from({ length: 20 }, () => chunksOf('decoy')));
    const atTheirOwnOffsets = other.bytes.subarray(fileHeaderBytes + 2 * frameHeaderBytes + 1);
    const { directory, bytes } = await killedAfter('always', chunksOf('a'), [atTheirOwnOffsets]);
    writeFileSync(journal(directory), bytes.subarray(0, -1));
    expect(await reopen(directory)).toEqual(['a']);
  });
});

describe('start-up stops, names the file, offset and remedy, and changes nothing', () => {
  test.each(modes)('at any flipped byte before the last append, with fsync %s', async (fsync) => {
    const { directory, bytes } = await killedAfter(
      fsync,
      chunksOf('aa'),
      chunksOf('bb', 'cc'),
      chunksOf('dd'),
    );
    const frameBytes = frameHeaderBytes + 2;
    for (let at = 0; at < bytes.length - frameBytes; at++) {
      writeFileSync(journal(directory), flipped(bytes, at));
      const frameStart = at - ((at - fileHeaderBytes) % frameBytes);
      await expectRefusal(directory, journal(directory), at < fileHeaderBytes ? undefined : frameStart);
    }
  });

  test('when the append after the damage is megabytes further on', async () => {
    const { directory, bytes } = await killedAfter(
      'never',
      [Buffer.alloc((3 << 20) - 40, 'a')],
      chunksOf('b'),
    );
    writeFileSync(journal(directory), flipped(bytes, fileHeaderBytes + 17));
    await expectRefusal(directory, journal(directory), fileHeaderBytes);
  });

  test('at a zeroed sector that had been flushed', async () => {
    const { directory, bytes } = await killedAfter('always', chunksOf('a'.repeat(2000)), chunksOf('b'));
    writeFileSync(journal(directory), bytes.fill(0, 1024, 1536));
    await expectRefusal(directory, journal(directory), fileHeaderBytes);
  });

  test.each([2, 3, 4])('at a flip in the last append of journal %i, after a clean stop', async (number) => {
    const directory = await folderOfThreeJournals();
    const path = journal(directory, number);
    writeFileSync(path, flipped(readFileSync(path), fileHeaderBytes + frameHeaderBytes));
    await expectRefusal(directory, path, fileHeaderBytes);
  });

  test('at an older journal that lost a whole append', async () => {
    const directory = await folderOfThreeJournals();
    truncateSync(journal(directory, 3), fileHeaderBytes);
    await expectRefusal(directory, journal(directory, 3), fileHeaderBytes);
  });

  test('at any flip, cut or addition in a snapshot', async () => {
    const directory = await folderOfThreeJournals();
    const path = snapshot(directory, 2);
    const bytes = readFileSync(path);
    const spoiled = [...bytes.keys()].flatMap((at) => [flipped(bytes, at), bytes.subarray(0, at)]);
    for (const contents of [...spoiled, Buffer.concat([bytes, Buffer.alloc(1)])]) {
      writeFileSync(path, contents);
      await expectRefusal(directory, path, undefined);
    }
  });

  test('when any one file is missing', async () => {
    const directory = await folderOfThreeJournals();
    for (const path of [snapshot(directory, 2), ...[2, 3, 4].map((number) => journal(directory, number))]) {
      renameSync(path, `${path}.away`);
      await expectRefusal(directory, path, 0);
      renameSync(`${path}.away`, path);
    }
    expect(await reopen(directory)).toEqual(['one', 'two', 'a', 'b', 'c']);
  });

  test('when the only journal is missing', async () => {
    const { directory } = await killedAfter('always', chunksOf('a'));
    rmSync(journal(directory));
    await expectRefusal(directory, journal(directory), 0);
  });

  test('when one file has been copied over another', async () => {
    const directory = await folderOfThreeJournals();
    writeFileSync(journal(directory, 3), readFileSync(journal(directory, 2)));
    await expectRefusal(directory, journal(directory, 3), 12);
  });

  test.each([journal, snapshot])('at a newer format version', async (pathOf) => {
    const directory = await folderOfThreeJournals();
    const path = pathOf(directory, 2);
    const bytes = readFileSync(path);
    bytes.writeUInt16LE(3, 8);
    bytes.writeUInt32LE(crc32(bytes.subarray(0, 32)), 32);
    writeFileSync(path, bytes);
    await expectRefusal(directory, path, 8, 'version 3 is newer than this Manymap reads (2). Upgrade');
  });
});
