import {
  count,
  deadlineFrom,
  deadlineOver,
  flag,
  flagOf,
  type Handlers,
  keyFrom,
  mapItems,
  sourceOf,
  timeUntil,
  timingFrom,
  valueFrom,
} from '../../collections/handler.js';
import { tuplesIn } from '../../collections/keyed/tuples.js';
import { listRemoved } from '../../collections/pager.js';
import type { Work } from '../../collections/work.js';
import { nil } from '../../core/arena.js';
import type { Cursor } from '../../core/runs/cursor.js';
import type { Bytes } from '../../protocol/bytes.js';
import { invalid, type ManymapError } from '../../protocol/errors.js';
import type { Json } from '../../protocol/json.js';
import type { Limits } from '../../protocol/limits.js';
import { trueBytes } from '../../protocol/reply.js';
import { packEntries, packedEntriesOf, packValues } from './bulk.js';
import type { multimapCommands } from './commands.js';
import type { Multimap } from './multimap.js';
import { pop } from './pop.js';
import { asMapView, entriesView, getView, keySetView, keysOfView, keysView, valuesView } from './views.js';
import { deadlineOf, putParts, putValue, replaceValues, trimOne } from './writes.js';

export const multimapHandlers: Handlers<typeof multimapCommands, Multimap> = {
  put(like, fields, context) {
    const key = keyFrom(like, fields.key, 'key', context.limits);
    const value = valueFrom(like, fields.value, 'value', context.limits);
    return (map) => flag(putValue(map, key, value, timingFrom(fields, context)));
  },

  putAll(like, fields, context) {
    const { key, values, from } = fields;
    const { limits } = context;
    if (from !== undefined) {
      const source = sourceOf(like, from, context, 'a multimap');
      return (map) =>
        flagOf(putParts(map, packedEntriesOf(source, source.keys, false), timingFrom(fields, context)));
    }
    const parts =
      values === undefined
        ? packEntries(tuplesIn(fields, 'entries', like, limits))
        : packValues(like, keyFrom(like, key ?? null, 'key', limits), values, limits);
    return (map) => flagOf(putParts(map, parts, timingFrom(fields, context)));
  },

  remove(like, fields, { limits }) {
    const key = keyFrom(like, fields.key, 'key', limits);
    const value = valueFrom(like, fields.value, 'value', limits);
    return (map) => flag(map.removeValue(key, value));
  },

  removeAll(like, fields, { limits }) {
    const key = keyFrom(like, fields.key, 'key', limits);
    return (map) => answerOldValues(map, key, fields.quiet, limits, map.removeKey(key));
  },

  replaceValues(like, fields, context) {
    const { limits } = context;
    const key = keyFrom(like, fields.key, 'key', limits);
    const values = valuesFrom(like, fields.values, limits);
    return (map) =>
      answerOldValues(
        map,
        key,
        fields.quiet,
        limits,
        replaceValues(map, key, values, timingFrom(fields, context)),
      );
  },

  pop,

  get: (like, { key, descending }, { limits }) =>
    getView(like.keyEquivalence.identity(keyFrom(like, key, 'key', limits)), descending),

  count(like, fields, { limits }) {
    const key = keyFrom(like, fields.key, 'key', limits);
    return (map) => count(map.keys.countOf(map.keys.find(key)));
  },

  containsKey(like, fields, { limits }) {
    const key = keyFrom(like, fields.key, 'key', limits);
    return (map) => flag(map.keys.find(key) !== nil);
  },

  containsValue(like, fields, { limits }) {
    const value = valueFrom(like, fields.value, 'value', limits);
    return (map) => flagOf(map.containsValue(value));
  },

  containsEntry(like, fields, { limits }) {
    const key = keyFrom(like, fields.key, 'key', limits);
    const identity = like.valueEquivalence.identity(valueFrom(like, fields.value, 'value', limits));
    return (map) => flag(map.findEntry(map.keys.find(key), identity) !== undefined);
  },

  ttl(like, fields, context) {
    const key = keyFrom(like, fields.key, 'key', context.limits);
    const value = valueFrom(like, fields.value, 'value', context.limits);
    return timeUntil((map) => deadlineOf(map, key, value), context);
  },

  keySet: () => keySetView,
  keys: () => keysView,
  values: () => valuesView,
  entries: () => entriesView,
  asMap: () => asMapView,
  keysOf: (like, { value }, { limits }) =>
    keysOfView(like.valueEquivalence.identity(valueFrom(like, value, 'value', limits))),

  getAt(like, fields, { limits }) {
    const key = keyFrom(like, fields.key, 'key', limits);
    return (map) => map.valueIn(requireEntry(map, key, fields.index, fields.fromEnd));
  },

  removeAt(like, fields, { limits }) {
    const key = keyFrom(like, fields.key, 'key', limits);
    return (map) => {
      const entry = requireEntry(map, key, fields.index);
      const old = map.valueIn(entry);
      map.removeAt(entry, fields.index);
      return old;
    };
  },

  setAt(like, fields, context) {
    const key = keyFrom(like, fields.key, 'key', context.limits);
    const value = valueFrom(like, fields.value, 'value', context.limits);
    return (map) => {
      const entry = requireEntry(map, key, fields.index);
      const old = map.valueIn(entry);
      map.setAt(
        entry,
        fields.index,
        value,
        deadlineOver(map.deadlines.deadlineOf(entry), timingFrom(fields, context)),
      );
      return old;
    };
  },

  insertAt(like, fields, context) {
    const key = keyFrom(like, fields.key, 'key', context.limits);
    const value = valueFrom(like, fields.value, 'value', context.limits);
    return (map) => {
      const length = map.keys.countOf(map.keys.find(key));
      if (fields.index > length) throw outOfRange(fields.index, length);
      const goesAtOnce = fields.index === 0 && length === map.maxValues;
      if (!goesAtOnce) map.insertAt(key, fields.index, value, deadlineFrom(fields.ttlMs, context));
      trimOne(map, key);
      return trueBytes;
    };
  },
};

function valuesFrom(like: Multimap, values: readonly Json[], limits: Limits): Bytes[] {
  return mapItems(values, 'values', (value) => valueFrom(like, value, 'value', limits));
}

/** Runs a write that removes a key's values, and answers with them or their count. */
function* answerOldValues(
  map: Multimap,
  key: Bytes,
  quiet: boolean | undefined,
  limits: Limits,
  write: Work<void>,
): Work<Bytes> {
  const old = quiet
    ? count(map.keys.countOf(map.keys.find(key)))
    : yield* listRemoved(getView(map.keyEquivalence.identity(key)).items(map), limits);
  yield* write;
  return old;
}

function requireEntry(map: Multimap, spelling: Bytes, index: number, fromEnd = false): Cursor {
  const key = map.keys.find(spelling);
  const length = map.keys.countOf(key);
  if (index >= length) throw outOfRange(index, length);
  return map.entryAt(key, fromEnd ? length - 1 - index : index);
}

function outOfRange(index: number, length: number): ManymapError {
  return invalid(`index ${index} is out of range: the key's list has ${length} values`);
}
