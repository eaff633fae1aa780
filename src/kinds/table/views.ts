import { GroupItems, type Grouping, RecordItems, type WriteRecord } from '../../collections/items.js';
import { followGroups, followKeys, followRecords, mirrored } from '../../collections/keyed/followers.js';
import { placeFor } from '../../collections/keyed/keys.js';
import { type Range, rangeHolds } from '../../collections/ranges/range.js';
import { sortKeyOfParts } from '../../collections/sort-key.js';
import type { Axis, Changes, Follower, SortedOrder, Topic, View } from '../../collections/view.js';
import type { Item } from '../../core/runs/item.js';
import type { Bytes } from '../../protocol/bytes.js';
import { canonical, parseCanonical } from '../../protocol/canonical.js';
import type { Json } from '../../protocol/json.js';
import type { Table } from './table.js';

/** How a table is listed: along which axis, and in a sorted one, which first keys and in which direction. */
export interface Listing {
  readonly axis: Axis;
  readonly range: Range | undefined;
  readonly reversed: boolean;
}

type CellWriter = (table: Table, axis: Axis) => WriteRecord;

export function across(axis: Axis): Axis {
  return axis === 0 ? 1 : 0;
}

const value: CellWriter = (table) => (out, cell) => table.writeValue(out, cell);

/** A cell as its line lists it: `[crossing key, value]`. */
export const pair: CellWriter = (table, axis) => {
  const crossing = table.lines(across(axis));
  return (out, cell) => {
    out.ascii('[');
    crossing.writeKeyOf(out, cell);
    out.ascii(',');
    table.writeValue(out, cell);
    out.ascii(']');
  };
};

const triple: CellWriter = (table, axis) => (out, cell) => {
  out.ascii('[');
  table.lines(axis).writeKeyOf(out, cell);
  out.ascii(',');
  table.lines(across(axis)).writeKeyOf(out, cell);
  out.ascii(',');
  table.writeValue(out, cell);
  out.ascii(']');
};

/** The topic selects exactly the cells of the listing, so followers need not check the range again. */
function topicOf({ axis, range }: Listing): Topic {
  return range === undefined ? { type: 'all' } : { type: 'range', axis, range };
}

/** A sorted table's order, for a view whose items start with `keys` keys; 0 where each is itself the key. */
function sortedOrder(
  { isSorted, keyEquivalence }: Table,
  listing: Listing,
  keys: 0 | 1 | 2,
  viewOf: (listing: Listing) => View<Table>,
): SortedOrder<Table> | undefined {
  if (!isSorted) return undefined;
  const { reversed } = listing;
  const identityOf = (key: Json): Json =>
    keyEquivalence.exact ? key : parseCanonical(keyEquivalence.identity(canonical(key)));
  const keysOf = (item: Json): Json[] => (keys === 0 ? [item] : (item as Json[]).slice(0, keys));
  return {
    type: 'sorted',
    keyOf: (item) => sortKeyOfParts(keysOf(item).map(identityOf), [reversed, reversed]),
    skipsFast: keys < 2,
    reversed: () => viewOf({ ...listing, reversed: !reversed }),
  };
}

/** One row or column. */
export function lineView(like: Table, identity: Bytes, listing: Listing): View<Table> {
  const { axis, range, reversed } = listing;
  const { isSorted } = like;
  const viewOf = (other: Listing): View<Table> => lineView(like, identity, other);
  return {
    ordered: !isSorted,
    order: sortedOrder(like, listing, 1, viewOf) ?? {
      type: 'listed',
      sizeIn: (table) => table.lines(axis).keys.countOf(table.lines(axis).keys.findIdentity(identity)),
      reversed: () => viewOf({ ...listing, reversed: !reversed }),
    },
    topic: () => ({ type: 'point', axis, point: placeFor(identity, isSorted) }),
    items(table) {
      const lines = table.lines(axis);
      return new RecordItems(
        lines.cellsOf(lines.keys.findIdentity(identity), range, reversed),
        pair(table, axis),
      );
    },
    follow(table, changes) {
      const crossing = table.lines(across(axis));
      return followLine(
        table,
        changes,
        axis,
        range && ((cell) => rangeHolds(range, crossing.placeIn(cell))),
        reversed,
      );
    },
  };
}

/** Its changes have indexes only in a table that is not sorted, where a new cell goes last. */
export function followLine(
  table: Table,
  changes: Changes,
  axis: Axis,
  selects: ((cell: Item) => boolean) | undefined,
  reversed = false,
): Follower {
  const lines = table.lines(axis);
  const sizeAt = (cell: Item): number => lines.keys.countOf(lines.keyOf(cell));
  return followRecords(changes, {
    write: pair(table, axis),
    selects,
    isOnly: (cell) => sizeAt(cell) === 1,
    indexOf(change) {
      const size = sizeAt((change.old ?? change.entry) as Item);
      const index = change.old === undefined ? size : lines.indexOf(change.place);
      return reversed ? mirrored(change, index, size) : index;
    },
  });
}

function ofEachCell(writer: CellWriter, listing: Listing, order: View<Table>['order']): View<Table> {
  const { axis, range, reversed } = listing;
  return {
    ordered: false,
    order,
    topic: () => topicOf(listing),
    items: (table) => new RecordItems(table.lines(axis).cellsOfAll(range, reversed), writer(table, axis)),
    follow: (table, changes) => followRecords(changes, { write: writer(table, axis) }),
  };
}

export function cellSetView(like: Table, listing: Listing): View<Table> {
  return ofEachCell(
    triple,
    listing,
    sortedOrder(like, listing, 2, (other) => cellSetView(like, other)),
  );
}

/** A value does not show where it stands, so its order is that of the cells. */
export function valuesView(like: Table, listing: Listing): View<Table> {
  const base = cellSetView(like, listing);
  return ofEachCell(
    value,
    listing,
    base.order && { type: 'derived', base, steps: [{ transform: '/2' }], needsSteps: false },
  );
}

export function keySetView(like: Table, listing: Listing): View<Table> {
  return {
    ordered: false,
    order: sortedOrder(like, listing, 0, (other) => keySetView(like, other)),
    topic: () => topicOf(listing),
    items(table) {
      const { keys } = table.lines(listing.axis);
      return new RecordItems(keys.walk(listing.range, listing.reversed), (out, key) =>
        keys.writeSpelling(out, key),
      );
    },
    follow(table, changes) {
      const lines = table.lines(listing.axis);
      return followKeys(changes, lines.keys, (cell) => lines.keyOf(cell));
    },
  };
}

function grouping(table: Table, axis: Axis): Grouping {
  const lines = table.lines(axis);
  return {
    writeKey: (out, key) => lines.keys.writeSpelling(out, key),
    members: (key) => lines.cellsOf(key, undefined, false),
    writeMember: pair(table, axis),
  };
}

export function lineMapView(like: Table, listing: Listing): View<Table> {
  const { axis, range, reversed } = listing;
  return {
    ordered: false,
    order: sortedOrder(like, listing, 1, (other) => lineMapView(like, other)),
    topic: () => topicOf(listing),
    items: (table) => new GroupItems(table.lines(axis).keys.walk(range, reversed), grouping(table, axis)),
    follow(table, changes) {
      const lines = table.lines(axis);
      return followGroups(changes, lines.keys, (cell) => lines.keyOf(cell), grouping(table, axis));
    },
  };
}
