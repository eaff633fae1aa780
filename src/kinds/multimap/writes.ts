import { noDeadline } from '../../collections/deadlines.js';
import type { Timing } from '../../collections/handler.js';
import { each } from '../../collections/walk.js';
import { finish, Pace, stepsFor, type Work } from '../../collections/work.js';
import type { Handle } from '../../core/arena.js';
import { FieldReader } from '../../core/packing/field-reader.js';
import { type Bytes, lengthOf, textOf } from '../../protocol/bytes.js';
import type { PackedEntries } from './bulk.js';
import type { Multimap } from './multimap.js';

/** That of the first such entry; none if it is absent. */
export function deadlineOf(map: Multimap, key: Bytes, value: Bytes): number {
  const entry = map.findEntry(map.keys.find(key), map.valueEquivalence.identity(value));
  return entry === undefined ? noDeadline : map.deadlines.deadlineOf(entry);
}

/** Returns whether it was added. */
export function putValue(map: Multimap, key: Bytes, value: Bytes, timing: Timing): boolean {
  const added = putUntrimmed(map, key, value, timing);
  if (added) trimOne(map, key);
  return added;
}

/** Keeps to `maxValues` after a write that has added one value. */
export function trimOne(map: Multimap, key: Bytes): void {
  if (map.maxValues !== Number.POSITIVE_INFINITY) finish(map.trim(map.keys.find(key)));
}

/** Returns whether any entry was added. */
export function* putParts(map: Multimap, parts: Iterable<PackedEntries>, timing: Timing): Work<boolean> {
  const pace = new Pace(map.effort);
  const overfull = new Set<Handle>();
  let added = false;
  function* trimAll(): Work<void> {
    for (const key of overfull) {
      yield* map.trim(key);
      if (pace.due()) yield;
    }
    overfull.clear();
  }
  for (const { body, count } of parts) {
    const { size } = map;
    if (timing.keepTtl && map.isSet) putSingly(map, body, timing, overfull);
    else map.putGroups(body, timing.deadlineMs, overfull);
    added ||= map.size > size;
    // A set is trimmed only at the end, since a value that went early could come again, and would then be last.
    if (!map.isSet) yield* trimAll();
    if (pace.due(count + (lengthOf(body) >> 7))) yield;
  }
  yield* trimAll();
  return added;
}

export function* replaceValues(
  map: Multimap,
  key: Bytes,
  given: readonly Bytes[],
  timing: Timing,
): Work<void> {
  // In a linked multimap even the values that go at once take the places of old ones.
  const values = given.length > map.maxValues && !map.isLinked ? yield* lastValues(map, given) : given;
  const deadlines = timing.keepTtl ? yield* keptDeadlines(map, key, values, timing) : timing.deadlineMs;
  yield* map.replaceValues(key, values, deadlines);
  yield* map.trim(map.keys.find(key));
}

function putUntrimmed(map: Multimap, key: Bytes, value: Bytes, { deadlineMs, keepTtl }: Timing): boolean {
  const staysAsItIs = keepTtl && map.isSet && deadlineOf(map, key, value) !== noDeadline;
  return !staysAsItIs && map.putValues(key, [value], deadlineMs);
}

function putSingly(map: Multimap, body: Bytes, timing: Timing, overfull: Set<Handle>): void {
  for (const groups = new FieldReader(body); !groups.done; ) {
    const spelling = groups.json();
    for (let left = groups.number(); left > 0; left--) putUntrimmed(map, spelling, groups.json(), timing);
    const key = map.keys.find(spelling);
    if (map.keys.countOf(key) > map.maxValues) overfull.add(key);
  }
}

/** The values that a key would keep of these. */
function* lastValues(map: Multimap, values: readonly Bytes[]): Work<readonly Bytes[]> {
  if (!map.isSet) return values.slice(-map.maxValues);
  const pace = new Pace();
  const distinct = new Map<string, Bytes>();
  for (const value of values) {
    const name = nameOf(map, value);
    if (!distinct.has(name)) distinct.set(name, value);
    if (pace.due(stepsFor(lengthOf(value)))) yield;
  }
  return [...distinct.values()].slice(-map.maxValues);
}

/** A deadline for each new value: that of an equal old one, if it has any. In a list, equal values pair off in order. */
function* keptDeadlines(map: Multimap, key: Bytes, values: readonly Bytes[], timing: Timing): Work<number[]> {
  const pace = new Pace();
  const deadlines = values.map(() => timing.deadlineMs);
  /** Where each value stands among the new ones, last place first. */
  const places = new Map<string, number[]>();
  for (let at = values.length - 1; at >= 0; at--) {
    const name = nameOf(map, values[at]);
    if (!places.get(name)?.push(at)) places.set(name, [at]);
    if (pace.due(stepsFor(name.length))) yield;
  }
  for (const entry of each(map.entriesOf(map.keys.find(key)))) {
    const name = textOf(map.identityIn(entry), 'latin1');
    const waiting = places.get(name) ?? [];
    const deadlineMs = map.deadlines.deadlineOf(entry);
    for (const at of waiting.splice(map.isSet ? 0 : -1))
      if (deadlineMs !== noDeadline) deadlines[at] = deadlineMs;
    if (pace.due(stepsFor(name.length))) yield;
  }
  return deadlines;
}

function nameOf(map: Multimap, value: Bytes): string {
  return textOf(map.valueEquivalence.identity(value), 'latin1');
}
