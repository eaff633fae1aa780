import { crc32 } from 'node:zlib';
import { groupOf } from '../../protocol/names.js';
import type { Topology } from '../../storage/postgres/registry.js';

/** Part of the stored format: a group's data is found only in this shard. */
export function shardOf(name: string, shards: number): number {
  return crc32(groupOf(name)) % shards;
}

/**
 * The node that each shard should go to, for those that should move: the fewest moves that leave every
 * node within one shard of every other. Each node works this out from the same topology and does its own
 * part. Moves only go from nodes above their share to nodes below it, so they come to an end even when
 * nodes act on topologies of different ages.
 */
export function planMoves({ nodes, shards }: Pick<Topology, 'nodes' | 'shards'>): Map<number, string> {
  const holdings = new Map(nodes.filter((node) => !node.leaving).map((node) => [node.id, [] as number[]]));
  const loose: number[] = [];
  for (const { shard, owner } of shards) (holdings.get(owner ?? '') ?? loose).push(shard);

  const ranked = [...holdings].sort(
    ([leftId, left], [rightId, right]) => right.length - left.length || (leftId < rightId ? -1 : 1),
  );
  const vacancies: string[] = [];
  ranked.forEach(([id, held], rank) => {
    const share = Math.floor(shards.length / ranked.length) + (rank < shards.length % ranked.length ? 1 : 0);
    loose.push(...held.slice(share));
    for (let count = held.length; count < share; count++) vacancies.push(id);
  });
  return new Map(vacancies.map((id, at) => [loose[at], id]));
}
