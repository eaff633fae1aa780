import { afterAll, beforeAll } from 'vitest';
import { Cluster } from '../../src/cluster/cluster.js';
import { shardOf } from '../../src/cluster/ownership/placement.js';
import { Resources } from '../../src/engine/resources.js';
import { defaultLimits } from '../../src/protocol/limits.js';
import { owners, untilBalanced } from '../support/nodes.js';
import { freePort, Postgres } from '../support/postgres.js';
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
