import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { names, shards, usePostgres } from '../../cluster/support.js';
import { freePort } from '../../support/postgres.js';
import { startTestServer, tempFolder } from '../../support/server.js';

function initWith(structures, files = {}) {
  const folder = tempFolder();
  for (const [name, text] of Object.entries({ ...files, 'init.json': JSON.stringify({ structures }) })) {
    writeFileSync(join(folder, name), text);
  }
  return join(folder, 'init.json');
}

const tags = { name: 'tags', kind: 'ListMultimap', seed: 'tags.csv' };

test('structures are declared and seeded once, and left alone on a restart', async () => {
  const blocked = { name: 'blocked', kind: 'RangeSet', options: { domain: 'ip' } };
  const scores = {
    name: 'scores',
    kind: 'Table',
    seed: { file: 's.txt', layout: 'wide', types: 'value:number' },
  };
  const init = initWith([tags, blocked, scores], { 'tags.csv': 'a,1\n', 's.txt': 'who;math\nann;90\n' });
  const first = await startTestServer({ init });
  expect(await first.run({ op: 'cellSet', name: 'scores' })).toEqual([['ann', 'math', 90]]);
  expect(await first.run({ op: 'describe', name: 'blocked' })).toMatchObject(blocked);
  await first.run({ op: 'clear', name: 'scores' });
  await first.run({ op: 'lock', name: 'tags' });
  await first.close();

  const second = await startTestServer({ init, dataDir: first.dataDir });
  expect(await second.run({ op: 'entries', name: 'tags' })).toEqual([['a', '1']]);
  expect(await second.run({ op: 'size', name: 'scores' })).toBe(0);
});

test('a bad seed stops the start and leaves no structure, so the mended one is loaded', async () => {
  const dataDir = tempFolder();
  const bad = initWith([tags], { 'tags.csv': 'a,1\nb\n' });
  await expect(startTestServer({ init: bad, dataDir })).rejects.toThrow(/"tags".*tags\.csv, line 2: /);
  const server = await startTestServer({ init: initWith([tags], { 'tags.csv': 'a,1\nb,2\n' }), dataDir });
  expect(await server.run({ op: 'size', name: 'tags' })).toBe(2);
});

test('a structure that differs from its declaration stops the start', async () => {
  const { dataDir, close } = await startTestServer({ init: initWith([{ name: 'a', kind: 'Table' }]) });
  await close();
  const init = initWith([{ name: 'a', kind: 'Table', options: { indexValues: true } }]);
  await expect(startTestServer({ init, dataDir })).rejects.toThrow('it exists as a Table');
});

test.each([
  [[{ name: 'a', kind: 'Map' }], 'structures[0].kind'],
  [[{ ...tags, seed: { file: 'a', heder: true } }], 'no field "heder"'],
  [[{ name: 'a', kind: 'Table', options: { domain: 'ip' } }], 'options.domain'],
  [[tags, tags], '"tags" is declared twice'],
  [[tags], 'cannot read its seed'],
])('%j is refused', async (structures, message) => {
  await expect(startTestServer({ memory: true, init: initWith(structures) })).rejects.toThrow(message);
});

describe('in a cluster', () => {
  const shared = usePostgres();

  test('nodes that start together seed each structure once', async () => {
    const store = await shared.postgres.createDatabase();
    const init = initWith(
      names.map((name) => ({ ...tags, name })),
      { 'tags.csv': 'a,1\n'.repeat(5000) },
    );
    const start = async () =>
      startTestServer({ store, shards, leaseMs: 20_000, port: await freePort(), init });
    const [node] = await Promise.all([start(), start(), start()]);
    expect((await node.run({ op: 'list' })).map(({ size }) => size)).toEqual(names.map(() => 5000));
  });
});
