import { describe, expect, test } from 'vitest';
import { openDiskStore } from '../../../src/storage/disk/disk-store.js';
import type { Store } from '../../../src/storage/store.js';
import { tempFolder } from '../../support/server.js';
import { FakeDisk } from '../simulation/fake-disk.js';
import { Random } from '../simulation/random.js';
import { chunksOf, describeStoreContract, recovered, streamOf } from '../store-contract.js';

const KiB = 1024;
const full = { code: 'out_of_space' };
const item = 'x'.repeat(10 * KiB);
const items = (count: number) => Array.from({ length: count }, () => item);
const reserveOf = (maxFileBytes: number, dataBytes = Number.POSITIVE_INFINITY) => ({
  maxFileBytes,
  dataBytes: () => dataBytes,
});

describeStoreContract('the disk store with a reserve', async () => {
  const directory = tempFolder();
  return () => openDiskStore({ directory, fsync: 'always', reserve: reserveOf(2 ** 26) });
});

function diskOf(capacityBytes: number) {
  return Object.assign(new FakeDisk(new Random(1)), { capacityBytes });
}

async function start(disk: FakeDisk, reserve = reserveOf(2 ** 26), overrides = {}) {
  const warnings: string[] = [];
  const log = { warn: (_: object, message: string) => void warnings.push(message) };
  const files = { ...disk.boot(), ...overrides };
  const store = await openDiskStore({ directory: '/data', fsync: 'always', files, reserve, log });
  return { store, warnings, held: await recovered(store) };
}

/** Returns how many items were stored. */
async function fill(store: Store) {
  for (let count = 0; ; count++) {
    const error = await store.append(chunksOf(item)).catch((thrown) => thrown);
    if (error === undefined) continue;
    expect(error).toMatchObject(full);
    await recovered(store);
    return count;
  }
}

describe('when the store itself fills the disk', () => {
  test.each([
    ['all in its file', 2 ** 26, {}],
    ['mostly free space', 1, {}],
    ['under a quota, which hides how little is free', 2 ** 26, { freeBytes: async () => 4 * 1024 * KiB }],
  ])('a reserve that is %s holds a snapshot of everything', async (_, maxFileBytes, overrides) => {
    const disk = diskOf(2048 * KiB);
    const { store } = await start(disk, reserveOf(maxFileBytes), overrides);
    const count = await fill(store);
    expect(count).toBeGreaterThan(80);
    await store.saveSnapshot(streamOf(...items(count)));
    await expect(store.probe()).rejects.toMatchObject(full);

    await store.append(chunksOf('remove'), true);
    await store.saveSnapshot(streamOf(...items(count - 10)));
    await store.probe();
    await store.append(chunksOf('later'));
    expect((await start(disk)).held).toEqual([...items(count - 10), 'later']);
  });

  test('a long journal over little data needs only a small reserve', async () => {
    const { store } = await start(diskOf(2048 * KiB), reserveOf(2 ** 26, 50 * KiB));
    expect(await fill(store)).toBeGreaterThan(180);
  });

  test('a restart does not open the reserve to other writes', async () => {
    const disk = diskOf(2048 * KiB);
    await fill((await start(disk, reserveOf(1))).store);
    expect(await fill((await start(disk, reserveOf(1))).store)).toBeLessThan(3);
  });
});

describe('when something else fills the disk', () => {
  async function startFull() {
    const disk = diskOf(2 ** 23);
    await (await start(disk)).store.append(chunksOf(...items(50)));
    disk.capacityBytes = disk.usedBytes;
    return { disk, ...(await start(disk)) };
  }

  test('the very first removal after a start goes through, and so does a snapshot', async () => {
    const { store } = await startFull();
    await store.append(chunksOf(item, item), true);
    await expect(store.append(chunksOf(...items(5)))).rejects.toMatchObject(full);
    await store.saveSnapshot(streamOf(...items(25)));
    await store.probe();
  });

  test('a snapshot that is too large gives the reserve back', async () => {
    const { store } = await startFull();
    await expect(store.saveSnapshot(streamOf(...items(200)))).rejects.toMatchObject(full);
    expect(store.hasReserve).toBe(true);
    await store.saveSnapshot(streamOf(...items(50)));
  });

  test('removals can use the reserve up, and then none is lost', async () => {
    const { disk, store } = await startFull();
    let count = 50;
    while (
      await store.append(chunksOf(item), true).then(
        () => ++count,
        () => false,
      )
    );
    expect([store.hasReserve, count > 100]).toEqual([false, true]);
    expect((await start(disk)).held).toEqual(items(count));
  });
});

test('appends go on beside a snapshot that needs the space of the reserve', async () => {
  const disk = diskOf(2048 * KiB);
  const { store } = await start(disk);
  await store.append(chunksOf(...items(70)));
  async function* withAppends() {
    for (const chunk of chunksOf(...items(70))) {
      yield chunk;
      await store.append(chunksOf('beside'));
    }
  }
  await store.saveSnapshot(withAppends());
  expect((await start(disk)).held).toHaveLength(140);
});

test('a folder that outgrew its disk without a reserve still takes writes, and gets one when there is room', async () => {
  const disk = diskOf(2048 * KiB);
  await (await start(disk, reserveOf(0))).store.append(chunksOf(...items(150)));
  await start(disk);
  const { store, warnings } = await start(disk);
  expect(warnings).toEqual([expect.stringContaining('too little room')]);
  expect(await fill(store)).toBeGreaterThan(40);
  await store.append(chunksOf('drop'), true);
  await store.saveSnapshot(streamOf('rest'));
  expect(await fill(store)).toBeLessThan(100);
});

test('a reserve of 0 removes the file', async () => {
  const disk = diskOf(2048 * KiB);
  await start(disk);
  expect(disk.names.has('reserve')).toBe(true);
  await start(disk, reserveOf(0));
  expect(disk.names.has('reserve')).toBe(false);
});
