import { spawnSync } from 'node:child_process';
import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { create, expectFigure, failure, put } from '../../server/support.js';
import { NodeProcess, owners, until, untilBalanced } from '../../support/nodes.js';
import { sql } from '../../support/postgres.js';
import { callerOf, cleanUp, eventually, tempFolder } from '../../support/server.js';
import { openSocket } from '../../support/socket.js';
import { names, shards, usePostgres } from '../support.js';

const shared = usePostgres();
const hour = 3600;
const tenMinutesMs = 600_000;
const get = (name) => ({ op: 'get', name, key: 'k' });
const faketime = spawnSync('faketime', ['-m', 'now', 'printenv', 'LD_PRELOAD'], { encoding: 'utf8' });

/** A node process whose wall clock the test can step. Its steady clock is left alone. */
async function startNode(store: string, { offsetSeconds = 0, leaseMs = 20_000 } = {}) {
  const file = join(tempFolder(), 'offset');
  const stepTo = (seconds: number) => {
    writeFileSync(`${file}.new`, seconds < 0 ? `${seconds}` : `+${seconds}`);
    renameSync(`${file}.new`, file);
  };
  stepTo(offsetSeconds);
  const faked = { FAKETIME_TIMESTAMP_FILE: file, FAKETIME_NO_CACHE: '1', FAKETIME_DONT_FAKE_MONOTONIC: '1' };
  const env = faketime.error ? {} : { ...faked, LD_PRELOAD: faketime.stdout.trim() };
  const flags = ['--shards', `${shards}`, '--lease-ms', `${leaseMs}`];
  const process = await NodeProcess.start({ store, flags, env });
  cleanUp(() => process.stop());
  return { ...callerOf(process.url), process, stepTo };
}

/** A database in which `clock_timestamp` is PostgreSQL's own, plus an offset that the test can step. */
async function steppableDatabase() {
  const store = await shared.postgres.createDatabase();
  await sql(
    store,
    `create table step as select 0 as seconds;
     create function public.clock_timestamp() returns timestamptz language sql
       as 'select pg_catalog.clock_timestamp() + make_interval(secs => seconds) from public.step';
     alter database ${new URL(store).pathname.slice(1)} set search_path = public, pg_catalog`,
  );
  return { store, stepTo: (seconds: number) => sql(store, 'update step set seconds = $1', [seconds]) };
}

const balanced = (store, ...nodes) =>
  untilBalanced(
    store,
    nodes.map(({ url }) => url),
  );
const memberships = (store) => sql(store, 'select id from manymap.nodes order by id');

/** Waits until every node has renewed its lease this many times more. */
async function renewals(store: string, count: number) {
  const read = () => sql(store, 'select xmin::text as version from manymap.nodes');
  for (let round = 0; round < count; round++) {
    const before = new Set((await read()).map(({ version }) => version));
    await until('the leases are renewed', async () =>
      (await read()).every(({ version }) => !before.has(version)),
    );
  }
}

describe.skipIf(faketime.error)("a node's wall clock", () => {
  test.each([hour, -hour])(
    'that is %i seconds off changes no deadline, lease or key that moves to it',
    async (offsetSeconds) => {
      const store = await shared.postgres.createDatabase();
      const first = await startNode(store);
      const second = await startNode(store, { offsetSeconds });
      await balanced(store, first, second);
      const name = names[(await owners(store)).indexOf(first.url)];
      const keyed = { ...put(name, 'k', 'lasting'), ttlMs: tenMinutesMs, idempotencyKey: 'key' };
      const [, reply] = await first.send([
        create(name, 'ListMultimap'),
        keyed,
        { ...put(name, 'k', 'brief'), ttlMs: 1500 },
      ]);
      await first.run({ op: 'lock', name, leaseMs: tenMinutesMs });
      await first.process.stop('SIGTERM');

      expect(await second.send(keyed)).toEqual(reply);
      expect(await second.send(put(name, 'k', 'no token'))).toEqual(failure('locked'));
      await eventually(async () => expect(await second.run(get(name))).toEqual(['lasting']));
    },
  );

  test('that steps forward fails no write that is waiting for the database', async () => {
    const store = await shared.postgres.createDatabase();
    const node = await startNode(store);
    await node.run(create('m', 'ListMultimap'));
    const socket = await openSocket(node.url);
    const replies = [];
    for (let step = 1; step <= 20; step++) {
      const writes = Array.from({ length: 20 }, () => socket.send(put('m', 'k', step)));
      // A ping is answered at once, so the writes before it have begun by then.
      await socket.send({ op: 'ping' });
      node.stepTo(step * hour);
      replies.push(...(await Promise.all(writes)));
    }
    expect(replies.filter(({ error }) => error)).toEqual([]);
  });
});

describe("the database's clock", () => {
  test('that steps forward evicts no node, and ends no wait, lease or entry', async () => {
    const { store, stepTo } = await steppableDatabase();
    const nodes = [await startNode(store), await startNode(store)];
    await balanced(store, ...nodes);
    const name = names[(await owners(store)).indexOf(nodes[0].url)];
    await nodes[0].send([create(name), { ...put(name, 'k', 1), ttlMs: tenMinutesMs }]);
    const { token } = await nodes[0].run({ op: 'lock', name, leaseMs: tenMinutesMs });
    const waiter = nodes[1].send({ op: 'lock', name, waitMs: tenMinutesMs });
    await expectFigure(nodes[0], 'lockWaiters', 1);
    const before = await memberships(store);

    for (let step = 1; step <= 3; step++) {
      await stepTo(step * hour);
      await renewals(store, 2);
    }
    expect(await memberships(store)).toEqual(before);
    await balanced(store, ...nodes, await startNode(store));
    expect(await nodes[1].run(get(name))).toEqual([1]);
    await nodes[1].run({ op: 'unlock', name, lockToken: token });
    expect(await waiter).toMatchObject({ result: { token: expect.any(Number) } });
  });

  test('that steps back does not keep the shards of a dead node from moving', async () => {
    const { store, stepTo } = await steppableDatabase();
    const [dead, survivor] = [await startNode(store, { leaseMs: 2000 }), await startNode(store)];
    await balanced(store, dead, survivor);
    await dead.process.stop();
    await stepTo(-hour);
    await balanced(store, survivor);
    for (const name of names) expect(await survivor.run(create(name))).toBe(true);
  });
});
