import type { Registry, ShardRecord } from '../../storage/postgres/registry.js';
import type { Shard } from './shard.js';

/** A size is stored again once it is out by this share, and by this many bytes. */
const sizeShare = 1 / 16;
const leastSizeStepBytes = 16 * 1024;

/** Stores the sizes of those served shards that have grown or shrunk, so that placement knows them after this node has died. */
export async function noteSizes(
  registry: Registry,
  served: readonly Shard[],
  records: readonly ShardRecord[],
): Promise<void> {
  const sizes = new Map<number, number>();
  for (const { number, sizeBytes } of served) {
    const known = records[number].sizeBytes;
    const isOut = Math.abs(sizeBytes - known) > Math.max(known * sizeShare, leastSizeStepBytes);
    if (isOut || (known === 0) !== (sizeBytes === 0)) sizes.set(number, sizeBytes);
  }
  if (sizes.size > 0) await registry.noteSizes(sizes);
}
