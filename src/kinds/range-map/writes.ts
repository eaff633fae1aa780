import { noDeadline } from '../../collections/deadlines.js';
import { written } from '../../collections/handler.js';
import { greatestOf, intersection, isEmpty, leastOf, type Range } from '../../collections/ranges/range.js';
import { Pace, type Work } from '../../collections/work.js';
import { type Bytes, compareBytes, sameBytes, textOf } from '../../protocol/bytes.js';
import { retain } from '../../protocol/canonical.js';
import { abridged, ManymapError } from '../../protocol/errors.js';
import type { Merge } from '../../protocol/options.js';
import { merged } from '../table/merge.js';
import type { Entry } from './entry-store.js';
import { type RangeMap, retained, stepsOf } from './range-map.js';

/** How a command puts its entries. */
export interface Writing {
  readonly merge: Merge;
  readonly coalesce: boolean;
  readonly deadlineMs: number;
  readonly keepTtl: boolean;
}

/** Maps a range to a value as `merge` says, and returns whether the entries changed. */
export function putRange(map: RangeMap, range: Range, value: Bytes, writing: Writing): Work<boolean> {
  const { merge, coalesce, deadlineMs, keepTtl } = writing;
  const entry = { lower: range.lower, upper: range.upper, value, deadlineMs };
  if (merge !== 'replace' && merge !== 'error') return mergeInto(map, entry, writing);
  const first = merge === 'error' || keepTtl ? map.meeting(range) : undefined;
  if (first !== undefined && merge === 'error') throw inTheWay(map, first);
  if (first !== undefined && encloses(first, range)) entry.deadlineMs = deadlineOver(first, writing);
  return map.put(coalesce && !isEmpty(range) ? coalesced(map, entry) : entry);
}

/** Goes through the range from below, filling each gap and combining the value with each entry's. */
function* mergeInto(map: RangeMap, entry: Entry, writing: Writing): Work<boolean> {
  const pace = new Pace(map.effort);
  let changed = false;
  for (let rest = entry; !isEmpty(rest); ) {
    const met = map.meeting(rest);
    if (met === undefined) return (yield* map.put(rest)) || changed;
    const held = retained(met);
    changed = (yield* map.put({ ...rest, upper: held.lower })) || changed;
    const value = merged(writing.merge, held.value, entry.value, 'an entry in the range');
    if (value !== undefined) {
      const piece = { ...intersection(held, rest), value, deadlineMs: deadlineOver(held, writing) };
      changed = (yield* map.put(piece)) || changed;
    }
    rest = { ...rest, lower: held.upper };
    if (pace.due(stepsOf(held))) yield;
  }
  return changed;
}

/** The deadline of what is written over an entry, or over a part of it. */
function deadlineOver(held: Entry, { keepTtl, deadlineMs }: Writing): number {
  return keepTtl && held.deadlineMs !== noDeadline ? held.deadlineMs : deadlineMs;
}

function encloses(outer: Range, { lower, upper }: Range): boolean {
  return compareBytes(outer.lower, lower) <= 0 && compareBytes(upper, outer.upper) <= 0;
}

/** The entry, widened over the neighbour at each end that reaches it and has the same value and deadline. */
function coalesced({ store }: RangeMap, entry: Entry): Entry {
  const joins = (other: Entry | undefined): other is Entry =>
    other?.deadlineMs === entry.deadlineMs &&
    compareBytes(other.upper, entry.lower) >= 0 &&
    sameBytes(other.value, entry.value);
  const below = store.startingBelow(entry.lower, false);
  const above = store.startingBelow(entry.upper, true);
  return {
    ...entry,
    lower: joins(below) ? retain(leastOf(below.lower, entry.lower)) : entry.lower,
    upper: joins(above) ? retain(greatestOf(above.upper, entry.upper)) : entry.upper,
  };
}

function inTheWay({ domain }: RangeMap, entry: Entry): ManymapError {
  const [range, value] = [written(domain.write, entry), entry.value].map((part) => abridged(textOf(part)));
  return new ManymapError('conflict', `the entry [${range},${value}] is in the way, and merge is "error"`);
}
