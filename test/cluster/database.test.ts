import pg from 'pg';
import { describe, expect, test } from 'vitest';
import { Appender } from '../../src/storage/postgres/appender.js';
import { Database } from '../../src/storage/postgres/database.js';
import { PostgresStore } from '../../src/storage/postgres/postgres-store.js';
import { Registry } from '../../src/storage/postgres/registry.js';
import { openSchema } from '../../src/storage/postgres/schema.js';
import { proxyTo, upTo } from '../client/support.js';
import { create, failure, metric, put } from '../server/support.js';
import { until } from '../support/nodes.js';
import { freePort, sql } from '../support/postgres.js';
import { cleanUp, eventually, startTestServer } from '../support/server.js';
import { names, shards, startNodes, usePostgres, withSynchronousStandby } from './support.js';

const shared = usePostgres();
const get = (name) => ({ op: 'get', name, key: 'k' });
const takeovers = (node) => metric(node, 'manymap_takeovers_total');
const awaitingStandby = (store) =>
  sql(store, `select pid from pg_stat_activity where wait_event = 'SyncRep'`);
const untilACommitWaits = (store) => until('a commit waits', async () => (await awaitingStandby(store))[0]);

async function databaseWith(postgres, setting: string) {
  const store = await postgres.createDatabase();
  await sql(store, `alter database ${new URL(store).pathname.slice(1)} set ${setting}`);
  return store;
}

async function nodeBehindProxy(store: string, leaseMs = 20_000) {
  const proxy = await proxyTo(store);
  const node = await startTestServer({ store: proxy.url, shards, leaseMs, port: await freePort() });
  await node.run(create('m', 'ListMultimap'));
  return { proxy, node };
}

async function requireAbsentStandby(store: string) {
  await shared.postgres.configure('synchronous_standby_names', 'absent');
  const restore = () => shared.postgres.configure('synchronous_standby_names', '');
  cleanUp(restore);
  // The setting takes a moment to apply, and until then commits go straight through.
  await until('commits wait for the standby', async () => {
    let hasEnded = false;
    const commit = sql(store, `select pg_logical_emit_message(true, '', '')`).then(() => {
      hasEnded = true;
    });
    const { pid } = await until(
      'it waits or ends',
      async () => hasEnded || (await awaitingStandby(store))[0],
    );
    if (pid !== undefined) await sql(store, 'select pg_cancel_backend($1)', [pid]);
    await commit;
    return pid;
  });
  return restore;
}

describe('with a synchronous standby that is cut off, and then promoted', () => {
  test.each(['synchronous_commit = local', 'client_min_messages = error'])(
    '%s loses no acknowledged write, even if an operator cancels the wait',
    { timeout: 180_000 },
    async (setting) => {
      const { primary, standby, link } = await withSynchronousStandby();
      const store = await databaseWith(primary, setting);
      const { proxy, node } = await nodeBehindProxy(store);
      await node.run(put('m', 'k', 'replicated'));

      link.silence();
      const reply = node.send(put('m', 'k', 'on the primary alone'));
      await sql(store, 'select pg_cancel_backend($1)', [(await untilACommitWaits(store)).pid]);
      expect(await reply).toEqual(failure('unavailable', 'synchronous'));
      // The node has seen the commit in the journal by the time that it tries to take the shard up again.
      await untilACommitWaits(store);

      await primary.crash();
      link.close();
      await sql(standby.url('postgres'), 'select pg_promote()');
      proxy.heal(standby.port);
      await eventually(async () => expect(await node.run(get('m'))).toEqual(['replicated']));
    },
  );
});

describe('while the synchronous standby is away', () => {
  test('a node keeps its lease and answers reads, and its writes go on when the standby is back', async () => {
    const { store, nodes } = await startNodes(shared.postgres, 1);
    const [node] = nodes;
    await node.send(names.map((name) => create(name)));
    const restore = await requireAbsentStandby(store);
    const written = node.send(put(names[0], 'k', 1));
    await untilACommitWaits(store);
    const renewal = async () => (await sql(store, 'select report from manymap.nodes'))[0].report;
    const before = Number(await renewal());
    await until('the lease is renewed', async () => (await renewal()) > before + 1);
    expect(await node.run(get(names[1]))).toEqual([]);
    await restore();
    expect(await written).toMatchObject({ result: true });
  });

  test('commits that time out leave no more backends behind than the pool has connections', async () => {
    const url = await shared.postgres.createDatabase();
    await sql(url, 'create table written (value int)');
    const watcher = new Database({ url, connections: 1, timeoutMs: 30_000 });
    const awaitsStandby = () => new Registry(watcher).awaitsStandby();
    const database = new Database({
      url,
      connections: 2,
      timeoutMs: 1000,
      connectTimeoutMs: 30_000,
      awaitsStandby,
    });
    cleanUp(() => [database, watcher].map((pool) => pool.close()));
    const write = () =>
      database.query('insert into written values (1)').then(
        () => 'stored',
        ({ code }) => code,
      );
    const restore = await requireAbsentStandby(url);
    for (let round = 0; round < 3; round++) {
      expect(await Promise.all([write(), write()])).toEqual(['unavailable', 'unavailable']);
    }
    expect(await awaitingStandby(url)).toHaveLength(2);
    await restore();
    await eventually(async () => expect(await write()).toBe('stored'));
  });
});

