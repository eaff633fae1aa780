import { bytesOf, textOf } from '../protocol/bytes.js';
import type { Success } from '../protocol/reply.js';
import { Database } from '../storage/postgres/database.js';
import { type NodeRecord, Registry, type ShardRecord, type Topology } from '../storage/postgres/registry.js';
import { readClusterConfig } from '../storage/postgres/schema.js';
import { copyOn, type Placement, Planner } from './ownership/placement.js';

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
  /** The shards that no node has the memory for. */
  readonly waiting: readonly { readonly shard: number; readonly reason: string }[];
}

/** One shard, with nodes named by their addresses. */
export interface ShardStatus {
  readonly shard: number;
  readonly owner: string | null;
  readonly sizeBytes: number;
  readonly standby: string | null;
  /** Whether the standby keeps up with the journal. If not, it is still loading or has fallen behind. */
  readonly warm: boolean;
  /** The rows of the journal that the standby had yet to apply when it last reported. */
  readonly lag: number | null;
}

/** What a node shows in its metrics. */
export interface NodeFigures {
  /** Those that it owns. */
  readonly shards: readonly ShardStatus[];
  readonly standbyBytes: number;
  readonly forwarded: number;
  readonly takeovers: number;
}

export function describeShards(
  { nodes }: Topology,
  plan: readonly Placement[],
  records: readonly ShardRecord[],
): ShardStatus[] {
  return records.map(({ shard, owner, sizeBytes, head }) => {
    const rank = (node: NodeRecord): number =>
      (copyOn(node, shard)?.warm ? 2 : 0) + Number(node.id === plan[shard].standby);
    const holders = nodes.filter((node) => node.id !== owner && copyOn(node, shard) !== undefined);
    const standby = holders.sort((left, right) => rank(right) - rank(left)).at(0);
    const copy = copyOn(standby, shard);
    return {
      shard,
      owner: nodes.find(({ id }) => id === owner)?.address ?? null,
      sizeBytes,
      standby: standby?.address ?? null,
      warm: copy?.warm ?? false,
      lag: copy === undefined ? null : Math.max(head - copy.position, 0),
    };
  });
}

export function statusOf({ nodes, shards }: Topology, plan: readonly Placement[]): ClusterStatus {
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
    waiting: plan.flatMap(({ waiting: reason }, shard) => (reason === undefined ? [] : [{ shard, reason }])),
  };
}

/** Turns one node's reply to `info` into the cluster's. The other nodes' figures are those of their last renewals. */
export function clusterInfo(
  reply: Success,
  topology: Topology,
  plan: readonly Placement[],
  nodeId: string,
  address: string,
): Success {
  const info = JSON.parse(textOf(reply.result));
  for (const { id, figures } of topology.nodes) {
    if (id !== nodeId) for (const name in figures) if (name in info) info[name] += figures[name];
  }
  info.cluster = { node: address, ...statusOf(topology, plan) };
  return { result: bytesOf(JSON.stringify(info)) };
}

/** Asks the database and not a node, so that it works when no node does. */
export async function inspectCluster(
  url: string,
  resume: boolean,
): Promise<{ status: ClusterStatus & { placement: ShardStatus[] }; resumed: number[] }> {
  const database = new Database({ url, connections: 1, timeoutMs: 10_000 });
  try {
    const { version } = await readClusterConfig(database);
    const registry = new Registry(database);
    const resumed = resume ? await registry.resume() : [];
    if (resume && version > 1) await registry.forgetSizesOfUnowned();
    const topology = await registry.read(version);
    const plan = new Planner().plan(topology);
    const placement = describeShards(topology, plan, topology.shards);
    return { status: { ...statusOf(topology, plan), placement }, resumed };
  } finally {
    database.close();
  }
}
