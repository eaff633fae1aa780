import assert from 'node:assert/strict';
import { expect, test } from 'vitest';
import { openDiskStore } from '../../../src/storage/disk/disk-store.js';
import { Folder } from '../../../src/storage/disk/folder.js';
import { salvageFolder } from '../../../src/storage/disk/repair/salvage.js';
import { FakeDisk } from '../simulation/fake-disk.js';
import type { Random } from '../simulation/random.js';
import { chunksOf, recovered, streamOf } from '../store-contract.js';
import { fuzz, mutate } from './mutate.js';

/** Fills a folder, and returns what it held after each step. */
async function fill(disk: FakeDisk, random: Random) {
  const store = await openDiskStore({
    directory: '/data',
    fsync: random.pick(['always', 'never']),
    files: disk.boot(),
  });
  await recovered(store);
  const texts = () => random.several(3, () => `${random.below(1e9)}`.repeat(random.pick([1, 9, 90])));
  const states = [texts()];
  await store.saveSnapshot(streamOf(...states[0]));
  for (let left = random.below(6); left > 0; left--) {
    const append = texts();
    await store.append(chunksOf(...append));
    states.push([...states[states.length - 1], ...append]);
    if (!random.oneIn(5)) continue;
    disk.failure = (operation, name) =>
      operation === 'open' && name.startsWith('snapshot') ? 'EIO' : undefined;
    await assert.rejects(store.saveSnapshot(streamOf()));
  }
  if (random.oneIn(2)) await store.close();
  return states;
}

test('a mangled file gives whole appends from the start, or an error with its place, and can be salvaged', async () => {
  const outcomes = await fuzz(500, async (random) => {
    const disk = new FakeDisk(random);
    const states = await fill(disk, random);
    const names = [...disk.names.keys()].sort();
    const name = random.pick(names);
    const file = disk.file(name);
    const bytes = Buffer.alloc(file.size);
    file.read(bytes, 0);
    file.truncate(0);
    file.write(mutate(bytes, random), 0);

    const everything = states[states.length - 1];
    const kept: string[] = [];
    const ignore = () => {};
    const keep = (chunk: Uint8Array) => void kept.push(Buffer.from(chunk).toString());
    await salvageFolder(new Folder(disk.boot(), '/data'), {
      keep,
      abandon: ignore,
      gap: ignore,
      mended: ignore,
    });
    assert(
      kept.every((text) => everything.includes(text)),
      'salvage made up a chunk',
    );

    const store = await openDiskStore({ directory: '/data', fsync: 'never', files: disk.boot() });
    const held = await recovered(store).catch((error: Error) => error);
    if (held instanceof Error) {
      assert.match(held.message, /^\/data\/\S+, offset \d+: .*manymap repair/);
      return 'refused';
    }
    assert(
      states.some((state) => state.join() === held.join()),
      'what came back was never stored',
    );
    if (held.length === everything.length) return 'whole';
    assert.equal(
      name,
      names.filter((each) => each.startsWith('journal')).at(-1),
      'only the newest journal may lose a tail',
    );
    return 'trimmed';
  });
  if (process.env.SEED === undefined)
    expect(Object.keys(outcomes).sort()).toEqual(['refused', 'trimmed', 'whole']);
}, 3_600_000);
