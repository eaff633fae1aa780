import type { Arena } from '../../core/arena.js';
import type { Hasher } from '../../core/hash.js';
import type { Cursor } from '../../core/runs/cursor.js';
import type { Item } from '../../core/runs/item.js';
import { SortedItems } from '../../core/runs/sorted-items.js';
import { type Bytes, compareBytes } from '../../protocol/bytes.js';
import { retain } from '../../protocol/canonical.js';
import { CursorWalk, type Walk, walkBetween } from '../walk.js';
import { type Cut, isEmpty, type Range } from './range.js';

/** Cuts point into the arena, and so hold only until that is written. */
export function lowerOf(item: Item): Cut {
  return item.plain(0);
}

export function upperOf(item: Item): Cut {
  return item.plain(1);
}

export function rangeIn(item: Item): Range {
  return { lower: lowerOf(item), upper: upperOf(item) };
}

/** A copy, for a range that is kept over a pause. Compaction may then leave its page to a fork, which writes there. */
export function retained({ lower, upper }: Range): Range {
  return { lower: retain(lower), upper: retain(upper) };
}

/**
 * Ranges in order, none empty and no two overlapping. An item is the lower cut, the upper, and any fields of its
 * owner's. A search is O(log n), and gives a cursor that is done if it finds nothing.
 */
export class RangeList extends SortedItems {
  constructor(arena: Arena, hasher: Hasher, furtherFields = 0) {
    super(arena, hasher, 2 + furtherFields, lowerOf);
  }

  /** The last range that starts below the cut, or at it too when `inclusive`. */
  startingBelow(cut: Cut, inclusive: boolean): Cursor {
    return this.seek(cut, inclusive).previous();
  }

  /** The first range that ends above the cut, or at it too when `inclusive`. */
  endingAbove(cut: Cut, inclusive: boolean): Cursor {
    const cursor = this.startingBelow(cut, !inclusive);
    const reaches = !cursor.done && compareBytes(upperOf(cursor), cut) >= (inclusive ? 0 : 1);
    return reaches ? cursor : cursor.next();
  }

  containing(key: Bytes): Cursor | undefined {
    const cursor = this.startingBelow(key, true);
    return !cursor.done && compareBytes(key, upperOf(cursor)) < 0 ? cursor : undefined;
  }

  intersects(range: Range): boolean {
    if (isEmpty(range)) return false;
    const cursor = this.startingBelow(range.upper, false);
    return !cursor.done && compareBytes(upperOf(cursor), range.lower) > 0;
  }

  /** From the start of the first range to the end of the last. */
  span(): Range | undefined {
    return this.size === 0 ? undefined : { lower: lowerOf(this.first()), upper: upperOf(this.first(true)) };
  }

  /** The ranges that share something with the window. */
  within(window: Range, reversed: boolean): Walk<Cursor> {
    if (isEmpty(window)) return new CursorWalk(this.first(), false, 0);
    return walkBetween(this.endingAbove(window.lower, false), this.seek(window.upper), reversed);
  }

  /** What those leave of the window. Some of the gaps may be empty. */
  gapsWithin(window: Range, reversed: boolean): Walk<Range> {
    const ranges = this.within(window, reversed);
    const gapFrom = (edge: Cut): Range => {
      const { current } = ranges;
      if (reversed) return retained({ lower: current ? upperOf(current) : window.lower, upper: edge });
      return retained({ lower: edge, upper: current ? lowerOf(current) : window.upper });
    };
    const walk = {
      current: gapFrom(reversed ? window.upper : window.lower) as Range | undefined,
      advance(): void {
        const edge = ranges.current && (reversed ? lowerOf(ranges.current) : upperOf(ranges.current));
        ranges.advance();
        walk.current = edge && gapFrom(edge);
      },
    };
    return walk;
  }
}
