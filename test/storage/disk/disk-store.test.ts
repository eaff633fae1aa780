import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { openDiskStore } from '../../../src/storage/disk/disk-store.js';
import { tempFolder } from '../../support/server.js';
import { chunksOf, describeStoreContract, recovered, streamOf } from '../store-contract.js';

for (const fsync of ['always', 'interval', 'never'] as const) {
  describeStoreContract(`the disk store with fsync ${fsync}`, async () => {
    const directory = tempFolder();
    return () => openDiskStore({ directory, fsync });
  });
}

test('a folder takes one store at a time', async () => {
  const directory = join(tempFolder(), 'not', 'yet', 'made');
  const first = await openDiskStore({ directory, fsync: 'always' });
  await expect(openDiskStore({ directory, fsync: 'always' })).rejects.toThrow(`${directory} is in use`);
  await first.close();
  await (await openDiskStore({ directory, fsync: 'always' })).close();
  await expect(first.append(chunksOf('late'))).rejects.toMatchObject({ code: 'unavailable' });
});

test('a path that cannot be a folder is refused by name', async () => {
  const directory = join(tempFolder(), 'file');
  writeFileSync(directory, '');
  await expect(openDiskStore({ directory, fsync: 'always' })).rejects.toThrow(`cannot use ${directory}`);
});

test('replaced and half-written files are removed, and the files of others are not', async () => {
  const directory = tempFolder();
  for (const name of ['snapshot-0000000007.mm.tmp', 'notes.tmp']) writeFileSync(join(directory, name), 'x');
  const store = await openDiskStore({ directory, fsync: 'always' });
  await recovered(store);
  await store.append(chunksOf('a'));
  await store.saveSnapshot(streamOf('one'));
  await store.close();
  expect(readdirSync(directory).sort()).toEqual([
    'journal-0000000002.mm',
    'lock',
    'notes.tmp',
    'snapshot-0000000002.mm',
  ]);
});