test('default_transaction_isolation = serializable fails no write, and reloads no shard', async () => {
  const store = await databaseWith(shared.postgres, `default_transaction_isolation = 'serializable'`);
  const node = await startTestServer({ store, shards, leaseMs: 20_000, port: await freePort() });
  await Promise.all(
    names.map(async (name, at) => {
      await node.run(create(name));
      for (const value of upTo(25))
        await node.run(value % 10 === at ? { op: 'snapshot' } : put(name, 'k', value));
    }),
  );
  expect(await takeovers(node)).toBe(shards);
});

describe('no write fails and no shard is loaded again', () => {
  test.each(['holdBack', 'loseAnswerTo'])(
    'when a connection breaks (%s), and the next cannot be opened',
    async (fault) => {
      const { proxy, node } = await nodeBehindProxy(await shared.postgres.createDatabase());
      // A new connection names the application in its first message.
      const trapped = proxy[fault]('the value').then(() => proxy.holdBack('application_name'));
      expect(await node.send(put('m', 'k', 'the value'))).toMatchObject({ result: true });
      await trapped;
      await node.run(put('m', 'k', 'next'));
      expect(await takeovers(node)).toBe(shards);
      await node.close();
      const later = await startTestServer({ store: proxy.url, port: await freePort(), leaseMs: 20_000 });
      expect(await later.run(get('m'))).toEqual(['the value', 'next']);
    },
  );
});

test('a node that was cut off for longer than its lease goes on from where it was', async () => {
  const { proxy, node } = await nodeBehindProxy(await shared.postgres.createDatabase(), 2000);
  proxy.silence();
  const keyed = { ...put('m', 'k', 'in doubt'), idempotencyKey: 'key' };
  expect(await node.send(keyed)).toEqual(failure('unavailable'));
  proxy.heal();
  await eventually(() => node.run(keyed));
  expect(await node.run(get('m'))).toEqual(['in doubt']);
  expect(await takeovers(node)).toBe(shards);
});

test('a node whose renewals take longer than its usual term asks for a longer one, and serves on', async () => {
  const store = await shared.postgres.createDatabase();
  const node = await startTestServer({ store, shards, leaseMs: 4000, port: await freePort() });
  await node.run(create('m'));
  await sql(
    store,
    `create function dawdle() returns trigger language plpgsql as 'begin perform pg_sleep(1); return null; end';
     create trigger slow after insert on manymap.reports for each row execute function dawdle()`,
  );
  const term = async () => (await sql(store, 'select term_ms from manymap.nodes'))[0].term_ms;
  await eventually(async () => expect(await term()).toBeGreaterThan(2900));
  expect(await node.run(put('m', 'k', 1))).toBe(true);
  await sql(store, 'drop trigger slow on manymap.reports');
  await eventually(async () => expect(await term()).toBe(1000));
});

test("another client's long transaction does not make commits dearer", async () => {
  const url = await shared.postgres.createDatabase();
  const database = new Database({ url, connections: 1, timeoutMs: 30_000, commitLevel: 'local' });
  const bystander = new pg.Client(url);
  cleanUp(() => Promise.all([database.close(), bystander.end()]));
  await openSchema(database, 1);
  await new Registry(database).join('node', 'http://127.0.0.1:1', 60_000);
  await new Registry(database).claim('node', [0]);
  const store = new PostgresStore({
    shard: 0,
    owner: 'node',
    appender: new Appender(database),
    bulk: database,
  });
  await store.recover(() => {});
  await bystander.connect();
  await bystander.query('begin isolation level repeatable read; select txid_current()');

  const pagesSoFar = async () => {
    await database.query('select pg_stat_force_next_flush()');
    const text = `select sum(heap_blks_hit + idx_blks_hit)::bigint as pages from pg_statio_user_tables`;
    return (await database.query<{ pages: number }>(text))[0].pages;
  };
  const pagesFor = async (commits: number) => {
    const before = await pagesSoFar();
    for (let count = 0; count < commits; count++) await store.append([Buffer.from('a commit')]);
    return ((await pagesSoFar()) - before) / commits;
  };
  await pagesFor(500);
  const early = await pagesFor(100);
  await pagesFor(1500);
  expect(early).toBeGreaterThan(2);
  expect(await pagesFor(100)).toBeLessThan(early * 1.3);
});
