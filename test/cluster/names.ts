import { shardOf } from '../../src/cluster/placement.js';

/** A group for each shard, in the order of the shards. */
export function groupsByShard(shards: number) {
  const groups = Array.from({ length: 100 * shards }, (_, number) => `g${number}`);
  return Array.from({ length: shards }, (_, shard) => groups.find((name) => shardOf(name, shards) === shard));
}
