import { noDeadline } from '../../collections/deadlines.js';
import { atItem } from '../../collections/handler.js';
import { GroupPacker } from '../../collections/keyed/groups.js';
import type { KeyedCollection } from '../../collections/keyed/keyed-collection.js';
import type { Keys } from '../../collections/keyed/keys.js';
import { packed, packValue, type Tuples } from '../../collections/keyed/tuples.js';
import { stepsPerYield } from '../../collections/work.js';
import { nil } from '../../core/arena.js';
import type { Item } from '../../core/runs/item.js';
import type { Bytes } from '../../protocol/bytes.js';
import { retain } from '../../protocol/canonical.js';
import type { Json } from '../../protocol/json.js';
import type { Limits } from '../../protocol/limits.js';

/** A few hundred entries at most, as groups of a key and its values. */
export interface PackedEntries {
  readonly body: Bytes;
  readonly count: number;
  /** The last of them, if it has a deadline. */
  readonly timed?: Item | undefined;
}

/** Nothing in it is kept while other code runs. */
const groups = new GroupPacker();

function take(timed?: Item): PackedEntries {
  const part = { body: retain(groups), count: groups.items, timed };
  groups.reset();
  return part;
}

/** Checks and packs `[key, value]` pairs. */
export function packEntries(entries: Tuples): Iterable<PackedEntries> {
  return packed(() => partsOf(entries), entries.arePlain);
}

function* partsOf(entries: Tuples): Generator<PackedEntries> {
  let at = 0;
  groups.reset();
  try {
    for (; at < entries.length; at++) {
      if (!entries.continues(at) || groups.isGroupFull) {
        if (groups.isFull(stepsPerYield)) {
          yield take();
          groups.reset();
        }
        entries.packKey(groups, at, 0, 'key');
        groups.openGroup();
      }
      entries.packValue(groups, at, 1);
      groups.countItem();
    }
  } catch (error) {
    throw atItem(error, 'entries', at);
  }
  yield take();
}

/** Checks and packs the values of one key, which has been checked. A part gets its copy of the key only as it is used. */
export function packValues(
  like: KeyedCollection,
  key: Bytes,
  values: readonly Json[],
  limits: Limits,
): Iterable<PackedEntries> {
  const parts: PackedEntries[] = [];
  let at = 0;
  groups.reset();
  try {
    for (; at < values.length; at++) {
      if (groups.isGroupFull) parts.push(take());
      if (groups.items === 0) groups.openGroup();
      packValue(groups, like, values[at], limits);
      groups.countItem();
    }
  } catch (error) {
    throw atItem(error, 'values', at);
  }
  if (groups.items > 0) parts.push(take());
  return {
    *[Symbol.iterator]() {
      for (const { body, count } of parts)
        yield { body: retain(groups.reset().json(key).fields(body)), count };
    },
  };
}

/** A multimap's entries, in order. With `timing`, each one that has a deadline ends its part. */
export function* packedEntriesOf(map: KeyedCollection, keys: Keys, timing: boolean): Iterable<PackedEntries> {
  const walk = map.records();
  while (walk.current !== undefined) {
    let timed: Item | undefined;
    let key = nil;
    groups.reset();
    for (let entry = walk.current; timed === undefined; entry = walk.current) {
      if (entry.sequence !== key || groups.isGroupFull) {
        if (groups.isFull(stepsPerYield)) break;
        key = entry.sequence;
        groups.fields(keys.packedSpellingOf(key)).openGroup();
      }
      groups.fields(map.packedValueIn(entry)).countItem();
      if (timing && map.deadlines.deadlineOf(entry) !== noDeadline) timed = entry.copy();
      walk.advance();
      if (walk.current === undefined) break;
    }
    yield take(timed);
  }
}
