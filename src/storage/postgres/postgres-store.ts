import { setImmediate as nextTurn } from 'node:timers/promises';
import { FormatError } from '../../protocol/bytes.js';
import { ManymapError, messageOf } from '../../protocol/errors.js';
import type { Store } from '../store.js';
import type { Appender } from './appender.js';
import type { Database } from './database.js';
import { maxPieceBytes, PieceReader, PieceWriter } from './pieces.js';

/** What is stored for a shard cannot be used, and reading it again will not help. */
export class ShardDamage extends Error {
  override readonly name = 'ShardDamage';
}

export interface PostgresStoreSettings {
  readonly shard: number;
  /** The node to which the shard has been given. */
  readonly owner: string;
  /** How far the journal is known to have reached. Recovery stops if it finds less. */
  readonly knownHead?: number;
  readonly appender: Appender;
  /** For recovery and snapshots, so that they cannot take every connection from the appends. */
  readonly bulk: Database;
}

interface ShardRow {
  readonly epoch: number;
  readonly head: number;
  readonly snapshot_id: number;
  readonly snapshot_head: number;
  readonly snapshot_pieces: number;
}

/** A run of pieces: those after `after`, up to and including `last`. */
interface Span {
  readonly table: 'journal' | 'snapshots';
  readonly snapshotId?: number;
  readonly after: number;
  readonly last: number;
}

const fence = 'shard = $1 and owner = $2 and epoch = $3';

/** It deletes only what the row says is covered, so it is harmless however late it runs. */
const trim = `
  with covered as (select snapshot_id, snapshot_head from manymap.shards where ${fence}),
  journal as (
    delete from manymap.journal where shard = $1 and position <= (select snapshot_head from covered))
  delete from manymap.snapshots where shard = $1 and id < (select snapshot_id from covered)`;

/** What a row counts as beside its bytes, so that a journal of many small appends is soon replaced. */
const rowBytes = 256;
const pageRows = 4096;
const pageBytes = 2 * maxPieceBytes;
/** The node serves its other shards between slices of a replay. */
const sliceBytes = 128 * 1024;

/**
 * One shard's journal and snapshot. `recover` raises the shard's epoch before it reads, and every write
 * names that epoch, so whatever an earlier owner or an earlier attempt still has on its way is refused.
 */
export class PostgresStore implements Store {
  /** A node that takes over replays many journals while clients wait, so each is kept short. */
  readonly journalShare = 1 / 16;
  journalBytes = 0;
  snapshotBytes = 0;
  epoch = 0;
  /** The position of the last piece known to be committed. */
  head: number;
  /** Whether an append is under way, or has failed since the last recovery. */
  inDoubt = false;
  private readonly settings: PostgresStoreSettings;

  constructor(settings: PostgresStoreSettings) {
    this.settings = settings;
    this.head = settings.knownHead ?? 0;
  }

  async recover(apply: (chunk: Uint8Array) => void): Promise<void> {
    const { shard, owner, bulk } = this.settings;
    const [row] = await bulk.query<ShardRow>(
      'update manymap.shards set epoch = epoch + 1 where shard = $1 and owner = $2 and halted is null returning *',
      [shard, owner],
    );
    if (row === undefined) throw this.deposed();
    this.epoch = row.epoch;
    if (row.head < this.head) throw new ShardDamage(wentBackwards(this.head, row.head));
    this.head = row.head;
    this.inDoubt = false;
    this.snapshotBytes = await this.replay(
      { table: 'snapshots', snapshotId: row.snapshot_id, after: 0, last: row.snapshot_pieces },
      apply,
    );
    this.journalBytes = await this.replay(
      { table: 'journal', after: row.snapshot_head, last: row.head },
      apply,
    );
  }

  /** One statement, unless the chunks fill several pieces; then only the last moves the head. */
  async append(chunks: readonly Uint8Array[]): Promise<void> {
    const { shard, owner, appender } = this.settings;
    const { epoch, head } = this;
    const writer = new PieceWriter();
    let position = head;
    const store = async (piece: Buffer, last: boolean): Promise<void> => {
      position++;
      const append = { shard, owner, epoch, head, newHead: last ? position : head, position, piece };
      if (!(await appender.store(append))) throw this.deposed();
    };
    this.inDoubt = true;
    for (const chunk of chunks) for (const piece of writer.add(chunk)) await store(piece, false);
    await store(writer.finish(), true);
    this.inDoubt = false;
    this.head = position;
    this.journalBytes += chunks.reduce((sum, { length }) => sum + length, (position - head) * rowBytes);
  }

