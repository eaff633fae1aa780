import { noDeadline } from '../../collections/deadlines.js';
import {
  type Context,
  count,
  flag,
  flagOf,
  type Handlers,
  keyFrom,
  mapItems,
  type Plan,
  sourceOf,
  type TimingFields,
  timeUntil,
  timingFrom,
  valueFrom,
  type Watches,
} from '../../collections/handler.js';
import { watchValue } from '../../collections/keyed/keyed-collection.js';
import { placeFor } from '../../collections/keyed/keys.js';
import { tuplesIn } from '../../collections/keyed/tuples.js';
import { checkMergeable } from '../../collections/merge.js';
import { listRemoved } from '../../collections/pager.js';
import {
  aboveAll,
  belowAll,
  cutAbove,
  everything,
  type Range,
  rangeOf,
  startingWith,
} from '../../collections/ranges/range.js';
import { sortKeyIn, sortKeyOf } from '../../collections/sort-key.js';
import { type Axis, type View, type Watch, wholeTopic } from '../../collections/view.js';
import type { Work } from '../../collections/work.js';
import { nil } from '../../core/arena.js';
import type { Cursor } from '../../core/runs/cursor.js';
import { type Bytes, bytesOf } from '../../protocol/bytes.js';
import { checkedCanonical } from '../../protocol/canonical.js';
import type { Bounds } from '../../protocol/commands/fields.js';
import { invalid } from '../../protocol/errors.js';
import type { Json, JsonObject } from '../../protocol/json.js';
import type { Limits } from '../../protocol/limits.js';
import type { Merge } from '../../protocol/options.js';
import { falseBytes, nullBytes } from '../../protocol/reply.js';
import { byValueView, rankOf, type ValueListing, watchRank } from './by-value.js';
import type { tableCommands } from './commands.js';
import type { Table } from './table.js';
import { cellSetView, keySetView, type Listing, lineMapView, lineView, valuesView } from './views.js';
import {
  type CellWrite,
  type CellWriting,
  nullRefused,
  packCells,
  putCell,
  putCells,
  putTable,
  replaceLine,
} from './writes.js';

/** The two sides of a table, as a command names them. */
type Side = 'row' | 'column';

interface Oriented {
  readonly transposed?: boolean;
}

type KeyRange = Bounds & { readonly prefix?: string };

interface Listed extends Oriented {
  readonly range?: KeyRange;
  readonly byValue?: boolean;
  readonly descending?: boolean;
}

type Keyed<Named extends Side> = Oriented & { readonly [Name in Named]: Json };

export const tableHandlers: Handlers<typeof tableCommands, Table> = {
  put(like, { row, column, value, transposed = false, merge = 'replace', ttlMs, keepTtl }, context) {
    const cell = cellFrom(like, [row, column, value], transposed, merge, context.limits);
    return (table) => putCell(table, cell, writingOf(merge, { ttlMs, keepTtl }, context))?.value ?? nullBytes;
  },

  putAll(like, fields, context) {
    const { from, transposed = false, merge = 'replace', ttlMs, keepTtl } = fields;
    if (from !== undefined) {
      const source = sourceOf(like, from, context, 'a Table or TreeTable');
      return (table) =>
        flagOf(putTable(table, source, transposed, writingOf(merge, { ttlMs, keepTtl }, context)));
    }
    const encoded = packCells(tuplesIn(fields, 'cells', like, context.limits), transposed, merge);
    return (table) => flagOf(putCells(table, encoded, writingOf(merge, { ttlMs, keepTtl }, context)));
  },

  get: onCell((table, cell) => (cell === undefined ? nullBytes : table.valueIn(cell))),
  contains: onCell((_, cell) => flag(cell !== undefined)),
  remove: onCell((table, cell) => {
    if (cell === undefined) return nullBytes;
    const old = table.valueIn(cell);
    table.removeCell(cell);
    return old;
  }),

  ttl(like, fields, context) {
    const find = cellFinder(like, fields, context.limits);
    return timeUntil((table) => {
      const cell = find(table);
      return cell === undefined ? noDeadline : table.deadlines.deadlineOf(cell);
    }, context);
  },

  replaceRow(like, fields, context) {
    const { limits } = context;
    const { row, entries, transposed = false } = fields;
    if (row === null) throw nullRefused(0);
    const identity = identityFrom(like, row, 'row', limits);
    const axis = axisOf('row', fields);
    const cells = mapItems(entries, 'entries', (pair) =>
      cellFrom(like, [row, ...pair], transposed, 'replace', limits),
    );
    return function* (table): Work<Bytes> {
      const old = yield* oldLine(table, axis, identity, fields.quiet, limits);
      yield* replaceLine(table, axis, identity, cells, writingOf('replace', fields, context));
      return old;
    };
  },

  removeRow: removeLine('row'),
  removeColumn: removeLine('column'),
  containsRow: containsLine('row'),
  containsColumn: containsLine('column'),

  containsValue(like, fields, { limits }) {
    if (fields.value === null) return () => falseBytes;
    const value = valueFrom(like, fields.value, 'value', limits);
    return (table) => flagOf(table.containsValue(value));
  },

  row: readLine('row'),
  column: readLine('column'),
  rank(like, fields, context) {
    const find = cellFinder(like, fields, context.limits);
    return (table) => {
      const cell = find(table);
      return cell === undefined
        ? nullBytes
        : rankOf(table, cell, axisOf('column', fields), fields.descending === true);
    };
  },
  cellSet: listed('row', cellSetView),
  values: listed('row', valuesView),
  rowKeySet: listed('row', keySetView),
  columnKeySet: listed('column', keySetView),
  rowMap: listed('row', lineMapView),
  columnMap: listed('column', lineMapView),

  firstRow: (_, fields) => findRow(fields, everything, false),
  lastRow: (_, fields) => findRow(fields, everything, true),
  floorRow: navigate((place) => ({ lower: belowAll, upper: cutAbove(place) }), true),
  lowerRow: navigate((place) => ({ lower: belowAll, upper: place }), true),
  ceilingRow: navigate((place) => ({ lower: place, upper: aboveAll }), false),
  higherRow: navigate((place) => ({ lower: cutAbove(place), upper: aboveAll }), false),
};

