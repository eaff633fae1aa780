import { followGroups, followRecords, textWritten } from '../../collections/followers.js';
import {
  GroupItems,
  type Grouping,
  type Items,
  RecordItems,
  type Walk,
  type WriteRecord,
} from '../../collections/items.js';
import { unknownIndex, type View, wholeTopic } from '../../collections/view.js';
import { type Handle, nil } from '../../core/arena.js';
import type { Bytes } from '../../protocol/bytes.js';
import { retain } from '../../protocol/canonical.js';
import type { Multimap } from './multimap.js';

type EntryWriter = (map: Multimap) => WriteRecord;

const value: EntryWriter = (map) => (out, entry) => out.bytes(map.valueIn(entry));
const key: EntryWriter = (map) => (out, entry) => out.bytes(map.keys.spellingOf(map.keyOf(entry)));
const pair: EntryWriter = (map) => (out, entry) => {
  out.ascii('[');
  out.bytes(map.keys.spellingOf(map.keyOf(entry)));
  out.ascii(',');
  out.bytes(map.valueIn(entry));
  out.ascii(']');
};

function isOnlyEntry(map: Multimap, entry: Handle): boolean {
  return map.keys.countOf(map.keyOf(entry)) === 1;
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

/** The walking that one commit may do to find the places of expiring entries. Past it, a snapshot is cheaper. */
const longestSearch = 200_000;

export function getView(identity: Bytes): View<Multimap> {
  return {
    ordered: true,
    topic: () => ({ type: 'point', axis: 0, point: identity }),
    items: (map) => new RecordItems(map.entriesOf(map.keys.findIdentity(identity)), value(map)),
    follow(map, changes) {
      const follower = followRecords(changes, {
        write: value(map),
        isOnly: (entry) => isOnlyEntry(map, entry),
      });
      const mostSteps = map.effort.walked + longestSearch;
      return {
        ...follower,
        removing(entry, index) {
          const sought = index === unknownIndex && changes.ordered && !changes.overflowed;
          const place = sought ? map.indexOf(entry, mostSteps - map.effort.walked) : index;
          if (sought && place === undefined) changes.overflow();
          follower.removing(entry, place);
        },
      };
    },
  };
}

/**
 * The first entry of each key. A LinkedListMultimap lists keys in the order of those entries, so there
 * the walk is over all entries and `selects` picks them out.
 */
function firstEntries(map: Multimap): { walk: Walk; selects?: (entry: Handle) => boolean } {
  if (map.isLinked)
    return { walk: map.records(), selects: (entry) => map.firstOf(map.keyOf(entry)) === entry };
  const next = (entry: Handle): Handle => map.firstOf(map.keys.step(map.keyOf(entry)));
  return { walk: { first: map.firstOf(map.keys.start()), next } };
}

export const keySetView: View<Multimap> = {
  ordered: false,
  topic: wholeTopic,
  items(map) {
    const { walk, selects } = firstEntries(map);
    return new RecordItems(walk, key(map), selects);
  },
  follow: (map, changes) =>
    followRecords(changes, { write: key(map), selects: (entry) => isOnlyEntry(map, entry) }),
};

/** A group is known here by any one of its entries. */
function grouping(map: Multimap): Grouping {
  return { writeKey: key(map), members: (entry) => map.entriesOf(map.keyOf(entry)), writeMember: value(map) };
}

export const asMapView: View<Multimap> = {
  ordered: false,
  topic: wholeTopic,
  items(map) {
    const { walk, selects } = firstEntries(map);
    return new GroupItems(walk, grouping(map), selects);
  },
  follow: (map, changes) =>
    followGroups(changes, {
      grouping: grouping(map),
      keyOf: (entry) => entry,
      identityOf: (entry) => retain(map.keys.identityOf(map.keyOf(entry))),
      find: (identity) => map.firstOf(map.keys.findIdentity(identity)),
    }),
};

export function keysOfView(identity: Bytes): View<Multimap> {
  return {
    ordered: false,
    topic: () => ({ type: 'point', axis: 1, point: identity }),
    items: (map) => keysHolding(map, identity),
    follow(map, changes) {
      /** How often each key met so far holds the value, so that a list is walked once in a commit. */
      const times = new Map<Handle, number>();
      function note(entry: Handle, arrives: boolean): void {
        if (changes.overflowed || !map.holds(entry, identity)) return;
        const holder = map.keyOf(entry);
        const known = times.get(holder);
        const withEntry = known === undefined ? map.timesHeld(holder, identity) : known + Number(arrives);
        times.set(holder, withEntry - Number(!arrives));
        if (withEntry > 1) return;
        const item = textWritten(key(map), entry);
        changes.change(arrives ? undefined : item, arrives ? item : undefined);
      }
      const arrive = (entry: Handle): void => note(entry, true);
      const leave = (entry: Handle): void => note(entry, false);
      return { added: arrive, overwritten: arrive, removing: leave, overwriting: leave, settle() {} };
    },
  };
}

function keysHolding(map: Multimap, identity: Bytes): Items {
  const { keys, valueIndex } = map;
  if (valueIndex !== undefined) {
    return new RecordItems(valueIndex.holdingsOf(identity), (out, holding) =>
      out.bytes(keys.spellingOf(valueIndex.keyOf(holding))),
    );
  }
  // A set is asked once. A list is walked an entry at a time, so that a long one can be left off midway.
  const holds = (entry: Handle): boolean =>
    map.isSet ? map.findEntry(map.keyOf(entry), identity) !== nil : map.holds(entry, identity);
  const next = (entry: Handle): Handle =>
    (map.isSet || holds(entry) ? nil : map.nextSibling(entry)) || map.firstOf(keys.step(map.keyOf(entry)));
  return new RecordItems({ first: map.firstOf(keys.start()), next }, key(map), holds);
}
