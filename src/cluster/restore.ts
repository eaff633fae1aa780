import { setTimeout as sleep } from 'node:timers/promises';
import { splitByGroup } from '../engine/records.js';
import { Database } from '../storage/postgres/database.js';
import { Registry } from '../storage/postgres/registry.js';
import { restoreShards } from '../storage/postgres/restore.js';
import { openSchema } from '../storage/postgres/schema.js';
import { shardOf } from './placement.js';

/** Loads a backup's chunks into a cluster that holds nothing, creating it if need be. Its nodes may be running. */
export async function restoreCluster(
  url: string,
  wantedShards: number | undefined,
  chunks: AsyncIterable<Uint8Array>,
): Promise<string> {
  const database = new Database({ url, connections: 1, timeoutMs: 60_000 });
  try {
    const { shards } = await openSchema(database, wantedShards);
    await restoreShards(database, shards, byShard(chunks, shards));
    // Within one lease, each node has either noticed or stopped answering for its empty shards.
    const { nodes } = await new Registry(database).read();
    await sleep(Math.max(0, ...nodes.map(({ leaseMs }) => leaseMs)));
    return database.where;
  } finally {
    database.close();
  }
}

async function* byShard(
  chunks: AsyncIterable<Uint8Array>,
  shards: number,
): AsyncGenerator<[number, Uint8Array]> {
  for await (const chunk of chunks) {
    for (const [group, part] of splitByGroup(chunk)) {
      // A copy, so that a small part which waits for its piece to fill does not keep the whole chunk.
      const own = Buffer.from(part);
      if (group !== undefined) yield [shardOf(group, shards), own];
      else for (let shard = 0; shard < shards; shard++) yield [shard, own];
    }
  }
}
