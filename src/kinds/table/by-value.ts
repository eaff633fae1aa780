import { count } from '../../collections/handler.js';
import { RecordItems } from '../../collections/items.js';
import { type Range, rangeHolds } from '../../collections/ranges/range.js';
import { sortKeyIn, sortKeyOfParts } from '../../collections/sort-key.js';
import type { Axis, View, Watch } from '../../collections/view.js';
import { each } from '../../collections/walk.js';
import { Pace, stepsFor, type Work } from '../../collections/work.js';
import type { Cursor } from '../../core/runs/cursor.js';
import type { Item } from '../../core/runs/item.js';
import { type Bytes, compareBytes, lengthOf } from '../../protocol/bytes.js';
import { parseCanonical } from '../../protocol/canonical.js';
import type { Json, JsonObject } from '../../protocol/json.js';
import { placeByValue } from './ranking.js';
import type { Table } from './table.js';
import { across, followLine, type Listing, lineView, pair } from './views.js';

/** How a line is listed by value. Its `range` bounds the values, and `bounds` is the same as it was given. */
export interface ValueListing extends Listing {
  readonly bounds: JsonObject;
}

/** Only stored columns are indexed. */
function isRanked(table: Table, axis: Axis): boolean {
  return axis === 1 && table.ranking !== undefined;
}

function unsorted(like: Table, identity: Bytes, axis: Axis): View<Table> {
  return lineView(like, identity, { axis, range: undefined, reversed: false });
}

function keyByValue(descending: boolean): (item: Json) => Bytes {
  const directions = [descending, descending];
  return (item) => sortKeyOfParts([(item as Json[])[1], (item as Json[])[0]], directions);
}

/** One row or column, by value and then by key. */
export function byValueView(like: Table, identity: Bytes, listing: ValueListing): View<Table> {
  const { axis, range, reversed, bounds } = listing;
  const base = unsorted(like, identity, axis);
  if (!isRanked(like, axis)) {
    const sort = ['/1', '/0'].map((path) => ({ path, descending: reversed }));
    const filters = Object.keys(bounds).length === 0 ? [] : [{ filter: { ...bounds, path: '/1' } }];
    return {
      ...base,
      indexed: true,
      order: { type: 'derived', base, steps: [...filters, { sort }], needsSteps: true },
    };
  }
  return {
    ordered: false,
    indexed: true,
    order: {
      type: 'sorted',
      keyOf: keyByValue(reversed),
      skipsFast: true,
      reversed: () => byValueView(like, identity, { ...listing, reversed: !reversed }),
    },
    topic: base.topic,
    items: (table) => new RecordItems(table.rankedCells(identity, range, reversed), pair(table, axis)),
    follow: (table, changes) => followLine(table, changes, axis, range && holdsValue(table, range)),
  };
}

function holdsValue(table: Table, range: Range): (cell: Item) => boolean {
  return (cell) => rangeHolds(range, sortKeyIn(table.valueIn(cell)));
}

/** A cell's place on its line by value. */
export function rankOf(table: Table, cell: Cursor, axis: Axis, descending: boolean): Bytes | Work<Bytes> {
  const lines = table.lines(axis);
  const line = lines.keyOf(cell);
  const answer = (before: number): Bytes =>
    count(descending ? lines.keys.countOf(line) - 1 - before : before);
  if (axis === 0 || table.ranking === undefined) return countedRank(table, cell, axis, answer);
  return answer(table.ranking.rankOf(line, placeOf(table, cell, axis)));
}

function* countedRank(table: Table, cell: Item, axis: Axis, answer: (before: number) => Bytes): Work<Bytes> {
  const lines = table.lines(axis);
  const own = placeOf(table, cell, axis);
  const pace = new Pace();
  let before = 0;
  for (const other of each(lines.cellsOf(lines.keyOf(cell), undefined, false))) {
    const place = placeOf(table, other, axis);
    if (compareBytes(place, own) < 0) before++;
    if (pace.due(stepsFor(lengthOf(place)))) yield;
  }
  return answer(before);
}

function placeOf(table: Table, cell: Item, axis: Axis): Bytes {
  return placeByValue(table.valueIn(cell), table.lines(across(axis)).spellingIn(cell));
}

/** `find` gives the cell, whose line has this identity. */
export function watchRank(
  like: Table,
  identity: Bytes,
  axis: Axis,
  descending: boolean,
  find: (table: Table) => Cursor | undefined,
): Watch<Table> {
  const line = unsorted(like, identity, axis);
  if (isRanked(like, axis)) return { topic: line.topic() };
  return {
    placeIn: line,
    keyOf: keyByValue(descending),
    itemIn(table) {
      const cell = find(table);
      return cell && [table.lines(across(axis)).spellingIn(cell), table.valueIn(cell)].map(parseCanonical);
    },
  };
}
