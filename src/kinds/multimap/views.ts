import {
  GroupItems,
  type Grouping,
  type Items,
  RecordItems,
  type WriteRecord,
} from '../../collections/items.js';
import { followGroups, followKeys, followRecords, mirrored } from '../../collections/keyed/followers.js';
import { type View, wholeTopic } from '../../collections/view.js';
import { flatWalk, mapWalk, type Walk } from '../../collections/walk.js';
import { type Handle, nil } from '../../core/arena.js';
import type { Item } from '../../core/runs/item.js';
import { type Bytes, textOf } from '../../protocol/bytes.js';
import type { Multimap } from './multimap.js';

type EntryWriter = (map: Multimap) => WriteRecord;

const value: EntryWriter = (map) => (out, entry) => map.writeValue(out, entry);
const key: EntryWriter = (map) => (out, entry) => map.keys.writeSpelling(out, entry.sequence);
const pair: EntryWriter = (map) => (out, entry) => {
  out.ascii('[');
  map.keys.writeSpelling(out, entry.sequence);
  out.ascii(',');
  map.writeValue(out, entry);
  out.ascii(']');
};

function keyOf(entry: Item): Handle {
  return entry.sequence;
}

function isKey(key: Handle): boolean {
  return key !== nil;
}

function spelling(map: Multimap): WriteRecord<Handle> {
  return (out, key) => map.keys.writeSpelling(out, key);
}

function ofEachEntry(writer: EntryWriter): View<Multimap> {
  return {
    ordered: false,
    topic: wholeTopic,
    items: (map) => new RecordItems(map.records(), writer(map)),
    follow: (map, changes) => followRecords(changes, { write: writer(map) }),
  };
}

export const keysView = ofEachEntry(key);
export const valuesView = ofEachEntry(value);
export const entriesView = ofEachEntry(pair);

export function getView(identity: Bytes, reversed = false): View<Multimap> {
  return {
    ordered: true,
    indexed: reversed || undefined,
    order: {
      type: 'listed',
      sizeIn: ({ keys }) => keys.countOf(keys.findIdentity(identity)),
      reversed: () => getView(identity, !reversed),
    },
    topic: () => ({ type: 'point', axis: 0, point: identity }),
    items: (map) => new RecordItems(map.entriesOf(map.keys.findIdentity(identity), reversed), value(map)),
    follow: (map, changes) =>
      followRecords(changes, {
        write: value(map),
        isOnly: (entry) => map.keys.countOf(entry.sequence) === 1,
        repeats: !map.isSet,
        indexOf: reversed
          ? (change) => mirrored(change, change.place.index, map.keys.countOf(change.place.sequence))
          : undefined,
      }),
  };
}

/**
 * The keys, with nils among them. A LinkedListMultimap lists keys in the order of their first entries, so there the
 * walk is over all entries, and gives nil for the others.
 */
function keysInOrder(map: Multimap): Walk<Handle> {
  if (!map.isLinked) return map.keys.walk();
  return mapWalk(map.records(), (entry) => (entry.before === 0 && entry.index === 0 ? entry.sequence : nil));
}

export const keySetView: View<Multimap> = {
  ordered: false,
  topic: wholeTopic,
  items: (map) => new RecordItems(keysInOrder(map), spelling(map), isKey),
  follow: (map, changes) => followKeys(changes, map.keys, keyOf),
};

function grouping(map: Multimap): Grouping {
  return { writeKey: spelling(map), members: (key) => map.entriesOf(key), writeMember: value(map) };
}

export const asMapView: View<Multimap> = {
  ordered: false,
  topic: wholeTopic,
  items: (map) => new GroupItems(keysInOrder(map), grouping(map), isKey),
  follow: (map, changes) => followGroups(changes, map.keys, keyOf, grouping(map)),
};

export function keysOfView(identity: Bytes): View<Multimap> {
  return {
    ordered: false,
    topic: () => ({ type: 'point', axis: 1, point: identity }),
    items: (map) => keysHolding(map, identity),
    follow(map, changes) {
      const holds = map.holding(identity);
      /** How often each key met so far holds the value, so that a list is walked once in a commit. */
      const times = new Map<Handle, number>();
      return {
        changing({ old, entry, place: { sequence: holder } }) {
          const change =
            Number(entry !== undefined && holds(entry)) - Number(old !== undefined && holds(old));
          if (changes.overflowed || change === 0) return;
          const before = times.get(holder) ?? map.timesHeld(holder, identity);
          times.set(holder, before + change);
          const item = (count: number): string | undefined =>
            count > 0 ? textOf(map.keys.spellingOf(holder)) : undefined;
          changes.change(item(before), item(before + change));
        },
        settle() {},
      };
    },
  };
}

function keysHolding(map: Multimap, identity: Bytes): Items {
  const { keys, valueIndex } = map;
  if (valueIndex !== undefined) return new RecordItems(valueIndex.keysHolding(identity), spelling(map));
  if (map.isSet)
    return new RecordItems(keys.walk(), spelling(map), (key) => map.findEntry(key, identity) !== undefined);
  // A list is walked an entry at a time, so that a long one can be left off midway.
  const holds = map.holding(identity);
  const untilHeld = (key: Handle): Walk<Item> => {
    const entries = map.entriesOf(key);
    return {
      get current() {
        return entries.current;
      },
      advance: () =>
        holds(entries.current as Item) ? entries.skip?.(Number.POSITIVE_INFINITY) : entries.advance(),
    };
  };
  return new RecordItems(flatWalk(keys.walk(), untilHeld), key(map), holds);
}
