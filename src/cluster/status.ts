import { bytesOf, textOf } from '../protocol/bytes.js';
import type { Success } from '../protocol/reply.js';
import { Database } from '../storage/postgres/database.js';
import { type NodeRecord, Registry, type Topology } from '../storage/postgres/registry.js';
import { readClusterConfig } from '../storage/postgres/schema.js';

/** What `manymap cluster` and `info` show. */
export interface ClusterStatus {
  readonly shards: number;
  readonly nodes: readonly {
    readonly address: string;
    /** An `expired` node's lease has run out, and no other node has removed it yet. */
    readonly state: 'up' | 'leaving' | 'expired';
    readonly shards: readonly number[];
    readonly figures: NodeRecord['figures'];
  }[];
  readonly unowned: readonly number[];
  readonly halted: readonly { readonly shard: number; readonly reason: string }[];
}

export function statusOf({ nodes, shards }: Topology): ClusterStatus {
  const ownedBy = (id: string | null): number[] =>
    shards.filter(({ owner }) => owner === id).map(({ shard }) => shard);
  return {
    shards: shards.length,
    nodes: nodes.map(({ id, address, silentMs, leaseMs, leaving, figures }) => ({
      address,
      state: silentMs > leaseMs ? 'expired' : leaving ? 'leaving' : 'up',
      shards: ownedBy(id),
      figures,
    })),
    unowned: ownedBy(null),
    halted: shards.flatMap(({ shard, halted }) => (halted === null ? [] : [{ shard, reason: halted }])),
  };
}

/** Turns one node's reply to `info` into the cluster's. The other nodes' figures are those of their last renewals. */
export function clusterInfo(reply: Success, topology: Topology, nodeId: string, address: string): Success {
  const info = JSON.parse(textOf(reply.result));
  for (const { id, figures } of topology.nodes) {
    if (id !== nodeId) for (const name in figures) if (name in info) info[name] += figures[name];
  }
  info.cluster = { node: address, ...statusOf(topology) };
  return { result: bytesOf(JSON.stringify(info)) };
}

/** Asks the database and not a node, so that it works when no node does. */
export async function inspectCluster(
  url: string,
  resume: boolean,
): Promise<{ status: ClusterStatus; resumed: number[] }> {
  const database = new Database({ url, connections: 1, timeoutMs: 10_000 });
  try {
    await readClusterConfig(database);
    const registry = new Registry(database);
    const resumed = resume ? await registry.resume() : [];
    return { status: statusOf(await registry.read()), resumed };
  } finally {
    database.close();
  }
}
