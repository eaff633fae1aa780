import { noDeadline } from '../../collections/deadlines.js';
import {
  atItem,
  type Context,
  flag,
  flagOf,
  type Handlers,
  mapItems,
  type Plan,
  timeUntil,
  timingFrom,
  type Watches,
  written,
} from '../../collections/handler.js';
import { checkMergeable } from '../../collections/merge.js';
import { rangedReads, rangedSourceOf } from '../../collections/ranges/handlers.js';
import { gapsView, rangesView } from '../../collections/ranges/listings.js';
import type { Range } from '../../collections/ranges/range.js';
import { rangeIn } from '../../collections/ranges/range-list.js';
import { listed, watchPoint, watchRange } from '../../collections/ranges/views.js';
import { Pace, stepsFor, type Work } from '../../collections/work.js';
import type { Item } from '../../core/runs/item.js';
import { type Bytes, lengthOf } from '../../protocol/bytes.js';
import { checkedCanonical } from '../../protocol/canonical.js';
import type { FieldsOf } from '../../protocol/commands/declaration.js';
import type { Bounds } from '../../protocol/commands/fields.js';
import { invalid } from '../../protocol/errors.js';
import type { Json } from '../../protocol/json.js';
import type { Limits } from '../../protocol/limits.js';
import type { Merge } from '../../protocol/options.js';
import { nullBytes } from '../../protocol/reply.js';
import type { rangeMapCommands } from './commands.js';
import type { RangeMap } from './range-map.js';
import { putRange, type RangeWriting } from './writes.js';

/** One put. Only an IPv6 block has more than one part. */
interface Put {
  readonly parts: readonly Range[];
  readonly value: Bytes;
}

export const rangeMapHandlers: Handlers<typeof rangeMapCommands, RangeMap> = {
  ...rangedReads,

  put(like, fields, context) {
    const writing = writingOf(fields, context);
    const put = putFrom(like, fields.range, fields.value, writing.merge, context.limits);
    return (map) => flagOf(putEach(map, [put], writing));
  },

  putAll(like, fields, context) {
    const writing = writingOf(fields, context);
    const { entries = [], from } = fields;
    if (from === undefined) {
      const puts = mapItems(entries, 'entries', ([range, value]) =>
        putFrom(like, range, value, writing.merge, context.limits),
      );
      return (map) => flagOf(putEach(map, puts, writing, 'entries'));
    }
    const source = rangedSourceOf(like, from, context);
    return (map) => flagOf(putEach(map, putsOf(source, writing.merge), writing));
  },

  remove({ domain }, { range }, { limits }) {
    const parts = domain.partsOf(range, 'range', limits);
    return function* (map) {
      let changed = false;
      for (const part of parts) changed = (yield* map.remove(part)) || changed;
      return flag(changed);
    };
  },

  get: onEntry((map, item) => map.valueIn(item)),
  getEntry: onEntry((map, item) => written((out, range) => map.writeItem(out, range, item), rangeIn(item))),

  ttl({ domain }, fields, context) {
    const key = domain.keyOf(fields.key, 'key', context.limits);
    return timeUntil((map) => {
      const item = map.ranges.containing(key);
      return item === undefined ? noDeadline : map.deadlineOf(item);
    }, context);
  },

  entries: listed(rangesView),
  complement: listed(gapsView),
};

export const rangeMapWatches: Watches<typeof rangeMapCommands, RangeMap> = {
  get: watchPoint('key'),
  getEntry: watchPoint('key'),
  intersects: watchRange,
};

/** A read of the entry that holds a point, which answers null where there is none. */
function onEntry(
  read: (map: RangeMap, item: Item) => Bytes,
): (like: RangeMap, fields: { readonly key: Json }, context: Context) => Plan<RangeMap> {
  return ({ domain }, fields, context) => {
    const key = domain.keyOf(fields.key, 'key', context.limits);
    return (map) => {
      const item = map.ranges.containing(key);
      return item === undefined ? nullBytes : read(map, item);
    };
  };
}

function writingOf(fields: FieldsOf<typeof rangeMapCommands.putAll>, context: Context): RangeWriting {
  const { merge = 'replace', coalesce = false } = fields;
  if (coalesce && merge !== 'replace')
    throw invalid(`coalesce goes only with merge "replace", not "${merge}"`);
  return { merge, coalesce, ...timingFrom(fields, context) };
}

function putFrom(like: RangeMap, range: Bounds | string, given: Json, merge: Merge, limits: Limits): Put {
  const parts = like.domain.partsOf(range, 'range', limits);
  if (given === null) throw invalid('value is null, which a range map cannot store');
  const value = checkedCanonical(given, 'value', limits, 'maxValueBytes');
  checkMergeable(merge, value);
  return { parts, value };
}

function* putsOf(source: RangeMap, merge: Merge): Iterable<Put> {
  for (const item = source.ranges.first(); !item.done; item.next()) {
    const entry = source.entryIn(item);
    checkMergeable(merge, entry.value);
    yield { parts: [entry], value: entry.value };
  }
}

/** Returns whether any put changed the entries. `list` is the field that holds them, which an error names. */
function* putEach(map: RangeMap, puts: Iterable<Put>, writing: RangeWriting, list?: string): Work<boolean> {
  const pace = new Pace(map.effort);
  let changed = false;
  let done = 0;
  try {
    for (const { parts, value } of puts) {
      for (const part of parts) changed = (yield* putRange(map, part, value, writing)) || changed;
      done++;
      if (pace.due(3 + stepsFor(lengthOf(value)))) yield;
    }
  } catch (error) {
    throw list === undefined ? error : atItem(error, list, done);
  }
  return changed;
}