  async saveSnapshot(chunks: AsyncIterable<Uint8Array>): Promise<void> {
    const { shard, owner, bulk } = this.settings;
    const { epoch, head } = this;
    // The epoch is fixed here: a snapshot that outlasts a recovery stands for a state that was given up.
    const run = async <Row>(text: string, ...values: unknown[]): Promise<Row> => {
      const [row] = await bulk.query<Row>(text, [shard, owner, epoch, ...values]);
      if (row === undefined) throw this.deposed();
      return row;
    };
    this.journalBytes = 0;
    const { id } = await run<{ id: number }>(
      `select nextval('manymap.snapshot_ids') as id from manymap.shards where ${fence}`,
    );
    const insert = `insert into manymap.snapshots select shard, $4, $5, $6 from manymap.shards where ${fence} returning shard`;
    const writer = new PieceWriter();
    let pieces = 0;
    let sizeBytes = 0;
    try {
      for await (const chunk of chunks) {
        sizeBytes += chunk.length;
        for (const piece of writer.add(chunk)) await run(insert, id, ++pieces, piece);
      }
      await run(insert, id, ++pieces, writer.finish());
    } catch (error) {
      // If this fails too, the pieces go with the next snapshot's trim.
      await bulk
        .query('delete from manymap.snapshots where shard = $1 and id = $2', [shard, id])
        .catch(() => {});
      throw error;
    }
    await run(
      `update manymap.shards set snapshot_id = $4, snapshot_head = $5, snapshot_pieces = $6
       where ${fence} and snapshot_id < $4 returning shard`,
      id,
      head,
      pieces,
    );
    this.snapshotBytes = sizeBytes;
    await bulk.query(trim, [shard, owner, epoch]);
  }

  async probe(): Promise<void> {
    const { shard, owner, bulk } = this.settings;
    const touch = `update manymap.shards set head = head where ${fence} returning shard`;
    if ((await bulk.query(touch, [shard, owner, this.epoch])).length === 0) throw this.deposed();
  }

  /** Every append is durable already, and the connections belong to the node. */
  async close(): Promise<void> {}

  /** Returns the size of the span. */
  private async replay(span: Span, apply: (chunk: Uint8Array) => void): Promise<number> {
    const { shard, bulk } = this.settings;
    const reader = new PieceReader();
    let sizeBytes = (span.last - span.after) * rowBytes;
    let unbrokenBytes = 0;
    let position = span.after;
    const damage = (error: unknown): ShardDamage =>
      new ShardDamage(
        `manymap.${span.table} in ${bulk.where}, shard ${shard}, position ${position}: ${messageOf(error)}`,
        { cause: error },
      );
    while (position < span.last) {
      const page = await this.readPage({ ...span, after: position });
      if (page.length === 0 || page[0].position !== position + 1) {
        // A later owner may have trimmed it, which is no damage.
        await this.probe();
        position++;
        throw damage(new FormatError('the row is missing'));
      }
      try {
        for (const row of page) {
          if (row.position !== position + 1) break;
          position++;
          for (const chunk of reader.add(row.piece)) {
            sizeBytes += chunk.length;
            apply(chunk);
            unbrokenBytes += chunk.length;
            if (unbrokenBytes < sliceBytes) continue;
            unbrokenBytes = 0;
            await nextTurn();
          }
        }
        if (position === span.last) reader.finish();
      } catch (error) {
        throw damage(error);
      }
    }
    return sizeBytes;
  }

  private readPage({ table, snapshotId, after, last }: Span): Promise<{ position: number; piece: Buffer }[]> {
    const { shard, bulk } = this.settings;
    const snapshot = snapshotId === undefined ? [] : [snapshotId];
    return bulk.query(
      `select position, piece from (
         select position, piece, sum(octet_length(piece)) over (order by position) - octet_length(piece) as before
         from manymap.${table}
         where shard = $1 and position > $2 and position <= $3 ${snapshot.length > 0 ? 'and id = $4' : ''}
       ) page where before < ${pageBytes} order by position`,
      [shard, after, Math.min(last, after + pageRows), ...snapshot],
    );
  }

  private deposed(): ManymapError {
    return new ManymapError(
      'unavailable',
      `this node no longer owns shard ${this.settings.shard}; try again`,
    );
  }
}

export function wentBackwards(known: number, found: number): string {
  return `the database has lost commits: the journal reached position ${known} and now ends at ${found}`;
}
