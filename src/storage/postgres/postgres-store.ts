import { ManymapError } from '../../protocol/errors.js';
import type { Apply, Store } from '../store.js';
import type { Appender } from './appender.js';
import type { Database } from './database.js';
import { incarnation } from './expressions.js';
import { PieceWriter } from './pieces.js';
import { MissingRow, type ReadPosition, rowBytes, ShardDamage, ShardReader } from './shard-reader.js';
import { type Takeover, Takeovers } from './takeovers.js';
import type { Value } from './transaction.js';

export { ShardDamage };

export interface PostgresStoreSettings {
  readonly shard: number;
  /** The node for which `recover` takes the shard over. */
  readonly owner?: string;
  readonly appender: Appender;
  /** For recovery and snapshots, so that they cannot take every connection from the appends. */
  readonly bulk: Database;
  /** One that a node's stores share, so that a failover takes one commit. */
  readonly takeovers?: Takeovers;
  /** Gives standbys time to read the journal up to a position, before it is deleted. */
  beforeTrim?(position: number): Promise<void>;
}

const fence = 'shard = $1 and owner = $2 and epoch = $3';

/** It deletes only what the row says is covered, so it is harmless however late it runs. */
const trim = `
  with covered as (select snapshot_id, snapshot_head from manymap.shards where ${fence}),
  journal as (
    delete from manymap.journal where shard = $1 and position <= (select snapshot_head from covered))
  delete from manymap.snapshots where shard = $1 and id < (select snapshot_id from covered)`;

function blankPosition(incarnation: string): ReadPosition {
  return { incarnation, snapshotId: 0, position: 0, snapshotBytes: 0, journalBytes: 0 };
}

/**
 * One shard's journal and snapshot. A takeover raises the shard's epoch before it reads, and every write
 * names that epoch, so whatever an earlier owner or an earlier attempt still has on its way is refused.
 */
export class PostgresStore implements Store {
  /** A node that has no standby's copy replays many journals while clients wait, so each is kept short. */
  readonly journalShare = 1 / 16;
  epoch = 0;
  /** Whether an append is under way, or has failed since the last recovery. */
  inDoubt = false;
  /** Whether `head` is a position that this store has appended, and not merely read. */
  hasWritten = false;
  /** Where the last append of several pieces ended. A standby that has yet to read it is far behind. */
  lastLargeAppend = 0;
  reader: ShardReader;
  private owner: string;

  /** `from` says what the engine holds already. */
  constructor(
    private readonly settings: PostgresStoreSettings,
    from = blankPosition(''),
  ) {
    this.owner = settings.owner ?? '';
    this.reader = new ShardReader(settings.shard, { ...from });
  }

  get at(): ReadPosition {
    return this.reader.at;
  }

  /** The position of the last piece known to be committed. */
  get head(): number {
    return this.at.position;
  }

  get journalBytes(): number {
    return this.at.journalBytes;
  }

  get snapshotBytes(): number {
    return this.at.snapshotBytes;
  }

  async recover(apply: Apply): Promise<void> {
    const found = await this.takeOver(this.owner, this.head);
    this.reader = new ShardReader(this.settings.shard, blankPosition(found.incarnation));
    await this.catchUp(found, apply);
  }

  /** Fences off every earlier writer. It throws if the journal ends before `knownHead`. */
  async takeOver(owner: string, knownHead: number): Promise<Takeover> {
    const { shard, bulk, takeovers = new Takeovers(bulk) } = this.settings;
    const found = await takeovers.take(shard, owner);
    if (found === undefined) throw this.deposed();
    this.owner = owner;
    this.epoch = found.epoch;
    this.inDoubt = false;
    if (found.head < knownHead) throw new ShardDamage(wentBackwards(knownHead, found.head));
    return found;
  }

  /** Reads what is left after a takeover. */
  async catchUp(found: Takeover, apply: Apply): Promise<void> {
    try {
      while (!this.reader.hasReached(found)) await this.reader.readPage(this.settings.bulk, found, apply);
    } catch (error) {
      // A later owner may have trimmed it, which is no damage.
      if (error instanceof MissingRow) await this.probe();
      throw error;
    }
  }

  /** One statement, unless the chunks fill several pieces; then the last makes them count. */
  async append(chunks: readonly Uint8Array[]): Promise<void> {
    const { shard, appender } = this.settings;
    const { owner, epoch, head, at } = this;
    const writer = new PieceWriter();
    let position = head;
    const store = async (piece: Buffer, ends: boolean): Promise<void> => {
      position++;
      if (!(await appender.store({ shard, owner, epoch, position, ends, piece }))) throw this.deposed();
    };
    this.inDoubt = true;
    for (const chunk of chunks) for (const piece of writer.add(chunk)) await store(piece, false);
    await store(writer.finish(), true);
    this.inDoubt = false;
    this.hasWritten = true;
    if (position > head + 1) this.lastLargeAppend = position;
    at.position = position;
    at.journalBytes += chunks.reduce((sum, { length }) => sum + length, (position - head) * rowBytes);
  }

  async saveSnapshot(chunks: AsyncIterable<Uint8Array>): Promise<void> {
    const { shard, bulk, beforeTrim } = this.settings;
    const { owner, epoch, head, at } = this;
    // The epoch is fixed here: a snapshot that outlasts a recovery stands for a state that was given up.
    const run = async <Row>(text: string, ...values: Value[]): Promise<Row> => {
      const [row] = await bulk.query<Row>(text, [shard, owner, epoch, ...values]);
      if (row === undefined) throw this.deposed();
      return row;
    };
    at.journalBytes = 0;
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
      `update manymap.shards set snapshot_id = $4, snapshot_head = $5, snapshot_pieces = $6, head = greatest(head, $5)
       where ${fence} and snapshot_id < $4 returning shard`,
      id,
      head,
      pieces,
    );
    Object.assign(at, { snapshotId: id, snapshotBytes: sizeBytes });
    await beforeTrim?.(head);
    await bulk.query(trim, [shard, owner, epoch]);
  }

  async probe(): Promise<void> {
    const { shard, bulk } = this.settings;
    const touch = `select from manymap.shards where ${fence} and ${incarnation} = $4 for share`;
    const rows = await bulk.query(touch, [shard, this.owner, this.epoch, this.at.incarnation]);
    if (rows.length === 0) throw this.deposed();
  }

  /** Every append is durable already, and the connections belong to the node. */
  async close(): Promise<void> {}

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
