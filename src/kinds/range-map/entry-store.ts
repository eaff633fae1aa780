import { noDeadline } from '../../collections/deadlines.js';
import type { Cut, Range } from '../../collections/ranges/range.js';
import { lowerOf, RangeList, upperOf } from '../../collections/ranges/range-list.js';
import type { Arena } from '../../core/arena.js';
import type { Hasher } from '../../core/hash.js';
import { Packer } from '../../core/packing/packer.js';
import type { Cursor } from '../../core/runs/cursor.js';
import { SortedItems } from '../../core/runs/sorted-items.js';
import { type Bytes, ByteWriter, emptyBytes } from '../../protocol/bytes.js';

/** An entry of a range map. Its cuts hold only until the map is next written. */
export interface Entry extends Range {
  readonly value: Bytes;
  readonly deadlineMs: number;
}

// After its cuts an item has its value, and its deadline in six bytes or none.
const valueField = 2;
const deadlineField = 3;
const deadlineBytes = 6;
const scratch = new ByteWriter();
const built = new Packer();

/** Entries in the order of their lower cuts, and those with a deadline in the order of that too. */
export class EntryStore {
  readonly ranges: RangeList;
  /** An item is the deadline followed by the lower cut. */
  private readonly byTime: SortedItems;

  constructor(arena: Arena, hasher: Hasher) {
    this.ranges = new RangeList(arena, hasher, 2);
    this.byTime = new SortedItems(arena, hasher, 1, (item) => item.plain(0));
  }

  /** The entry that expires first. */
  get earliest(): Entry | undefined {
    if (this.byTime.size === 0) return undefined;
    const stamp = this.byTime.first().plain(0);
    return this.startingFrom({ ...stamp, start: stamp.start + deadlineBytes });
  }

  /** The last entry that starts below the cut, or at it too when `inclusive`. */
  startingBelow(cut: Cut, inclusive: boolean): Entry | undefined {
    return entryAt(this.ranges.startingBelow(cut, inclusive));
  }

  /** The first entry that starts at the cut or above it. */
  startingFrom(cut: Cut): Entry | undefined {
    return entryAt(this.ranges.seek(cut));
  }

  insert({ lower, upper, value, deadlineMs }: Entry): void {
    const deadline = deadlineMs === noDeadline ? emptyBytes : stampOf(deadlineMs, emptyBytes);
    this.ranges.add(lower, built.reset().plain(lower).plain(upper).json(value).plain(deadline));
    if (deadlineMs === noDeadline) return;
    const stamp = stampOf(deadlineMs, lower);
    this.byTime.add(stamp, built.reset().plain(stamp));
  }

  remove({ lower, deadlineMs }: Entry): void {
    if (deadlineMs !== noDeadline) this.byTime.remove(stampOf(deadlineMs, lower));
    this.ranges.remove(lower);
  }
}

export function entryAt(item: Cursor): Entry | undefined {
  if (item.done) return undefined;
  const { buffer, start, end } = item.plain(deadlineField);
  let deadlineMs = 0;
  for (let at = start; at < end; at++) deadlineMs = deadlineMs * 256 + buffer[at];
  return { lower: lowerOf(item), upper: upperOf(item), value: item.json(valueField), deadlineMs };
}

function stampOf(deadlineMs: number, lower: Cut): Bytes {
  scratch.reserve(deadlineBytes);
  scratch.end = scratch.buffer.writeUIntBE(deadlineMs, scratch.end, deadlineBytes);
  scratch.bytes(lower);
  return scratch.finish();
}
