import { describe, expect, test } from 'vitest';
import { type FsyncMode, openDiskStore } from '../../../src/storage/disk/disk-store.js';
import { FakeDisk, type Operation } from '../simulation/fake-disk.js';
import { Random } from '../simulation/random.js';
import { chunksOf, pausedSnapshot, recovered, streamOf } from '../store-contract.js';

const firstJournal = 'journal-0000000001.mm';
const settled = () => new Promise((resolve) => setImmediate(resolve));

async function start(fsync: FsyncMode = 'always', disk = new FakeDisk(new Random(1))) {
  const timers: (() => void)[] = [];
  const setTimer = (_delayMs: number, callback: () => void) => {
    timers.push(callback);
    return () => {};
  };
  const store = await openDiskStore({ directory: '/data', fsync, files: disk.boot(), setTimer });
  async function passOneSecond() {
    for (const callback of timers.splice(0)) callback();
    await settled();
  }
  return { disk, store, passOneSecond, held: await recovered(store) };
}

/** What a restart finds if only flushed bytes survive. */
async function afterWorstPowerCut(disk: FakeDisk) {
  disk.failure = () => undefined;
  for (const file of disk.names.values()) file.dropCache();
  disk.losePower();
  return (await start('always', disk)).held;
}

function failOnce(disk: FakeDisk, failing: Operation, code: string) {
  disk.failure = (operation) => {
    if (operation !== failing) return undefined;
    disk.failure = () => undefined;
    return code;
  };
}

describe('a failed append', () => {
  test.each([
    ['write', 'ENOSPC', 'out_of_space'],
    ['write', 'EDQUOT', 'out_of_space'],
    ['write', 'EFBIG', 'out_of_space'],
    ['write', 'EIO', 'unavailable'],
    ['sync', 'ENOSPC', 'out_of_space'],
    ['sync', 'EIO', 'unavailable'],
  ] as const)('from a %s that gives %s is %s, and stays absent', async (operation, systemCode, code) => {
    const { disk, store } = await start();
    await store.append(chunksOf('kept'));
    failOnce(disk, operation, systemCode);
    await expect(store.append(chunksOf('lost'))).rejects.toMatchObject({ code });
    expect(await recovered(store)).toEqual(['kept']);
    await store.probe();
    await store.append(chunksOf('later'));
    expect(await afterWorstPowerCut(disk)).toEqual(['kept', 'later']);
  });

  test('that cannot be taken back is unavailable, even on a full disk, and is not shown', async () => {
    const { disk, store } = await start();
    await store.append(chunksOf('kept'));
    disk.failure = (operation) => (operation === 'write' ? undefined : 'ENOSPC');
    await expect(store.append(chunksOf('unknown'))).rejects.toMatchObject({ code: 'unavailable' });
    expect(await recovered(store)).toEqual(['kept']);
    await expect(store.probe()).rejects.toMatchObject({ code: 'out_of_space' });
  });

  test('during a snapshot spoils neither the recovery nor the snapshot', async () => {
    const { disk, store } = await start();
    await store.append(chunksOf('a'));
    const { chunks, finish } = pausedSnapshot('one', 'two');
    const saving = store.saveSnapshot(chunks);
    await store.append(chunksOf('b'));
    failOnce(disk, 'sync', 'EIO');
    await expect(store.append(chunksOf('lost'))).rejects.toThrow('EIO');
    expect(await recovered(store)).toEqual(['a', 'b']);
    finish();
    await saving;
    expect(await afterWorstPowerCut(disk)).toEqual(['one', 'two', 'b']);
  });
});

