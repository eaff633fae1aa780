import { noDeadline } from '../../collections/deadlines.js';
import type { Cut, Range } from '../../collections/ranges/range.js';
import { type Arena, type Handle, nil } from '../../core/arena.js';
import { RecordLayout } from '../../core/layout.js';
import { SortedIndex } from '../../core/sorted-index.js';
import { type Bytes, ByteWriter } from '../../protocol/bytes.js';

/** An entry of a range map. Its bytes hold only until the map is next written. */
export interface Entry extends Range {
  readonly value: Bytes;
  readonly deadlineMs: number;
}

const layout = new RecordLayout();
const order = layout.chain();
/** The blobs are the deadline followed by the lower cut, the upper cut, and the value. */
const shape = layout.shape(3);
const deadlineBytes = 6;
const scratch = new ByteWriter();

/** Entries in the order of their lower cuts, and those with a deadline in the order of that too. */
export class EntryStore {
  private readonly byCut: SortedIndex;
  private readonly byTime: SortedIndex;
  private readonly head: number;

  constructor(private readonly arena: Arena) {
    this.byCut = new SortedIndex(arena, (record) => {
      const { buffer, start, end } = shape.blob(arena, record, 0);
      return { buffer, start: start + deadlineBytes, end };
    });
    this.byTime = new SortedIndex(arena, (record) => shape.blob(arena, record, 0));
    this.head = arena.reserveRoot(1);
  }

  /** The entry that expires first. */
  get earliest(): Entry | undefined {
    return this.entryAt(this.byTime.first());
  }

  /** The last entry that starts below the cut, or at it too when `inclusive`. */
  startingBelow(cut: Cut, inclusive: boolean): Entry | undefined {
    return this.entryAt(this.byCut.floor(nil, cut, inclusive));
  }

  /** The first entry that starts at the cut or above it. */
  startingFrom(cut: Cut): Entry | undefined {
    return this.entryAt(order.following(this.arena, this.head, this.byCut.floor(nil, cut, false)));
  }

  recordOf({ lower }: Range): Handle {
    return this.byCut.floor(nil, lower, true);
  }

  entryAt(record: Handle): Entry | undefined {
    if (record === nil) return undefined;
    const { buffer, start, end } = shape.blob(this.arena, record, 0);
    let deadlineMs = 0;
    for (let at = start; at < start + deadlineBytes; at++) deadlineMs = deadlineMs * 256 + buffer[at];
    return {
      lower: { buffer, start: start + deadlineBytes, end },
      upper: shape.blob(this.arena, record, 1),
      value: shape.blob(this.arena, record, 2),
      deadlineMs,
    };
  }

  insert({ lower, upper, value, deadlineMs }: Entry): Handle {
    scratch.reserve(deadlineBytes);
    scratch.end = scratch.buffer.writeUIntBE(deadlineMs, scratch.end, deadlineBytes);
    scratch.bytes(lower);
    const record = shape.create(this.arena, scratch.finish(), upper, value);
    order.insertAfter(this.arena, this.head, record, this.byCut.insert(nil, record));
    if (deadlineMs !== noDeadline) this.byTime.insert(nil, record);
    return record;
  }

  remove(entry: Entry): void {
    const record = this.recordOf(entry);
    if (entry.deadlineMs !== noDeadline) this.byTime.remove(nil, record);
    this.byCut.remove(nil, record);
    order.remove(this.arena, this.head, record);
    shape.destroy(this.arena, record);
  }
}
