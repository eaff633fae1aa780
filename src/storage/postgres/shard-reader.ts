import { setImmediate as nextTurn } from 'node:timers/promises';
import { messageOf } from '../../protocol/errors.js';
import { performance } from '../../protocol/real-time.js';
import type { Apply } from '../store.js';
import type { Database } from './database.js';
import { incarnation } from './expressions.js';
import { maxPieceBytes, PieceReader } from './pieces.js';

/** What is stored for a shard cannot be used, and reading it again will not help. */
export class ShardDamage extends Error {
  override readonly name = 'ShardDamage';
}

/** A row is not there. Unless the reader owns the shard, a newer snapshot may merely have taken its place. */
export class MissingRow extends ShardDamage {}

/** Where a shard's snapshot and journal lay at one moment. */
export interface StoredShard {
  readonly head: number;
  readonly snapshotId: number;
  /** The position in the journal that the snapshot stands for. */
  readonly snapshotHead: number;
  readonly snapshotPieces: number;
}

/** How far a copy in memory has got. */
export interface ReadPosition {
  /** That of the database from which it was read. Under another, the same positions may hold other pieces. */
  incarnation: string;
  /** The snapshot that it started from, or has since passed; 0 for none. */
  snapshotId: number;
  /** The last piece of the journal that it holds. */
  position: number;
  snapshotBytes: number;
  journalBytes: number;
}

/** What a row counts as beside its bytes, so that a journal of many small appends is soon replaced. */
export const rowBytes = 256;
const pageRows = 4096;
const pageBytes = 2 * maxPieceBytes;
/** The node serves its other shards between slices of a replay. */
const sliceMs = 4;

/**
 * Brings a copy of a shard up to a head: from the snapshot if the copy is new, and then along the journal. After a
 * failure of the database it can go on from where it was. After any other, the copy is of no more use.
 */
export class ShardReader {
  private readonly pieces = new PieceReader();
  /** The snapshot that is being read, and how many of its pieces have been. */
  private loading: { readonly stored: StoredShard; position: number } | undefined;

  constructor(
    private readonly shard: number,
    readonly at: ReadPosition,
  ) {}

  /** Whether nothing has been read. */
  get isBlank(): boolean {
    return this.at.position === 0 && this.at.snapshotId === 0 && this.loading === undefined;
  }

  /** Whether the copy holds all that is stored. */
  hasReached({ head, snapshotId }: StoredShard): boolean {
    return this.loading === undefined && this.at.position >= head && !(this.isBlank && snapshotId !== 0);
  }

  /** Reads one page, of about two megabytes at most. Call it until `hasReached`. */
  async readPage(database: Database, stored: StoredShard, apply: Apply): Promise<void> {
    const { at } = this;
    if (this.isBlank && stored.snapshotId !== 0) this.loading = { stored, position: 0 };
    const { loading } = this;
    if (loading !== undefined) {
      const { snapshotId, snapshotHead, snapshotPieces } = loading.stored;
      at.snapshotBytes += await this.read(database, loading, snapshotPieces, apply, snapshotId);
      if (loading.position < snapshotPieces) return;
      Object.assign(at, { snapshotId, position: snapshotHead });
      this.loading = undefined;
      return;
    }
    if (stored.snapshotId > at.snapshotId) {
      // The sizes only decide when the next snapshot is due, so a guess will do.
      const snapshotBytes = (stored.snapshotPieces - 1) * maxPieceBytes;
      Object.assign(at, { snapshotId: stored.snapshotId, snapshotBytes, journalBytes: 0 });
    }
    at.journalBytes += await this.read(database, at, stored.head, apply);
  }

  /** Moves `cursor` toward `last`, and returns the size of what was read. */
  private async read(
    database: Database,
    cursor: { position: number },
    last: number,
    apply: Apply,
    snapshotId?: number,
  ): Promise<number> {
    const table = snapshotId === undefined ? 'manymap.journal' : 'manymap.snapshots';
    const page = await database.query<{ position: number; piece: string }>(
      `select position, encode(piece, 'base64') as piece from (
         select position, piece, sum(octet_length(piece)) over (order by position) - octet_length(piece) as before
         from ${table}
         where shard = $1 and position > $2 and position <= $3 ${snapshotId === undefined ? '' : 'and id = $5'}
       ) page where before < ${pageBytes} and ${incarnation} = $4 order by position`,
      [this.shard, cursor.position, Math.min(last, cursor.position + pageRows), this.at.incarnation].concat(
        snapshotId ?? [],
      ),
    );
    const place = (position: number): string =>
      `${table} in ${database.where}, shard ${this.shard}, position ${position}`;
    if (page[0]?.position !== cursor.position + 1) {
      throw new MissingRow(`${place(cursor.position + 1)}: the row is missing`);
    }
    let sizeBytes = 0;
    let sliceEndMs = performance.now() + sliceMs;
    try {
      for (const { position, piece } of page) {
        if (position !== cursor.position + 1) break;
        cursor.position++;
        sizeBytes += rowBytes;
        for (const chunk of this.pieces.add(Buffer.from(piece, 'base64'))) {
          sizeBytes += chunk.length;
          apply(chunk);
          if (performance.now() < sliceEndMs) continue;
          await nextTurn();
          sliceEndMs = performance.now() + sliceMs;
        }
      }
      if (cursor.position === last) this.pieces.finish();
    } catch (error) {
      throw new ShardDamage(`${place(cursor.position)}: ${messageOf(error)}`, { cause: error });
    }
    return sizeBytes;
  }
}
