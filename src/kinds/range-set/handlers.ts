import {
  type Context,
  flag,
  flagOf,
  type Handlers,
  mapItems,
  type Outcome,
  type Plan,
  type Watches,
  written,
} from '../../collections/handler.js';
import { rangedReads, rangedSourceOf } from '../../collections/ranges/handlers.js';
import { gapsView, rangesView } from '../../collections/ranges/listings.js';
import { aboveAll, belowAll, greatestOf, type Range } from '../../collections/ranges/range.js';
import { rangeIn, retained } from '../../collections/ranges/range-list.js';
import { listed, watchPoint, watchRange } from '../../collections/ranges/views.js';
import { Pace, type Work } from '../../collections/work.js';
import { compareBytes } from '../../protocol/bytes.js';
import type { Bounds } from '../../protocol/commands/fields.js';
import { nullBytes } from '../../protocol/reply.js';
import type { rangeSetCommands } from './commands.js';
import type { RangeSet } from './range-set.js';

export const rangeSetHandlers: Handlers<typeof rangeSetCommands, RangeSet> = {
  ...rangedReads,
  add: onRange((set, parts) => flagOf(writeEach(set, parts, (part) => set.add(part)))),
  remove: onRange((set, parts) => flagOf(writeEach(set, parts, (part) => set.remove(part)))),
  encloses: onRange((set, parts) => flag(parts.every((part) => set.encloses(part)))),

  addAll: onRanges((set, ranges) => writeEach(set, ranges, (range) => set.add(range))),
  removeAll: onRanges((set, ranges) => writeEach(set, ranges, (range) => set.remove(range))),
  retainAll: onRanges((set, ranges) => writeEach(set, gapsAmong(ranges), (gap) => set.remove(gap))),
  enclosesAll: onRanges(function* (set, ranges) {
    const pace = new Pace(set.effort);
    for (const range of ranges) {
      if (!set.encloses(range)) return false;
      if (pace.due()) yield;
    }
    return true;
  }),

  contains({ domain }, { value }, { limits }) {
    const key = domain.keyOf(value, 'value', limits);
    return (set) => flag(set.ranges.containing(key) !== undefined);
  },

  rangeContaining({ domain }, { value }, { limits }) {
    const key = domain.keyOf(value, 'value', limits);
    return (set) => {
      const held = set.ranges.containing(key);
      return held === undefined ? nullBytes : written(domain.write, rangeIn(held));
    };
  },

  asRanges: listed(rangesView),
  subRangeSet: listed(rangesView),
  complement: listed(gapsView),
};

export const rangeSetWatches: Watches<typeof rangeSetCommands, RangeSet> = {
  contains: watchPoint('value'),
  rangeContaining: watchPoint('value'),
  encloses: watchRange,
  intersects: watchRange,
};

type Given = Bounds | string;
type RangeHandler<Fields> = (like: RangeSet, fields: Fields, context: Context) => Plan<RangeSet>;

function onRange(
  run: (set: RangeSet, parts: readonly Range[]) => Outcome,
): RangeHandler<{ readonly range: Given }> {
  return ({ domain }, fields, { limits }) => {
    const parts = domain.partsOf(fields.range, 'range', limits);
    return (set) => run(set, parts);
  };
}

/** `run` gets the ranges in the order of their lower cuts. */
function onRanges(
  run: (set: RangeSet, ranges: Iterable<Range>) => Work<boolean>,
): RangeHandler<{ readonly ranges?: readonly Given[]; readonly from?: string }> {
  return (like, { ranges = [], from }, context) => {
    if (from === undefined) {
      const given = mapItems(ranges, 'ranges', (range) =>
        like.domain.partsOf(range, 'range', context.limits),
      ).flat();
      given.sort((left, right) => compareBytes(left.lower, right.lower));
      return (set) => flagOf(run(set, given));
    }
    const source = rangedSourceOf(like, from, context);
    return (set) => flagOf(run(set, rangesOf(source)));
  };
}

function* rangesOf(set: RangeSet): Iterable<Range> {
  for (const held = set.ranges.first(); !held.done; held.next()) yield retained(rangeIn(held));
}

/** What sorted, perhaps overlapping, ranges leave uncovered. Some of the gaps may be empty. */
function* gapsAmong(ranges: Iterable<Range>): Iterable<Range> {
  let covered = belowAll;
  for (const { lower, upper } of ranges) {
    yield { lower: covered, upper: lower };
    covered = greatestOf(covered, upper);
  }
  yield { lower: covered, upper: aboveAll };
}

function* writeEach(
  set: RangeSet,
  ranges: Iterable<Range>,
  write: (range: Range) => Work<boolean>,
): Work<boolean> {
  const pace = new Pace(set.effort);
  let changed = false;
  for (const range of ranges) {
    changed = (yield* write(range)) || changed;
    if (pace.due(4)) yield;
  }
  return changed;
}
