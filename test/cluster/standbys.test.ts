import { describe, expect, test } from 'vitest';
import { shardOf } from '../../src/cluster/ownership/placement.js';
import { inspectCluster } from '../../src/cluster/status.js';
import { signToken } from '../../src/index.js';
import { clientOf, upTo } from '../client/support.js';
import {
  copyAfter,
  create,
  expectFigure,
  failure,
  metric,
  put,
  subscribe,
  tempFile,
} from '../server/support.js';
import { owners, until, untilBalanced } from '../support/nodes.js';
import { freePort, sql } from '../support/postgres.js';
import { eventually, startTestServer } from '../support/server.js';
import { openSocket } from '../support/socket.js';
import { names, shards, startNodes, untilWarm, usePostgres } from './support.js';

const shared = usePostgres();
const MiB = 2 ** 20;
const get = (name) => ({ op: 'get', name, key: 'k' });
const statusOf = async (store) => (await inspectCluster(store, false)).status;

/** Adds about this much to a multimap. */
async function fill(node, name: string, mebibytes: number, key = 'filler') {
  await node.run(create(name));
  for (const part of upTo(mebibytes)) {
    const values = upTo(100).map((at) => `${at}`.padEnd(10_000, '.'));
    await node.run({ op: 'putAll', name, key: `${key}${part}`, values });
  }
}

/** From now on the shard can be served only by a node that has it in memory already. */
const spoil = (store, name) =>
  sql(store, `update manymap.journal set piece = 'spoilt' where shard = $1`, [shardOf(name, shards)]);

test('a standby takes over with what it holds, and the status and the metrics show it', async () => {
  const cluster = await startNodes(shared.postgres);
  const [owner, other] = [await cluster.ownerOf('m'), await cluster.nonOwnerOf('m')];
  const keyed = { ...put('m', 'k', 'once'), idempotencyKey: 'key' };
  await fill(owner, 'm', 1);
  await owner.send([keyed, { op: 'lock', name: 'm', leaseMs: 600_000 }]);
  await untilWarm(cluster.store);

  const shard = shardOf('m', shards);
  const status = (await statusOf(cluster.store)).placement[shard];
  expect(status).toMatchObject({ owner: owner.url, standby: other.url, warm: true, lag: 0 });
  expect(status.sizeBytes / MiB).toBeCloseTo(1.2, 0);
  await eventually(async () => {
    const { text } = await owner.request('GET', '/metrics');
    expect(text).toContain(`manymap_shard_standby_lag{shard="${shard}",standby="${other.url}"} 0\n`);
    expect(text).toContain(`manymap_shard_size_bytes{shard="${shard}"} ${status.sizeBytes}\n`);
  });
  expect(await metric(other, 'manymap_standby_bytes')).toBeGreaterThan(0.9 * MiB);
  expect(await metric(other, 'manymap_structures')).toBe(0);

  await spoil(cluster.store, 'm');
  await cluster.remove(owner);
  expect(await other.send(keyed)).toMatchObject({ result: true });
  expect(await other.send(put('m', 'k', 'no token'))).toEqual(failure('locked'));
  expect(await other.run({ op: 'size', name: 'm' })).toBe(101);
  await expectFigure(other, 'structures', 1);
});

test('a node that has handed a shard over stands by for it without reading it again', async () => {
  const cluster = await startNodes(shared.postgres, 1);
  const [first] = cluster.nodes;
  for (const name of names) await fill(first, name, 1);
  await cluster.grow();
  const moved = names[(await owners(cluster.store)).indexOf(cluster.nodes[1].url)];
  await first.run(get(moved));
  await spoil(cluster.store, moved);
  await first.run(put(moved, 'k', 'later'));
  await cluster.remove(cluster.nodes[1]);
  expect(await first.run({ op: 'size', name: moved })).toBe(101);
});

test('an owner that was evicted, and whose shards nobody took, goes on with what it holds', async () => {
  const { store, nodes } = await startNodes(shared.postgres, 1);
  await nodes[0].send([create('m'), put('m', 'k', 1)]);
  await spoil(store, 'm');
  await sql(store, 'delete from manymap.nodes');
  await untilBalanced(store, [nodes[0].url]);
  expect(await nodes[0].run(put('m', 'k', 2))).toBe(true);
  expect(await nodes[0].run(get('m'))).toEqual([1, 2]);
});

