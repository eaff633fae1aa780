import { Database } from '../storage/postgres/database.js';
import { type NodeRecord, Registry, type Roster } from '../storage/postgres/registry.js';
import { readCharter } from '../storage/postgres/schema.js';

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

export function statusOf({ nodes, shards }: Roster): ClusterStatus {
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

/** Asks the database and not a node, so that it works when no node does. */
export async function inspectCluster(
  url: string,
  resume: boolean,
): Promise<{ status: ClusterStatus; resumed: number[] }> {
  const database = new Database({ url, connections: 1, timeoutMs: 10_000 });
  try {
    await readCharter(database);
    const registry = new Registry(database);
    const resumed = resume ? await registry.resume() : [];
    return { status: statusOf(await registry.read()), resumed };
  } finally {
    database.close();
  }
}
