import type { Database } from './database.js';
import { incarnation, journalHead } from './expressions.js';
import type { StoredShard } from './shard-reader.js';

/** What a new owner finds. */
export interface Takeover extends StoredShard {
  readonly shard: number;
  readonly epoch: number;
  readonly incarnation: string;
  readonly viewsVersion: number;
}

/** The heads are read only once the rows are locked, so that no append is still on its way. */
const lock = 'select from manymap.shards where shard = any($1) order by shard for no key update';

/** The pieces of an append that was never finished are deleted. They are found by their keys, not by a scan. */
const raise = `
  with taken as (
    update manymap.shards set epoch = epoch + 1, head = ${journalHead}
    where shard = any($1) and owner = $2 and halted is null
    returning shard, epoch, head, snapshot_id as "snapshotId", snapshot_head as "snapshotHead",
      snapshot_pieces as "snapshotPieces"),
  unfinished as (
    delete from manymap.journal where ctid = any(array(
      select unnest(array(select ctid from manymap.journal where shard = taken.shard and position > taken.head))
      from taken)))
  select taken.*, ${incarnation} as incarnation, views_version as "viewsVersion"
  from taken join manymap.hints using (shard)`;

/**
 * Raises the epochs of shards, which fences off every earlier writer. Those asked for in one turn share a
 * transaction. Its commit waits for the database's synchronous standby, and so makes durable whatever an earlier
 * owner left unconfirmed.
 */
export class Takeovers {
  private next: { owner: string; shards: number[]; found: Promise<Takeover[]> } | undefined;

  constructor(private readonly database: Database) {}

  /** Undefined if the shard is halted, or is not this owner's. */
  async take(shard: number, owner: string): Promise<Takeover | undefined> {
    if (this.next?.owner !== owner) {
      const shards: number[] = [];
      const found = Promise.resolve().then(() => {
        this.next = undefined;
        return this.database.transaction<Takeover>([lock, [shards]], [raise, [shards, owner]]);
      });
      this.next = { owner, shards, found };
    }
    this.next.shards.push(shard);
    return (await this.next.found).find((one) => one.shard === shard);
  }
}
