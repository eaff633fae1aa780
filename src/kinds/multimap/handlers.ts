import {
  atItem,
  count,
  deadlineFrom,
  flag,
  flagOf,
  type Handlers,
  keyFrom,
  mapItems,
  sourceOf,
  valueFrom,
} from '../../collections/handler.js';
import { listRemoved } from '../../collections/pager.js';
import { Pace, stepsFor, stepsPerYield, type Work } from '../../collections/work.js';
import { type Handle, nil } from '../../core/arena.js';
import { type Bytes, lengthOf } from '../../protocol/bytes.js';
import { retain } from '../../protocol/canonical.js';
import { invalid, type ManymapError } from '../../protocol/errors.js';
import type { Json } from '../../protocol/json.js';
import type { Limits } from '../../protocol/limits.js';
import { trueBytes } from '../../protocol/reply.js';
import type { multimapCommands } from './commands.js';
import type { Multimap } from './multimap.js';
import { pop } from './pop.js';
import { asMapView, entriesView, getView, keySetView, keysOfView, keysView, valuesView } from './views.js';

export const multimapHandlers: Handlers<typeof multimapCommands, Multimap> = {
  put(like, fields, context) {
    const key = keyFrom(like, fields.key, 'key', context.limits);
    const value = valueFrom(like, fields.value, 'value', context.limits);
    return (map) => flag(map.putValues(key, [value], deadlineFrom(fields.ttlMs, context)));
  },

  putAll(like, { key, values = [], entries, from, ttlMs }, context) {
    const { limits } = context;
    if (from !== undefined) {
      const source = sourceOf(like, from, context, 'a multimap');
      return (map) => flagOf(putRuns(map, runsOf(source), deadlineFrom(ttlMs, context)));
    }
    const runs =
      entries === undefined
        ? runsOfValues(like, key ?? null, values, limits)
        : runsOfEntries(like, entries, limits);
    return (map) => flagOf(putRuns(map, runs, deadlineFrom(ttlMs, context)));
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
        map.replaceValues(key, values, deadlineFrom(fields.ttlMs, context)),
      );
  },

  pop,

  get: (like, { key }, { limits }) =>
    getView(like.keyEquivalence.identity(keyFrom(like, key, 'key', limits))),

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
    return (map) => flag(map.findEntry(map.keys.find(key), identity) !== nil);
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
    return (map) => retain(map.valueIn(requireEntry(map, key, fields.index, fields.fromEnd)));
  },

  removeAt(like, fields, { limits }) {
    const key = keyFrom(like, fields.key, 'key', limits);
    return (map) => {
      const entry = requireEntry(map, key, fields.index);
      const old = retain(map.valueIn(entry));
      map.removeAt(entry, fields.index);
      return old;
    };
  },

  setAt(like, fields, context) {
    const key = keyFrom(like, fields.key, 'key', context.limits);
    const value = valueFrom(like, fields.value, 'value', context.limits);
    return (map) => {
      const entry = requireEntry(map, key, fields.index);
      const old = retain(map.valueIn(entry));
      map.setAt(entry, fields.index, value, deadlineFrom(fields.ttlMs, context));
      return old;
    };
  },

  insertAt(like, fields, context) {
    const key = keyFrom(like, fields.key, 'key', context.limits);
    const value = valueFrom(like, fields.value, 'value', context.limits);
    return (map) => {
      const length = map.keys.countOf(map.keys.find(key));
      if (fields.index > length) throw outOfRange(fields.index, length);
      map.insertAt(key, fields.index, value, deadlineFrom(fields.ttlMs, context));
      return trueBytes;
    };
  },
};

/** Neighbouring entries of one key, which is then looked up and journalled once. A run is short. */
interface Run {
  readonly key: Bytes;
  readonly values: Bytes[];
}

function valuesFrom(like: Multimap, values: readonly Json[], limits: Limits): Bytes[] {
  return mapItems(values, 'values', (value) => valueFrom(like, value, 'value', limits));
}

function runsOfValues(like: Multimap, given: Json, values: readonly Json[], limits: Limits): Run[] {
  const key = keyFrom(like, given, 'key', limits);
  const encoded = valuesFrom(like, values, limits);
  const runs: Run[] = [];
  for (let at = 0; at < encoded.length; at += stepsPerYield)
    runs.push({ key, values: encoded.slice(at, at + stepsPerYield) });
  return runs;
}

function runsOfEntries(like: Multimap, entries: readonly (readonly [Json, Json])[], limits: Limits): Run[] {
  const runs: Run[] = [];
  let run: Run | undefined;
  let at = 0;
  try {
    for (; at < entries.length; at++) {
      const entry = entries[at];
      if (run === undefined || entry[0] !== entries[at - 1][0] || run.values.length === stepsPerYield) {
        run = { key: keyFrom(like, entry[0], 'key', limits), values: [] };
        runs.push(run);
      }
      run.values.push(valueFrom(like, entry[1], 'value', limits));
    }
  } catch (error) {
    throw atItem(error, 'entries', at);
  }
  return runs;
}

function* runsOf(source: Multimap): Iterable<Run> {
  const { first, next } = source.records();
  for (let entry = first; entry !== nil; ) {
    const key = source.keyOf(entry);
    const values: Bytes[] = [];
    for (const pace = new Pace(); entry !== nil && source.keyOf(entry) === key; ) {
      const value = source.valueIn(entry);
      values.push(value);
      entry = next(entry);
      if (pace.due(stepsFor(lengthOf(value)))) break;
    }
    yield { key: source.keys.spellingOf(key), values };
  }
}

function* putRuns(map: Multimap, runs: Iterable<Run>, deadlineMs: number): Work<boolean> {
  const pace = new Pace(map.effort);
  let grew = false;
  for (const { key, values } of runs) {
    grew = map.putValues(key, values, deadlineMs) || grew;
    if (pace.due((lengthOf(key) >> 7) + values.length * stepsFor(lengthOf(values[0])))) yield;
  }
  return grew;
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

function requireEntry(map: Multimap, spelling: Bytes, index: number, fromEnd = false): Handle {
  const key = map.keys.find(spelling);
  const length = map.keys.countOf(key);
  if (index >= length) throw outOfRange(index, length);
  return map.entryAt(key, fromEnd ? length - 1 - index : index);
}

function outOfRange(index: number, length: number): ManymapError {
  return invalid(`index ${index} is out of range: the key's list has ${length} values`);
}