export const tableWatches: Watches<typeof tableCommands, Table> = {
  get: watchCell,
  contains: watchCell,
  containsRow: watchLine('row'),
  containsColumn: watchLine('column'),
  containsValue: (like, { value }, { limits }) =>
    value === null
      ? { topic: wholeTopic() }
      : watchValue(
          like,
          like.valueEquivalence.identity(valueFrom(like, value, 'value', limits)),
          wholeTopic(),
        ),
  rank(like, fields, context) {
    const column = identityFrom(like, fields.column, 'column', context.limits);
    return watchRank(
      like,
      column,
      axisOf('column', fields),
      fields.descending === true,
      cellFinder(like, fields, context.limits),
    );
  },
};

type TableHandler<Fields, Result> = (like: Table, fields: Fields, context: Context) => Result;

function axisOf(side: Side, { transposed = false }: Oriented): Axis {
  return (side === 'column') === transposed ? 0 : 1;
}

/** An identity that no key has, since it is not JSON. */
const noIdentity = bytesOf('');

/** The identity of a key to look up. Null finds nothing, even where it lacks the compared part. */
function identityFrom(like: Table, key: Json, field: string, limits: Limits): Bytes {
  return key === null ? noIdentity : like.keyEquivalence.identity(keyFrom(like, key, field, limits));
}

function placeFrom(like: Table, key: Json, field: string, limits: Limits): Bytes {
  return placeFor(key === null ? nullBytes : identityFrom(like, key, field, limits), true);
}

function writingOf(merge: Merge, fields: TimingFields, context: Context): CellWriting {
  const { deadlineMs, keepTtl } = timingFrom(fields, context);
  return { merge, deadlineMs, keepTtl, context };
}

function cellFrom(
  like: Table,
  cell: readonly Json[],
  transposed: boolean,
  merge: Merge,
  limits: Limits,
): CellWrite {
  if (cell.includes(null)) throw nullRefused(cell.indexOf(null));
  const row = keyFrom(like, cell[0], 'row', limits);
  const column = keyFrom(like, cell[1], 'column', limits);
  const value = valueFrom(like, cell[2], 'value', limits);
  checkMergeable(merge, value);
  return transposed ? { row: column, column: row, value } : { row, column, value };
}

function listingFrom(like: Table, side: Side, fields: Listed, limits: Limits): Listing {
  const { range, descending } = fields;
  if (!like.isSorted && (range !== undefined || descending !== undefined)) {
    throw invalid(`${range === undefined ? 'descending' : 'range'} needs a TreeTable; a Table is not sorted`);
  }
  // Where keys are compared by a part, the prefix is that of the part.
  const byPart = typeof like.definition.options.keyEquivalence === 'object';
  const prefixPlace = byPart ? (prefix: Json) => sortKeyOf(prefix) : undefined;
  return {
    axis: axisOf(side, fields),
    range:
      range && rangeFrom(range, (endpoint, field) => placeFrom(like, endpoint, field, limits), prefixPlace),
    reversed: descending === true,
  };
}

function valueListingFrom(side: Side, fields: Listed, limits: Limits): ValueListing {
  const { range, descending = false } = fields;
  const placeOf = (value: Json, field: string): Bytes =>
    sortKeyIn(checkedCanonical(value, field, limits, 'maxValueBytes'));
  const bounds = (range ?? {}) as JsonObject;
  return {
    axis: axisOf(side, fields),
    range: range && rangeFrom(range, placeOf),
    reversed: descending,
    bounds,
  };
}