describe('a full disk', () => {
  test.each([
    ['a new folder', []],
    ['a used folder', ['a']],
  ])('lets %s start, refuses writes, and heals', async (_name, texts) => {
    const disk = new FakeDisk(new Random(1));
    if (texts.length > 0) await (await start('always', disk)).store.append(chunksOf(...texts));
    disk.capacityBytes = 0;
    const { store, held } = await start('always', disk);
    expect(held).toEqual(texts);
    await expect(store.append(chunksOf('b'))).rejects.toMatchObject({ code: 'out_of_space' });
    await expect(store.probe()).rejects.toMatchObject({ code: 'out_of_space' });
    disk.capacityBytes = 100_000;
    await store.probe();
    await store.append(chunksOf('c'));
    expect(await afterWorstPowerCut(disk)).toEqual([...texts, 'c']);
  });

  test('gets back the room of a snapshot that did not fit, however often it is tried', async () => {
    const { disk, store } = await start();
    await store.append(chunksOf('a'));
    disk.capacityBytes = 2000;
    for (let attempt = 0; attempt < 50; attempt++) {
      await expect(store.saveSnapshot(streamOf('x'.repeat(5000)))).rejects.toMatchObject({
        code: 'out_of_space',
      });
    }
    expect(disk.names.size).toBe(3);
    await store.append(chunksOf('b'));
    expect(await afterWorstPowerCut(disk)).toEqual(['a', 'b']);
  });
});

describe('the loss window', () => {
  test('of interval ends with the next timed flush', async () => {
    const { disk, store, passOneSecond } = await start('interval');
    await store.append(chunksOf('a'));
    await passOneSecond();
    await store.append(chunksOf('b'));
    expect(await afterWorstPowerCut(disk)).toEqual(['a']);
  });

  test('of never ends at 8 MiB', async () => {
    const { disk, store, passOneSecond } = await start('never');
    await store.append([Buffer.alloc(8 << 20, 'a')]);
    await settled();
    await store.append(chunksOf('b'));
    await passOneSecond();
    expect((await afterWorstPowerCut(disk)).map((text) => text.length)).toEqual([8 << 20]);
  });

  test.each(['interval', 'never'] as const)(
    'of %s does not apply to a kill or a clean stop',
    async (fsync) => {
      const { disk, store } = await start(fsync);
      await store.append(chunksOf('a'));
      const second = await start(fsync, disk);
      await second.store.append(chunksOf('b'));
      await second.store.close();
      expect(await afterWorstPowerCut(disk)).toEqual(['a', 'b']);
    },
  );
});

describe('after a failed flush in the background', () => {
  const text = 'a'.repeat(20_000);

  async function failAFlush() {
    const started = await start('interval');
    await started.store.append(chunksOf(text));
    failOnce(started.disk, 'sync', 'EIO');
    await started.passOneSecond();
    return started;
  }

  test('the appends are written anew, not just flushed again', async () => {
    const { disk, passOneSecond } = await failAFlush();
    await passOneSecond();
    expect(await afterWorstPowerCut(disk)).toEqual([text]);
  });

  test('the next process writes them anew too', async () => {
    const { disk } = await failAFlush();
    await (await start('always', disk)).store.append(chunksOf('b'));
    expect(await afterWorstPowerCut(disk)).toEqual([text, 'b']);
  });

  test('appends that the cache dropped are not built upon', async () => {
    const { disk, store } = await failAFlush();
    disk.file(firstJournal).dropCache();
    await expect(store.append(chunksOf('b'))).rejects.toMatchObject({ code: 'unavailable' });
    expect(await recovered(store)).toEqual([]);
    await store.append(chunksOf('c'));
    await store.close();
    expect(await afterWorstPowerCut(disk)).toEqual(['c']);
  });
});

test('an append that took two writes is flushed at once, since it could tear within a sector', async () => {
  const { disk, store } = await start('never');
  const journal = disk.file(firstJournal);
  disk.capacityBytes = disk.usedBytes + 10;
  const { size } = journal;
  disk.failure = () => {
    if (journal.size > size) disk.capacityBytes = Number.POSITIVE_INFINITY;
    return undefined;
  };
  await store.append(chunksOf('a'));
  expect(await afterWorstPowerCut(disk)).toEqual(['a']);
});
