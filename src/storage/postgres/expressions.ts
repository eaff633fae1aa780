/** Parts of SQL that several statements share. */

/**
 * For a row of `shards`: the position of the last piece of its last whole append. The row's own `head` says
 * only how far the journal had got at the last takeover or snapshot.
 */
export const journalHead = `coalesce((
  select position from manymap.journal where journal.shard = shards.shard and position > shards.head and ends
  order by position desc limit 1), shards.head)`;

/**
 * It changes whenever the database may have come to hold another history. A failover, a recovery to a point in
 * time and files put back all start the database anew. A restored dump, a copied database and a new cluster have
 * other object ids, or wrote the cluster's row in another transaction, as does resuming a halted shard.
 */
export const incarnation = `(
  select left(encode(sha256(concat_ws(' ', extract(epoch from pg_postmaster_start_time()), tableoid, xmin,
    (select oid from pg_database where datname = current_database()))::bytea), 'hex'), 12)
  from manymap.cluster)`;

/** For a row of `shards`: the columns of a `StoredShard`. */
export const storedShard = `${journalHead} as head, snapshot_id as "snapshotId", snapshot_head as "snapshotHead",
  snapshot_pieces as "snapshotPieces"`;