test('with standbys at 0 a node holds only what it owns, and shards still move', async () => {
  const cluster = await startNodes(shared.postgres, 1, { standbys: 0 });
  const [first] = cluster.nodes;
  for (const name of names) await fill(first, name, 1);
  await cluster.grow();
  await eventually(async () => expect(await metric(first, 'manymap_memory_bytes')).toBeLessThan(4.5 * MiB));
  await eventually(async () =>
    expect((await statusOf(cluster.store)).placement.map(({ standby }) => standby)).toEqual(
      names.map(() => null),
    ),
  );
  await cluster.remove(first);
  for (const name of names) expect(await cluster.nodes[0].run({ op: 'size', name })).toBe(100);
});

test('subscribers get no snapshot as their shard moves under writes, and a waiting pop and lock are served', async () => {
  const cluster = await startNodes(shared.postgres, 2);
  const [owner, survivor] = [await cluster.ownerOf('m'), await cluster.nonOwnerOf('m')];
  await owner.send([create('m', 'ListMultimap'), create('m:locked'), put('m', 'quiet', 0)]);
  const { token } = await owner.run({ op: 'lock', name: 'm:locked', leaseMs: 600_000 });
  const socket = await openSocket(survivor.url);
  await socket.send(subscribe('busy', 'm', { op: 'get', key: 'k' }));
  await socket.send(subscribe('quiet', 'm', { op: 'get', key: 'quiet' }));
  await socket.send({
    ...subscribe('top', 'm', { op: 'values' }),
    steps: [{ sort: { descending: true } }, { limit: 1 }],
  });
  await socket.send({ ...subscribe('absent', 'm:absent'), allowAbsent: true });
  const popped = socket.send({ op: 'pop', name: 'm', key: 'jobs', waitMs: 600_000 });
  const locked = socket.send({ op: 'lock', name: 'm:locked', waitMs: 600_000 });

  let written = 0;
  let isWriting = true;
  const writing = (async () => {
    while (isWriting) await survivor.run(put('m', 'k', ++written));
  })();
  await cluster.remove(owner);
  await cluster.grow();
  const before = written;
  await until('the new owner takes writes', () => written > before + 2);
  isWriting = false;
  await writing;

  const messagesOf = (id) => socket.messages.filter(({ sub }) => sub === id);
  await eventually(() => expect(copyAfter(messagesOf('busy'))).toEqual(upTo(written + 1).slice(1)));
  await eventually(() =>
    expect(messagesOf('top').flatMap(({ changes = [] }) => changes)).toContainEqual(
      expect.objectContaining({ item: written }),
    ),
  );
  const snapshots = socket.messages.filter(({ type }) => type === 'snapshot');
  expect(snapshots.map(({ sub }) => sub).sort()).toEqual(['absent', 'busy', 'quiet', 'top']);
  await survivor.send([put('m', 'jobs', 'job'), { op: 'unlock', name: 'm:locked', lockToken: token }]);
  expect(await popped).toMatchObject({ result: ['job'] });
  expect((await locked).result.token).toBeGreaterThan(token);
});

test.each(['once they are even', 'at once'])(
  'when three nodes are replaced in turn, %s, no shard moves more than twice',
  async (pace) => {
    const cluster = await startNodes(shared.postgres, 3, { shards: 16 });
    await sql(
      cluster.store,
      `create table moves (shard int);
     create function note() returns trigger language plpgsql as 'begin insert into moves values (new.shard); return null; end';
     create trigger moved after update on manymap.shards for each row
       when (new.owner is not null and new.owner is distinct from old.owner) execute function note()`,
    );
    const balanced = () =>
      untilBalanced(
        cluster.store,
        cluster.nodes.map(({ url }) => url),
      );
    for (const node of [...cluster.nodes]) {
      await cluster.remove(node);
      await cluster.add();
      if (pace !== 'at once') await balanced();
    }
    await balanced();
    const counts = await sql(cluster.store, 'select distinct count(*)::int from moves group by shard');
    expect(Math.max(...counts.map(({ count }) => count))).toBe(2);
  },
);

