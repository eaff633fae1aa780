import { readFileSync } from 'node:fs';
import pg from 'pg';
import { expect, test } from 'vitest';
import { inspectCluster } from '../../src/cluster/status.js';
import { put } from '../server/support.js';
import { until } from '../support/nodes.js';
import { freePort, sql } from '../support/postgres.js';
import { cleanUp, startTestServer } from '../support/server.js';
import { usePostgres } from './support.js';

const shared = usePostgres();
const dump = readFileSync(new URL('../fixtures/format-1/database.sql', import.meta.url), 'utf8');

const contents = [
  [
    { op: 'entries', name: 'hash' },
    [
      ['Straße', 1],
      ['Straße', { a: 2 }],
      ['b', 'x'],
    ],
  ],
  [{ op: 'keysOf', name: 'hash', value: 'x' }, ['b']],
  [{ op: 'get', name: 'list', key: 'k' }, ['b', 'a']],
  [
    { op: 'columnMap', name: 'table' },
    [
      [
        'c1',
        [
          ['r1', 1],
          ['r2', 4],
          ['r3', 5],
        ],
      ],
      [
        'c2',
        [
          ['r2', 2],
          ['r1', 3],
        ],
      ],
    ],
  ],
  [{ op: 'size', name: 'table:copy' }, 4],
  [
    { op: 'cellSet', name: 'tree' },
    [
      [1, 'a', false],
      [2, 'b', true],
    ],
  ],
  [
    { op: 'asRanges', name: 'ranges' },
    [
      { gte: 1, lte: 3 },
      { gte: 6, lte: 9 },
    ],
  ],
];

/** The statements of a node of the older release, word for word. */
const older = {
  join: 'insert into manymap.nodes values ($1, $2, $3, clock_timestamp())',
  renew:
    'update manymap.nodes set renewed_at = clock_timestamp(), leaving = leaving or $2, figures = $3 where id = $1 returning id',
  claim: `update manymap.shards set owner = $1 where shard in (
    select shard from manymap.shards where shard = any($2) and owner is null for update skip locked)`,
  takeOver:
    'update manymap.shards set epoch = epoch + 1 where shard = $1 and owner = $2 and halted is null returning *',
};

async function oldDatabase() {
  const store = await shared.postgres.createDatabase();
  await sql(store, dump);
  await sql(store, `update manymap.nodes set renewed_at = now() - interval '1 day'`);
  const [{ id }] = await sql(store, 'select id from manymap.nodes');
  return { store, id };
}

const nodeOn = async (store: string) => startTestServer({ store, port: await freePort(), leaseMs: 20_000 });
const versionOf = async (store: string) =>
  (await sql(store, 'select version from manymap.cluster'))[0].version;

async function expectWhole(node) {
  for (const [read, result] of contents) expect(await node.run(read)).toEqual(result);
}

test('a database of format 1 opens whole, takes writes, and opens again', async () => {
  const { store } = await oldDatabase();
  expect((await inspectCluster(store, false)).status).toMatchObject({
    shards: 4,
    nodes: [{ state: 'expired' }],
  });
  expect(await versionOf(store)).toBe(1);
  const nodes = await Promise.all([nodeOn(store), nodeOn(store)]);
  await expectWhole(nodes[0]);
  expect(await versionOf(store)).toBe(2);
  await nodes[1].run(put('list', 'new', 1));
  for (const node of nodes) await node.close();
  const node = await nodeOn(store);
  await expectWhole(node);
  expect(await node.run({ op: 'get', name: 'list', key: 'new' })).toEqual([1]);
});

test('an upgrade that is broken off at its last step leaves format 1 as it was, and is made again', async () => {
  const { store } = await oldDatabase();
  const state = () =>
    sql(
      store,
      `select (select json_agg(shards order by shard) from manymap.shards), count(*) from manymap.journal`,
    );
  const before = await state();
  const blocker = new pg.Client(store);
  cleanUp(() => blocker.end());
  await blocker.connect();
  await blocker.query('begin; select from manymap.cluster for update');
  const starting = nodeOn(store);
  const blocked = `select pid from pg_stat_activity where wait_event_type = 'Lock'`;
  const { pid } = await until('the upgrade is at its last step', async () => (await sql(store, blocked))[0]);
  await sql(store, 'select pg_terminate_backend($1, 30000)', [pid]);
  expect([await state(), await versionOf(store)]).toEqual([before, 1]);
  await blocker.query('rollback');
  await expectWhole(await starting);
});

test('a node refuses to start beside a running node of the older release, and changes nothing', async () => {
  const { store, id } = await oldDatabase();
  const renew = () => sql(store, older.renew, [id, false, '{}']);
  await renew();
  let refusal: Error | undefined;
  nodeOn(store).catch((error) => {
    refusal = error;
  });
  await until('the node gives up', async () => (await renew()).length === 1 && refusal);
  expect(refusal.message).toMatch(
    /format 1, and an older Manymap is running at http:.*stop all of its nodes/,
  );
  expect(await versionOf(store)).toBe(1);
});

test('it waits out the lease of an older node that is silent, which then can neither join nor own a shard', async () => {
  const { store, id } = await oldDatabase();
  await sql(store, 'update manymap.nodes set lease_ms = 1500, renewed_at = now()');
  await (await nodeOn(store)).close();

  expect(await sql(store, older.renew, [id, false, '{}'])).toEqual([]);
  expect(await sql(store, older.takeOver, [0, id])).toEqual([]);
  await expect(sql(store, older.join, [id, 'http://127.0.0.1:1', 3000])).rejects.toThrow('upgrade Manymap');
  await expect(sql(store, older.claim, [id, [0, 1, 2, 3]])).rejects.toThrow('foreign key');
});
