import { deadlineOver, type Timing, written } from '../../collections/handler.js';
import { merged } from '../../collections/merge.js';
import { greatestOf, intersection, isEmpty, leastOf, type Range } from '../../collections/ranges/range.js';
import { upperOf } from '../../collections/ranges/range-list.js';
import { Pace, type Work } from '../../collections/work.js';
import type { Cursor } from '../../core/runs/cursor.js';
import { type Bytes, compareBytes, sameBytes, textOf } from '../../protocol/bytes.js';
import { abridged, ManymapError } from '../../protocol/errors.js';
import type { Merge } from '../../protocol/options.js';
import { type Entry, type RangeMap, stepsOf } from './range-map.js';

/** How a command puts its entries. */
export interface RangeWriting extends Timing {
  readonly merge: Merge;
  readonly coalesce: boolean;
}

/** Maps a range to a value as `merge` says, and returns whether the entries changed. */
export function putRange(map: RangeMap, range: Range, value: Bytes, writing: RangeWriting): Work<boolean> {
  const { merge, coalesce, deadlineMs, keepTtl } = writing;
  const entry = { lower: range.lower, upper: range.upper, value, deadlineMs };
  if (merge !== 'replace' && merge !== 'error') return mergeInto(map, entry, writing);
  const first = merge === 'error' || keepTtl ? map.firstIn(range) : undefined;
  if (first !== undefined && merge === 'error') throw inTheWay(map, first);
  if (first !== undefined && encloses(first, range))
    entry.deadlineMs = deadlineOver(first.deadlineMs, writing);
  return map.put(coalesce && !isEmpty(range) ? coalesced(map, entry) : entry);
}

/** Goes through the range from below, filling each gap and combining the value with each entry's. */
function* mergeInto(map: RangeMap, entry: Entry, writing: RangeWriting): Work<boolean> {
  const pace = new Pace(map.effort);
  let changed = false;
  for (let rest = entry; !isEmpty(rest); ) {
    const held = map.firstIn(rest);
    if (held === undefined) return (yield* map.put(rest)) || changed;
    changed = (yield* map.put({ ...rest, upper: held.lower })) || changed;
    const value = merged(writing.merge, held.value, entry.value, 'an entry in the range');
    if (value !== undefined) {
      const piece = {
        ...intersection(held, rest),
        value,
        deadlineMs: deadlineOver(held.deadlineMs, writing),
      };
      changed = (yield* map.put(piece)) || changed;
    }
    rest = { ...rest, lower: held.upper };
    if (pace.due(stepsOf(held))) yield;
  }
  return changed;
}

function encloses(outer: Range, { lower, upper }: Range): boolean {
  return compareBytes(outer.lower, lower) <= 0 && compareBytes(upper, outer.upper) <= 0;
}

/** The entry, widened over the neighbour at each end that reaches it and has the same value and deadline. */
function coalesced(map: RangeMap, entry: Entry): Entry {
  const joining = (item: Cursor): Range => {
    const reaches = !item.done && compareBytes(upperOf(item), entry.lower) >= 0;
    const other = reaches ? map.entryIn(item) : undefined;
    return other?.deadlineMs === entry.deadlineMs && sameBytes(other.value, entry.value) ? other : entry;
  };
  return {
    ...entry,
    lower: leastOf(joining(map.ranges.startingBelow(entry.lower, false)).lower, entry.lower),
    upper: greatestOf(joining(map.ranges.startingBelow(entry.upper, true)).upper, entry.upper),
  };
}

function inTheWay({ domain }: RangeMap, entry: Entry): ManymapError {
  const [range, value] = [written(domain.write, entry), entry.value].map((part) => abridged(textOf(part)));
  return new ManymapError('conflict', `the entry [${range},${value}] is in the way, and merge is "error"`);
}
