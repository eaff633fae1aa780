import { setTimeout as sleep } from 'node:timers/promises';
import { splitByGroup } from '../engine/persistence/records.js';
import { Database } from '../storage/postgres/database.js';
import { Registry } from '../storage/postgres/registry.js';
import { restoreShards } from '../storage/postgres/restore.js';
import { openSchema } from '../storage/postgres/schema.js';
import { shardOf } from './ownership/placement.js';

const reloadWithinMs = 30_000;

/**
 * Loads a backup's chunks into a cluster that holds nothing, creating it if need be, and returns the
 * database's name. The nodes may be running.
 */
export async function restoreCluster(
  url: string,
  wantedShards: number | undefined,
  chunks: AsyncIterable<Uint8Array>,
): Promise<string> {
  const database = new Database({ url, connections: 1, timeoutMs: 60_000 });
  try {
    const { shards } = await openSchema(database, wantedShards);
    const epochs = await restoreShards(database, shards, byShard(chunks, shards));
    await untilReloaded(new Registry(database), epochs);
    return database.where;
  } finally {
    database.close();
  }
}

/** A running node answers from its empty shards until it notices, and then raises their epochs to load them. */
async function untilReloaded(registry: Registry, epochs: readonly number[]): Promise<void> {
  for (const untilMs = performance.now() + reloadWithinMs; performance.now() < untilMs; await sleep(50)) {
    const { nodes, shards } = await registry.read();
    const live = new Set<string | null>(
      nodes.filter((node) => node.silentMs < node.leaseMs).map(({ id }) => id),
    );
    if (shards.every(({ shard, owner, epoch }) => !live.has(owner) || epoch > epochs[shard])) return;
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
