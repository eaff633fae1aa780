import { ManymapError } from '../../protocol/errors.js';
import type { Database } from './database.js';
import { journalHead } from './expressions.js';
import { PieceWriter } from './pieces.js';

const unused = `${journalHead} = 0 and snapshot_id = 0`;

/**
 * Gives every shard of an empty cluster its first snapshot, in one commit. That commit raises the epochs,
 * so nodes that are running write nothing more until they have loaded it. Returns those epochs.
 */
export async function restoreShards(
  database: Database,
  shards: number,
  chunks: AsyncIterable<readonly [shard: number, chunk: Uint8Array]>,
): Promise<number[]> {
  const occupied = new ManymapError(
    'conflict',
    `the cluster in ${database.where} has been written to; restore into a new database`,
  );
  if ((await database.query(`select from manymap.shards where not (${unused}) limit 1`)).length > 0)
    throw occupied;
  const [{ id }] = await database.query<{ id: number }>(`select nextval('manymap.snapshot_ids') as id`);
  const discard = (): Promise<unknown> => database.query('delete from manymap.snapshots where id = $1', [id]);
  const writers = Array.from({ length: shards }, () => new PieceWriter());
  const counts = writers.map(() => 0);
  const insert = (shard: number, piece: Buffer): Promise<unknown> =>
    database.query('insert into manymap.snapshots values ($1, $2, $3, $4)', [
      shard,
      id,
      ++counts[shard],
      piece,
    ]);
  try {
    for await (const [shard, chunk] of chunks) {
      for (const piece of writers[shard].add(chunk)) await insert(shard, piece);
    }
    for (const [shard, writer] of writers.entries()) await insert(shard, writer.finish());
  } catch (error) {
    await discard().catch(() => {});
    throw error;
  }
  const restored = await database.transaction<{ shard: number; epoch: number }>(
    ['select from manymap.shards order by shard for update'],
    [
      `update manymap.shards set epoch = epoch + 1, snapshot_id = $1, snapshot_pieces = ($2::bigint[])[shard + 1]
       where (select bool_and(${unused}) from manymap.shards) returning shard, epoch`,
      [id, counts],
    ],
  );
  if (restored.length > 0)
    return restored.sort((left, right) => left.shard - right.shard).map(({ epoch }) => epoch);
  await discard();
  throw occupied;
}
