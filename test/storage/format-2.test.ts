import { cpSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { readBackup } from '../../src/storage/disk/backup-file.js';
import { openDiskStore } from '../../src/storage/disk/disk-store.js';
import { createDataFolder } from '../../src/storage/disk/new-folder.js';
import { manualClock, numbers, startEngine } from '../support/engine.js';
import { cleanUp, tempFolder } from '../support/server.js';

const fixture = (name: string) => fileURLToPath(new URL(`../fixtures/format-2/${name}`, import.meta.url));

const forms = [
  ...[0, 32, 4096, 2 ** 20, 2 ** 28, -1.5, 1e21, 9007199254740993n, '', 'é😀', '0f'],
  ...['123e4567-e89b-12d3-a456-426614174000', null, { a: [true] }, 'x'.repeat(64), 'y'.repeat(300)],
];

/** For each read, its result as JSON. */
const contents = [
  ['queue', 'entries', '[["jobs",3],["jobs",4],["timed","b"],["taken",2],["timed","a"]]'],
  ['scores', 'rowMap', '[["ann",[["x",1],["z",3]]],["bob",[["y",2],["z",5]]],["cy",[["z",4],["y",9]]]]'],
  [
    'scores',
    'columnMap',
    '[["x",[["ann",1]]],["y",[["bob",2],["cy",9]]],["z",[["bob",5],["ann",3],["cy",4]]]]',
  ],
  ['series', 'cellSet', '[["a",10,3],["a",20,2],["b",20,4],["b",30,1]]'],
  [
    'geo',
    'entries',
    '[[{"gte":"10.0.0.0","lte":"10.127.255.255"},"DE"],[{"gte":"10.128.0.0","lte":"10.255.255.255"},{"c":"FR"}]]',
  ],
];

describe.each([
  ['data folder', async (directory: string) => cpSync(fixture('folder'), directory, { recursive: true })],
  ['backup', (directory: string) => createDataFolder(directory, readBackup(fixture('backup')))],
])('a %s of format version 2', (_what, fill) => {
  test.each(['snapshot', 'journal'])('has the contents, options and deadlines of its %s', async (part) => {
    const directory = tempFolder();
    await fill(directory);
    const clock = manualClock(Date.UTC(2030, 0, 1, 0, 0, 1));
    const db = await startEngine({ clock, store: await openDiskStore({ directory, fsync: 'never' }) });
    cleanUp(() => db.engine.close(0));
    const run = (op: string, name: string, fields = {}) => db.run({ op, name: `${part}:${name}`, ...fields });

    expect(await run('asMap', 'forms')).toEqual([
      ['k', forms],
      ['long', numbers(300)],
    ]);
    for (const value of forms) expect(await run('containsEntry', 'forms', { key: 'k', value })).toBe(true);
    for (const [name, op, result] of contents) expect(JSON.stringify(await run(op, name))).toBe(result);
    expect((await run('describe', 'queue')).options.maxValues).toBe(3);
    expect((await run('describe', 'scores')).options.rankValues).toBe(true);
    expect(await run('rank', 'scores', { row: 'cy', column: 'z' })).toBe(1);

    const sizes = () => Promise.all(['queue', 'scores', 'geo'].map((name) => run('size', name)));
    clock.advance(58_999);
    expect(await sizes()).toEqual([5, 6, 2]);
    clock.advance(101);
    expect(await sizes()).toEqual([4, 5, 1]);
  });
});
