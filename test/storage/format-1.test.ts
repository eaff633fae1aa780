import { cpSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { startSystemClock } from '../../src/engine/clock.js';
import { readBackup } from '../../src/storage/disk/backup-file.js';
import { openDiskStore } from '../../src/storage/disk/disk-store.js';
import { createDataFolder } from '../../src/storage/disk/new-folder.js';
import { cleanUp, tempFolder } from '../support/server.js';
import { newEngine, send } from './simulation/reference.js';

const fixture = (name: string) => fileURLToPath(new URL(`../fixtures/format-1/${name}`, import.meta.url));

/** For each read, its result as the server writes it. */
const contents = [
  ['hash', 'entries', '[["Straße",{"id":1,"n":"a"}],["Straße",{"id":9007199254740993}],["b",{"id":5}]]'],
  ['list', 'asMap', '[["k",["set","in",2]],["lasting",["\\ud800😀"]]]'],
  ['linked', 'entries', '[["b","Y"],["a","x"],["c","early"],["b","late"]]'],
  ['copied', 'entries', '[["b","Y"],["a","x"],["c","early"],["b","late"]]'],
  ['table', 'cellSet', '[["r1","c1",1],["r1","c2",4],["r2","c2",2],["r2","c1",7]]'],
  ['table', 'columnMap', '[["c1",[["r1",1],["r2",7]]],["c2",[["r2",2],["r1",4]]]]'],
  ['tree', 'cellSet', '[[["a",1],[1],2.5],[["b",1],[2],true]]'],
  ['frozen', 'cellSet', '[[["a",1],[1],2.5],[["b",1],[2],true]]'],
  ['cleared', 'cellSet', '[]'],
  ['new', 'entries', '[]'],
  ['number', 'asRanges', '[{"gt":-1.5,"lte":2},{"gte":10}]'],
  ['string', 'asRanges', '[{"gte":"a","lt":"é"},{"gt":"😀"}]'],
  [
    'integer',
    'asRanges',
    '[{"gte":1,"lte":3},{"gte":6,"lte":9},{"gte":9007199254740994,"lte":9007199254740998}]',
  ],
  [
    'instant',
    'asRanges',
    '[{"lt":"2026-01-31T00:00:00.000Z"},{"gte":"2027-01-01T09:00:00.500Z","lte":"2028-01-01T00:00:00.000Z"}]',
  ],
  [
    'ip',
    'asRanges',
    '[{"gte":"10.0.0.0","lte":"10.255.255.255"},{"gte":"2001:db8::","lte":"2001:db8:ffff:ffff:ffff:ffff:ffff:ffff"}]',
  ],
];

describe.each([
  ['data folder', async (directory: string) => cpSync(fixture('folder'), directory, { recursive: true })],
  ['backup', (directory: string) => createDataFolder(directory, readBackup(fixture('backup')))],
])('a %s of format version 1', (_what, fill) => {
  async function open() {
    const directory = tempFolder();
    await fill(directory);
    let nowMs = Date.UTC(2030, 0, 1, 0, 0, 1);
    const jump = (byMs: number) => {
      nowMs += byMs;
    };
    const store = await openDiskStore({ directory, fsync: 'never' });
    const { engine, session } = newEngine({ ...startSystemClock(), nowMs: () => nowMs }, store);
    cleanUp(() => engine.close(0));
    await engine.start();
    const text = (op: string, name?: string, fields = {}) =>
      new Promise<string>((resolve) => send(session, { op, name, ...fields }, resolve));
    const reply = async (...command: Parameters<typeof text>) => JSON.parse(await text(...command));
    return { jump, text, reply };
  }

  test('has its contents, in order', async () => {
    const { text, reply } = await open();
    for (const [name, op, result] of contents) expect(await text(op, name)).toContain(`{"result":${result},`);
    const names = (await reply('list')).result.map(({ name }: { name: string }) => name);
    expect(names).toEqual([...new Set(contents.map(([name]) => name))].sort());
  });

  test('has its kinds, options and revisions', async () => {
    const { reply } = await open();
    const options = {
      keyEquivalence: 'caseInsensitive',
      valueEquivalence: { path: '/id' },
      indexValues: true,
    };
    expect(await reply('describe', 'hash')).toMatchObject({
      result: { kind: 'HashMultimap', options },
      revision: 4,
    });
    expect((await reply('describe', 'frozen')).result).toMatchObject({ kind: 'TreeTable', immutable: true });
    expect((await reply('count', 'hash', { key: 'STRASSE' })).result).toBe(2);
    expect((await reply('keysOf', 'hash', { value: { id: 5, other: 0 } })).result).toEqual(['b']);
    expect((await reply('create', 'dropped', { kind: 'Table' })).revision).toBeGreaterThan(21);
  });

  test('has its idempotency keys, leases and deadlines', async () => {
    const { jump, reply } = await open();
    const repeats = [
      await reply('put', 'linked', { key: 'c', value: 'early', idempotencyKey: 'in the snapshot' }),
      await reply('put', 'linked', { key: 'b', value: 'late', idempotencyKey: 'in the journal' }),
    ];
    expect(repeats.map(({ revision }) => revision)).toEqual([3, 5]);

    const locked = () =>
      Promise.all(
        ['tree', 'table', 'hash'].map(async (name) => (await reply('describe', name)).result.locked),
      );
    const sizes = () =>
      Promise.all(['list', 'table'].map(async (name) => (await reply('size', name)).result));
    jump(58_999);
    expect([await locked(), await sizes()]).toEqual([
      [true, true, false],
      [4, 4],
    ]);
    jump(1);
    expect([await locked(), await sizes()]).toEqual([
      [false, false, false],
      [2, 3],
    ]);
  });
});
