import { setImmediate } from '../../protocol/real-time.js';
import type { Database } from './database.js';
import { maxPieceBytes } from './pieces.js';

/** One piece for a shard's journal, to be stored only if the shard's row still has this owner, epoch and head. */
export interface Append {
  readonly shard: number;
  readonly owner: string;
  readonly epoch: number;
  readonly head: number;
  readonly newHead: number;
  readonly position: number;
  readonly piece: Buffer;
}

interface Waiting {
  readonly append: Append;
  resolve(stored: boolean): void;
  reject(error: unknown): void;
}

/**
 * A piece is inserted from the result of the update, which locks the shard's row and checks the fence
 * again if it had to wait. A check that took no lock would let a deposed owner through.
 */
const statement = `
  with moved as (
    update manymap.shards set head = new_head
    from unnest($1::int[], $2::text[], $3::bigint[], $4::bigint[], $5::bigint[], $6::bigint[], $7::int[], $8::int[])
      with ordinality as given (shard, owner, epoch, head, new_head, position, start, length, place)
    where (shards.shard, shards.owner, shards.epoch, shards.head) = (given.shard, given.owner, given.epoch, given.head)
    returning given.*),
  stored as (
    insert into manymap.journal select shard, position, substr($9::bytea, start, length) from moved
    on conflict (shard, position) do update set piece = excluded.piece)
  select place from moved`;

/** Stores the appends of all of a node's shards. Those that wait together share one statement and one flush. */
export class Appender {
  private readonly database: Database;
  private readonly waiting: Waiting[] = [];
  private freeConnections: number;
  private due = false;

  constructor(database: Database) {
    this.database = database;
    this.freeConnections = database.connections;
  }

  /** Resolves to false if the fence refused it. */
  store(append: Append): Promise<boolean> {
    return new Promise((resolve, reject) => {
      this.waiting.push({ append, resolve, reject });
      this.sendSoon();
    });
  }

  private sendSoon(): void {
    if (this.due || this.waiting.length === 0) return;
    this.due = true;
    setImmediate(() => {
      this.due = false;
      while (this.waiting.length > 0 && this.freeConnections > 0) void this.send();
    });
  }

  private async send(): Promise<void> {
    const starts: number[] = [];
    let sizeBytes = 0;
    for (const { append } of this.waiting) {
      starts.push(sizeBytes + 1);
      sizeBytes += append.piece.length;
      if (sizeBytes >= maxPieceBytes) break;
    }
    const batch = this.waiting.splice(0, starts.length);
    const pieces = batch.map(({ append }) => append.piece);
    const columns = (['shard', 'owner', 'epoch', 'head', 'newHead', 'position'] as const).map((name) =>
      batch.map(({ append }) => append[name]),
    );
    this.freeConnections--;
    try {
      // One value for all of the pieces, because the driver would send an array of them as hexadecimal text.
      const values = [...columns, starts, pieces.map(({ length }) => length), Buffer.concat(pieces)];
      const rows = await this.database.query<{ place: number }>(statement, values);
      const stored = new Set(rows.map(({ place }) => place));
      for (const [at, { resolve }] of batch.entries()) resolve(stored.has(at + 1));
    } catch (error) {
      for (const { reject } of batch) reject(error);
    }
    this.freeConnections++;
    this.sendSoon();
  }
}
