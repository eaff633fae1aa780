import {
  atItem,
  type Context,
  deadlineFrom,
  flag,
  flagOf,
  type Handlers,
  mapItems,
  type Plan,
  sourceOf,
  timeUntil,
  written,
} from '../../collections/handler.js';
import { everything, type Range } from '../../collections/ranges/range.js';
import { Pace, stepsFor, type Work } from '../../collections/work.js';
import { type Bytes, lengthOf } from '../../protocol/bytes.js';
import { checkedCanonical, retain } from '../../protocol/canonical.js';
import type { FieldsOf } from '../../protocol/commands/declaration.js';
import type { Bounds } from '../../protocol/commands/fields.js';
import { invalid, quote } from '../../protocol/errors.js';
import type { Json } from '../../protocol/json.js';
import type { Limits } from '../../protocol/limits.js';
import type { Merge } from '../../protocol/options.js';
import { nullBytes } from '../../protocol/reply.js';
import { checkMergeable } from '../table/merge.js';
import type { rangeMapCommands } from './commands.js';
import type { Entry } from './entry-store.js';
import type { RangeMap } from './range-map.js';
import { entries, gaps, viewOf, writePiece } from './views.js';
import { putRange, type Writing } from './writes.js';

/** One put. Only an IPv6 block has more than one part. */
interface Put {
  readonly parts: readonly Range[];
  readonly value: Bytes;
}

export const rangeMapHandlers: Handlers<typeof rangeMapCommands, RangeMap> = {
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
    const source = sourceOf(like, from, context, 'a RangeMap');
    if (source.domain !== like.domain) {
      const [theirs, ours] = [source, like].map((map) => map.definition.options.domain);
      throw invalid(`from names ${quote(from)}, whose domain is ${theirs}; this range map's is ${ours}`);
    }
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

  get: onEntry(({ value }) => retain(value)),
  getEntry: onEntry((entry, { domain }) => written((out) => writePiece(out, domain, entry), undefined)),
  ttl({ domain }, fields, context) {
    const key = domain.keyOf(fields.key, 'key', context.limits);
    return timeUntil((map) => map.containing(key)?.deadlineMs ?? 0, context);
  },

  intersects({ domain }, { range }, { limits }) {
    const parts = domain.partsOf(range, 'range', limits);
    return (map) => flag(parts.some((part) => map.meeting(part) !== undefined));
  },

  span: () => (map) => {
    const [first, last] = [map.meeting(everything), map.meeting(everything, true)];
    return first && last ? written(map.domain.write, { lower: first.lower, upper: last.upper }) : nullBytes;
  },

  entries: ({ domain }, { range = {}, descending = false }, { limits }) =>
    viewOf(entries, domain.partsOf(range, 'range', limits), descending),
  complement: ({ domain }, { range = {}, descending = false }, { limits }) =>
    viewOf(gaps, domain.partsOf(range, 'range', limits), descending),
};

/** A read of the entry that holds a point, which answers null where there is none. */
function onEntry(
  read: (entry: Entry, map: RangeMap, context: Context) => Bytes,
): (like: RangeMap, fields: { readonly key: Json }, context: Context) => Plan<RangeMap> {
  return ({ domain }, fields, context) => {
    const key = domain.keyOf(fields.key, 'key', context.limits);
    return (map) => {
      const entry = map.containing(key);
      return entry === undefined ? nullBytes : read(entry, map, context);
    };
  };
}

function writingOf(fields: FieldsOf<typeof rangeMapCommands.putAll>, context: Context): Writing {
  const { merge = 'replace', coalesce = false, keepTtl = false, ttlMs } = fields;
  if (coalesce && merge !== 'replace')
    throw invalid(`coalesce goes only with merge "replace", not "${merge}"`);
  return { merge, coalesce, keepTtl, deadlineMs: deadlineFrom(ttlMs, context) };
}

function putFrom(like: RangeMap, range: Bounds | string, given: Json, merge: Merge, limits: Limits): Put {
  const parts = like.domain.partsOf(range, 'range', limits);
  if (given === null) throw invalid('value is null, which a range map cannot store');
  const value = checkedCanonical(given, 'value', limits, 'maxValueBytes');
  checkMergeable(merge, value);
  return { parts, value };
}

function* putsOf(source: RangeMap, merge: Merge): Iterable<Put> {
  for (const entry of source.within(everything)) {
    checkMergeable(merge, entry.value);
    yield { parts: [entry], value: entry.value };
  }
}

/** Returns whether any put changed the entries. `list` is the field that holds them, which an error names. */
function* putEach(map: RangeMap, puts: Iterable<Put>, writing: Writing, list?: string): Work<boolean> {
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
