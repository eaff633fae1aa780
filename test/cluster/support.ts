import { afterAll, beforeAll } from 'vitest';
import { Cluster } from '../../src/cluster/cluster.js';
import { shardOf } from '../../src/cluster/ownership/placement.js';
import { inspectCluster } from '../../src/cluster/status.js';
import { Resources } from '../../src/engine/resources.js';
import { defaultLimits } from '../../src/protocol/limits.js';
import { owners, until, untilBalanced } from '../support/nodes.js';
import { freePort, Postgres, sql } from '../support/postgres.js';
import { startProxy } from '../support/proxy.js';
import { cleanUp, startTestServer } from '../support/server.js';

export const shards = 6;

const groups = Array.from({ length: 100 }, (_, number) => `g${number}`);

/** A group for each shard, in the order of the shards. */
export const names = Array.from({ length: shards }, (_, shard) =>
  groups.find((name) => shardOf(name, shards) === shard),
);

/** One PostgreSQL for the tests of a file. */
export function usePostgres() {
  const shared = { postgres: undefined as Postgres };
  beforeAll(async () => {
    shared.postgres = await Postgres.create();
  });
  afterAll(() => shared.postgres.remove());
  return shared;
}

/** A PostgreSQL of the test's own, whose synchronous standby follows it through `link`. */
export async function withSynchronousStandby() {
  const primary = await Postgres.create();
  cleanUp(() => primary.remove());
  const link = await startProxy(primary.url('postgres'));
  cleanUp(() => link.close());
  const standby = await primary.createStandby(link.url);
  cleanUp(() => standby.remove());
  await primary.configure('synchronous_standby_names', '*');
  const synchronous = `select from pg_stat_replication where sync_state = 'sync' and state = 'streaming'`;
  await until(
    'the standby is synchronous',
    async () => (await sql(primary.url('postgres'), synchronous)).length > 0,
  );
  return { primary, standby, link };
}

/** Waits until every shard has a standby that is no more than `lag` rows behind. Returns the shards. */
export function untilWarm(store: string, lag = 0) {
  return until('every standby is warm', async () => {
    const { placement } = (await inspectCluster(store, false)).status;
    const isWarm = placement.every((shard) => shard.warm && shard.lag <= lag);
    return isWarm && placement.some(({ sizeBytes }) => sizeBytes > 0) && placement;
  });
}

/** Nodes in this process, on real sockets. Their leases are long, so that a busy machine evicts none. */
export async function startNodes(postgres: Postgres, count = 2, options = {}) {
  const store = await postgres.createDatabase();
  const nodes = [];
  const balanced = () =>
    untilBalanced(
      store,
      nodes.map(({ url }) => url),
    );
  const add = async () =>
    nodes.push(await startTestServer({ store, shards, leaseMs: 20_000, port: await freePort(), ...options }));
  const ownerOf = async (name: string) => {
    const address = (await owners(store))[shardOf(name, shards)];
    return nodes.find(({ url }) => url === address);
  };
  while (nodes.length < count) await add();
  await balanced();
  return {
    store,
    nodes,
    ownerOf,
    add,
    /** A node that does not own the name. */
    async nonOwnerOf(name: string) {
      const owner = await ownerOf(name);
      return nodes.find((node) => node !== owner);
    },
    async grow() {
      await add();
      await balanced();
    },
    async remove(node) {
      nodes.splice(nodes.indexOf(node), 1);
      await node.close();
    },
  };
}

/**
 * A server that owns `name`, and a node that owns `localName` and whose sessions the test drives itself.
 * That node listens nowhere, so commands go only from it to the server.
 */
export async function startForwarder(postgres: Postgres, limits = {}) {
  const { store, nodes } = await startNodes(postgres, 1, { limits });
  const [owner] = nodes;
  const ignore = () => {};
  const resources = new Resources({
    limits: { ...defaultLimits, ...limits },
    maxMemoryBytes: 2 ** 30,
    version: 'test',
    log: { info: ignore, warn: ignore, error: ignore },
  });
  const address = `http://127.0.0.1:${await freePort()}`;
  const forwarder = new Cluster({ resources, store, address, shards, leaseMs: 20_000 });
  cleanUp(() => forwarder.close(0));
  await forwarder.start();
  await untilBalanced(store, [owner.url, address]);
  const found = await owners(store);
  return {
    owner,
    forwarder,
    name: names[found.indexOf(owner.url)],
    localName: names[found.indexOf(address)],
  };
}
