import { followGroups, followKeys, followRecords } from '../../collections/followers.js';
import { GroupItems, type Grouping, RecordItems, type WriteRecord } from '../../collections/items.js';
import { placeFor } from '../../collections/keys.js';
import { type Range, rangeHolds } from '../../collections/ranges/range.js';
import type { Axis, Topic, View } from '../../collections/view.js';
import type { Bytes } from '../../protocol/bytes.js';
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
const pair: CellWriter = (table, axis) => {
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

/** One row or column. */
export function lineView(like: Table, identity: Bytes, { axis, range, reversed }: Listing): View<Table> {
  const { isSorted } = like;
  return {
    ordered: !isSorted,
    topic: () => ({ type: 'point', axis, point: placeFor(identity, isSorted) }),
    items(table) {
      const lines = table.lines(axis);
      return new RecordItems(
        lines.cellsOf(lines.keys.findIdentity(identity), range, reversed),
        pair(table, axis),
      );
    },
    follow: (table, changes) =>
      followRecords(changes, {
        write: pair(table, axis),
        selects: range && ((cell) => rangeHolds(range, table.lines(across(axis)).placeIn(cell))),
        isOnly: (cell) => table.lines(axis).keys.countOf(table.lines(axis).keyOf(cell)) === 1,
      }),
  };
}

function ofEachCell(writer: CellWriter): (listing: Listing) => View<Table> {
  return (listing) => ({
    ordered: false,
    topic: () => topicOf(listing),
    items(table) {
      const { axis, range, reversed } = listing;
      return new RecordItems(table.lines(axis).cellsOfAll(range, reversed), writer(table, axis));
    },
    follow: (table, changes) => followRecords(changes, { write: writer(table, listing.axis) }),
  });
}

export const cellSetView = ofEachCell(triple);
export const valuesView = ofEachCell(value);

export function keySetView(listing: Listing): View<Table> {
  return {
    ordered: false,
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

export function lineMapView(listing: Listing): View<Table> {
  const { axis, range, reversed } = listing;
  return {
    ordered: false,
    topic: () => topicOf(listing),
    items: (table) => new GroupItems(table.lines(axis).keys.walk(range, reversed), grouping(table, axis)),
    follow(table, changes) {
      const lines = table.lines(axis);
      return followGroups(changes, lines.keys, (cell) => lines.keyOf(cell), grouping(table, axis));
    },
  };
}
