import { setTimeout as sleep } from 'node:timers/promises';
import { performance, setImmediate } from '../../protocol/real-time.js';
import { type Database, DatabaseFailure } from './database.js';
import { maxPieceBytes } from './pieces.js';
import type { Value } from './transaction.js';

/** One piece for a shard's journal, to be stored only if the shard's row still has this owner and epoch. */
export interface Append {
  readonly shard: number;
  readonly owner: string;
  readonly epoch: number;
  readonly position: number;
  /** Whether it is the last piece of its append. */
  readonly ends: boolean;
  readonly piece: Buffer;
}

interface Waiting {
  readonly append: Append;
  resolve(stored: boolean): void;
  reject(error: unknown): void;
}

/**
 * The shard's row is locked, which checks the fence again if it had to wait: a check that took no lock would let
 * a deposed owner through. The row is not updated, so it gathers no dead versions while another client's long
 * transaction keeps them from being removed. A piece must follow the one before it, in case the database has lost
 * commits. One that is there already was stored by an earlier attempt, so the statement can be repeated.
 */
const statement = `
  with allowed as (
    select given.*
    from unnest($1::int[], $2::text[], $3::bigint[], $4::bigint[], $5::bool[], $6::int[], $7::int[])
      with ordinality as given (shard, owner, epoch, position, ends, start, length, place)
    join manymap.shards using (shard, owner, epoch)
    where given.position - 1 = shards.head or given.position > shards.head and (
      select true from manymap.journal where (journal.shard, journal.position) = (given.shard, given.position - 1))
    for share of shards),
  stored as (
    insert into manymap.journal select shard, position, substr($8::bytea, start, length), ends from allowed
    on conflict do nothing)
  select place from allowed`;

const retryPauseMs = 25;
const longestRetryPauseMs = 200;

/** Stores the appends of all of a node's shards. Those that wait together share one statement and one flush. */
export class Appender {
  private readonly waiting: Waiting[] = [];
  private freeConnections: number;
  private due = false;

  /** When a connection fails, `keepsTrying` is told for how long the append has, and says whether to send it again. */
  constructor(
    private readonly database: Database,
    private readonly keepsTrying: (failingMs: number) => boolean = () => false,
  ) {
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
    const columns = (['shard', 'owner', 'epoch', 'position', 'ends'] as const).map((name) =>
      batch.map(({ append }) => append[name]),
    );
    this.freeConnections--;
    try {
      // One value for all of the pieces, because the driver would send an array of them as hexadecimal text.
      const values = [...columns, starts, pieces.map(({ length }) => length), Buffer.concat(pieces)];
      const rows = await this.run(values);
      const stored = new Set(rows.map(({ place }) => place));
      for (const [at, { resolve }] of batch.entries()) resolve(stored.has(at + 1));
    } catch (error) {
      for (const { reject } of batch) reject(error);
    }
    this.freeConnections++;
    this.sendSoon();
  }

  private async run(values: readonly Value[]): Promise<{ place: number }[]> {
    const startMs = performance.now();
    for (let failures = 0; ; failures++) {
      try {
        return await this.database.query(statement, values);
      } catch (error) {
        const passing = error instanceof DatabaseFailure && error.passing;
        if (!passing || !this.keepsTrying(performance.now() - startMs)) throw error;
      }
      await sleep(Math.min(failures * retryPauseMs, longestRetryPauseMs));
    }
  }
}