function rangeFrom(
  { prefix, ...bounds }: KeyRange,
  placeOf: (endpoint: Json, field: string) => Bytes,
  prefixPlace = placeOf,
): Range {
  if (prefix === undefined) return rangeOf(bounds, 'range', placeOf);
  if (Object.keys(bounds).length > 0) throw invalid('range has a prefix, which must stand alone');
  return startingWith(prefixPlace(prefix, 'range.prefix'));
}

function pointOf(like: Table, key: Json, side: Side, { limits }: Context): Bytes {
  return placeFor(identityFrom(like, key, side, limits), like.isSorted);
}

function watchCell(like: Table, fields: Keyed<Side>, context: Context): Watch<Table> {
  const points = [pointOf(like, fields.row, 'row', context), pointOf(like, fields.column, 'column', context)];
  const [first, second] = fields.transposed ? points.reverse() : points;
  return { topic: { type: 'pair', first, second } };
}

function watchLine<Named extends Side>(side: Named): TableHandler<Keyed<Named>, Watch<Table>> {
  return (like, fields, context) => ({
    topic: { type: 'point', axis: axisOf(side, fields), point: pointOf(like, fields[side], side, context) },
  });
}

function onCell(
  run: (table: Table, cell: Cursor | undefined) => Bytes,
): TableHandler<Keyed<Side>, Plan<Table>> {
  return (like, fields, { limits }) => {
    const find = cellFinder(like, fields, limits);
    return (table) => run(table, find(table));
  };
}

function cellFinder(like: Table, fields: Keyed<Side>, limits: Limits): (table: Table) => Cursor | undefined {
  const row = identityFrom(like, fields.row, 'row', limits);
  const column = identityFrom(like, fields.column, 'column', limits);
  return (table) =>
    fields.transposed ? table.findIdentities(column, row) : table.findIdentities(row, column);
}

function containsLine<Named extends Side>(side: Named): TableHandler<Keyed<Named>, Plan<Table>> {
  return (like, fields, { limits }) => {
    const identity = identityFrom(like, fields[side], side, limits);
    return (table) => flag(table.lines(axisOf(side, fields)).keys.findIdentity(identity) !== nil);
  };
}

function removeLine<Named extends Side>(
  side: Named,
): TableHandler<Keyed<Named> & { readonly quiet?: boolean }, Plan<Table>> {
  return (like, fields, { limits }) => {
    const identity = identityFrom(like, fields[side], side, limits);
    const axis = axisOf(side, fields);
    return function* (table): Work<Bytes> {
      const { keys } = table.lines(axis);
      const key = keys.findIdentity(identity);
      const old = yield* oldLine(table, axis, identity, fields.quiet, limits);
      if (key !== nil) yield* table.removeLine(axis, keys.spellingOf(key));
      return old;
    };
  };
}

/** The result of a write that replaces or removes a line: its pairs, or their count. */
function* oldLine(
  table: Table,
  axis: Axis,
  identity: Bytes,
  quiet: boolean | undefined,
  limits: Limits,
): Work<Bytes> {
  const { keys } = table.lines(axis);
  if (quiet) return count(keys.countOf(keys.findIdentity(identity)));
  const view = lineView(table, identity, { axis, range: undefined, reversed: false });
  return yield* listRemoved(view.items(table), limits);
}

function readLine<Named extends Side>(side: Named): TableHandler<Keyed<Named> & Listed, View<Table>> {
  return (like, fields, { limits }) => {
    const identity = identityFrom(like, fields[side], side, limits);
    return fields.byValue
      ? byValueView(like, identity, valueListingFrom(side, fields, limits))
      : lineView(like, identity, listingFrom(like, side, fields, limits));
  };
}

function listed(
  side: Side,
  viewOf: (like: Table, listing: Listing) => View<Table>,
): TableHandler<Listed, View<Table>> {
  return (like, fields, { limits }) => viewOf(like, listingFrom(like, side, fields, limits));
}

/** The first row within the range, or the last. */
function findRow(fields: Oriented, range: Range, last: boolean): Plan<Table> {
  return (table) => {
    const { keys } = table.lines(axisOf('row', fields));
    const key = keys.walk(range, last).current;
    return key === undefined ? nullBytes : keys.spellingOf(key);
  };
}

function navigate(
  rangeFrom: (place: Bytes) => Range,
  last: boolean,
): TableHandler<Keyed<'row'>, Plan<Table>> {
  return (like, fields, { limits }) =>
    findRow(fields, rangeFrom(placeFrom(like, fields.row, 'row', limits)), last);
}