test("a user's view and waiting pop carry on across a move, within the same grants", async () => {
  const secret = 'a secret of at least thirty-two bytes';
  const cluster = await startNodes(shared.postgres, 2, { token: 'admin', jwtSecretFile: tempFile(secret) });
  const [owner, survivor] = [await cluster.ownerOf('m'), await cluster.nonOwnerOf('m')];
  await owner.run(create('m', 'ListMultimap'));
  const grants = [{ role: 'edit', names: ['m'], keys: ['ann', 'ann:jobs'] }];
  const socket = await openSocket(survivor.url, {
    token: await signToken({ secret, subject: 'ann', grants }),
  });
  await socket.send(subscribe(1, 'm', { op: 'get', key: 'ann' }));
  const popped = socket.send({ op: 'pop', name: 'm', key: 'ann:jobs', waitMs: 600_000 });
  await expectFigure(owner, 'popWaiters', 1);
  await cluster.remove(owner);
  expect(await socket.send(put('m', 'bo', 1))).toEqual({ id: expect.anything(), ...failure('forbidden') });
  await survivor.send([put('m', 'ann', 'seen'), put('m', 'ann:jobs', 'job')]);
  expect(await popped).toMatchObject({ result: ['job'] });
  await eventually(() => expect(copyAfter(socket.messages)).toEqual(['seen']));
  expect(socket.messages.filter(({ type }) => type === 'snapshot')).toHaveLength(1);
});

describe('memory', () => {
  const start = async (store: string, maxMemory: number) =>
    startTestServer({ store, shards, leaseMs: 20_000, port: await freePort(), maxMemory });

  test.each(['is known', 'was never stored'])(
    'a shard that no node can hold waits with a reason while the rest is served, when its size %s',
    async (size) => {
      const store = await shared.postgres.createDatabase();
      const large = await start(store, 256 * MiB);
      await fill(large, names[0], 24);
      for (const name of names.slice(1)) await large.run(create(name));
      await eventually(async () =>
        expect((await statusOf(store)).placement[0].sizeBytes).toBeGreaterThan(20 * MiB),
      );
      await large.close();
      if (size !== 'is known') await sql(store, 'update manymap.hints set size_bytes = 0');

      const small = await start(store, 4 * MiB);
      await eventually(async () =>
        expect(await small.send(get(names[0]))).toEqual(failure('unavailable', 'waiting for memory')),
      );
      const { waiting, placement } = await statusOf(store);
      expect(waiting).toEqual([{ shard: 0, reason: expect.stringContaining('MiB or more') }]);
      // The stored size says how far an attempt to load it got.
      if (size !== 'is known') expect(placement[0].sizeBytes).toBeLessThan(6 * MiB);
      for (const name of names.slice(1)) expect(await small.run(put(name, 'k', 1))).toBe(true);

      await start(store, 256 * MiB);
      await eventually(async () => expect(await small.run({ op: 'size', name: names[0] })).toBe(2400));
    },
  );

  test('standbys give way to the shards that a node owns', async () => {
    const { store, nodes } = await startNodes(shared.postgres, 2, { maxMemory: 24 * MiB });
    const found = await owners(store);
    const [first, second] = nodes.map(({ url }) => names[found.indexOf(url)]);
    await fill(nodes[0], first, 12);
    await untilWarm(store);
    expect(await metric(nodes[1], 'manymap_standby_bytes')).toBeGreaterThan(11 * MiB);
    await nodes[1].run(create(second));
    // One commit, so that only the write itself can make the room.
    await nodes[1].run({
      op: 'putAll',
      name: second,
      key: 'k',
      values: upTo(800).map((at) => `${at}`.padEnd(10_000, '.')),
    });
    await fill(nodes[1], second, 8);
    expect(await metric(nodes[1], 'manymap_standby_bytes')).toBeLessThan(MiB);
    expect(await owners(store)).toEqual(found);
  });
});

test.each(['websocket', 'http'] as const)(
  "a client's call to a halted shard holds up no other, over %s",
  async (transport) => {
    const { store, nodes } = await startNodes(shared.postgres, 1);
    const db = clientOf(nodes[0].url, { transport, timeoutMs: Number.POSITIVE_INFINITY });
    const [halted, healthy] = names.map((name) => db.multimap(name));
    await Promise.all([halted.create(), healthy.create()]);
    await sql(store, `update manymap.shards set halted = 'for a test' where shard = 0`);
    await eventually(async () =>
      expect(await nodes[0].send(get(names[0]))).toEqual(failure('unavailable', 'halted')),
    );
    const refusal = {
      status: 'rejected',
      reason: { code: 'unavailable', message: expect.stringContaining('for a test') },
    };
    expect(
      await Promise.allSettled([halted.put('k', 1), healthy.put('k', 1), halted.create(), healthy.size()]),
    ).toMatchObject([refusal, { value: true }, refusal, { value: 1 }]);
  },
);
