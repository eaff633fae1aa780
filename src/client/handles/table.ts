import type { Kind } from '../../kinds/registry.js';
import { foldCase } from '../../protocol/case-fold.js';
import type { Json } from '../../protocol/json.js';
import type { EquivalenceOption, TableOptions } from '../../protocol/options.js';
import { compilePointer } from '../../protocol/pointer.js';
import type { ViewOrder } from '../live/live-view.js';
import type { Command, Fields, Quiet, Range, ReadOptions, WriteOptions, WriteOptionsWith } from '../types.js';
import { type Named, nameOf, StructureHandle } from './structure.js';

/** What the items reads of a TreeTable also take. */
interface TableListing<Key> extends Pick<Fields<'table', 'row'>, 'descending'> {
  /** Bounds the first key of each item. */
  readonly range?: Range<Key> | { readonly prefix: string };
}

/** A row or column of any table may be listed by value. `range` then bounds the value. */
type LineListing<Key, Value> =
  (TableListing<Key> & { readonly byValue?: false }) | (TableListing<Value> & { readonly byValue: true });

export interface TableViews<Row, Column, Value> {
  row: { fields: LineListing<Column, Value> & { readonly row: Row }; item: [Column, Value] };
  column: { fields: LineListing<Row, Value> & { readonly column: Column }; item: [Row, Value] };
  cellSet: { fields: TableListing<Row>; item: [Row, Column, Value] };
  values: { fields: TableListing<Row>; item: Value };
  rowKeySet: { fields: TableListing<Row>; item: Row };
  columnKeySet: { fields: TableListing<Column>; item: Column };
  rowMap: { fields: TableListing<Row>; item: [Row, [Column, Value][]] };
  columnMap: { fields: TableListing<Column>; item: [Column, [Row, Value][]] };
}

type CellKeys<Row, Column> = { readonly row: Row; readonly column: Column };
type ListingDirection = Pick<TableListing<never>, 'descending'>;
type RowSearch<Row> = { fields: { readonly row: Row }; item: Row | null };

export interface TableReads<Row, Column, Value> {
  get: { fields: CellKeys<Row, Column>; item: Value | null };
  rank: { fields: CellKeys<Row, Column> & ListingDirection; item: number | null };
  contains: { fields: CellKeys<Row, Column>; item: boolean };
  containsRow: { fields: { readonly row: Row }; item: boolean };
  containsColumn: { fields: { readonly column: Column }; item: boolean };
  containsValue: { fields: { readonly value: Value }; item: boolean };
  firstRow: { item: Row | null };
  lastRow: { item: Row | null };
  floorRow: RowSearch<Row>;
  ceilingRow: RowSearch<Row>;
  lowerRow: RowSearch<Row>;
  higherRow: RowSearch<Row>;
}

type CellOptions = WriteOptionsWith<'table', 'put', 'merge' | 'ttlMs' | 'keepTtl'>;
type RowOptions = Omit<CellOptions, 'merge'>;
type ListOptions<Key> = ReadOptions & TableListing<Key>;

/** How many keys lead each item of a view; 0 where the item is itself the key. A value has none to sort by. */
const leadingKeys: Readonly<Record<string, number | 'none'>> = {
  row: 1,
  column: 1,
  cellSet: 2,
  values: 'none',
  rowKeySet: 0,
  columnKeySet: 0,
  rowMap: 1,
  columnMap: 1,
} satisfies Record<keyof TableViews<Json, Json, Json>, number | 'none'>;

/** One value for each pair of a row and a column. */
export class Table<Row = Json, Column = Json, Value = Json> extends StructureHandle<
  TableViews<Row, Column, Value>,
  TableReads<Row, Column, Value>
> {
  protected readonly family = 'table';

  /** Answers false if the same structure exists. */
  create(kind: Kind<'table'> = 'Table', options?: Partial<TableOptions> & WriteOptions): Promise<boolean> {
    return this.createAs(kind, options);
  }

  /** The same table with rows and columns swapped. */
  transposed(): Table<Column, Row, Value> {
    return new Table(this.connection, this.name, { ...this.scope, transposed: !this.scope?.transposed });
  }

  /** Answers the previous value. */
  put(row: Row, column: Column, value: Value, options?: CellOptions): Promise<Value | null> {
    return this.run({ op: 'put', name: this.name, row, column, value }, options);
  }

  /** Answers whether anything changed. */
  putAll(cells: readonly (readonly [Row, Column, Value])[], options?: CellOptions): Promise<boolean> {
    return this.run({ op: 'putAll', name: this.name, cells }, options);
  }

  /** Writes every cell of another table, and answers whether anything changed. */
  putFrom(other: Named, options?: CellOptions): Promise<boolean> {
    return this.run({ op: 'putAll', name: this.name, from: nameOf(other) }, options);
  }

  get(row: Row, column: Column, options?: ReadOptions): Promise<Value | null> {
    return this.run({ op: 'get', name: this.name, row, column }, options);
  }

  /** Answers the value removed. */
  remove(row: Row, column: Column, options?: WriteOptions): Promise<Value | null> {
    return this.run({ op: 'remove', name: this.name, row, column }, options);
  }

  removeRow(row: Row, options: WriteOptions & Quiet): Promise<number>;
  removeRow(row: Row, options?: WriteOptions): Promise<[Column, Value][]>;
  removeRow(row: Row, options?: WriteOptions): Promise<unknown> {
    return this.run({ op: 'removeRow', name: this.name, row }, options);
  }

  /** Makes the row hold just these pairs, and answers the old ones. */
  replaceRow(
    row: Row,
    entries: readonly (readonly [Column, Value])[],
    options: RowOptions & Quiet,
  ): Promise<number>;
  replaceRow(
    row: Row,
    entries: readonly (readonly [Column, Value])[],
    options?: RowOptions,
  ): Promise<[Column, Value][]>;
  replaceRow(
    row: Row,
    entries: readonly (readonly [Column, Value])[],
    options?: RowOptions,
  ): Promise<unknown> {
    return this.run({ op: 'replaceRow', name: this.name, row, entries }, options);
  }

  removeColumn(column: Column, options: WriteOptions & Quiet): Promise<number>;
  removeColumn(column: Column, options?: WriteOptions): Promise<[Row, Value][]>;
  removeColumn(column: Column, options?: WriteOptions): Promise<unknown> {
    return this.run({ op: 'removeColumn', name: this.name, column }, options);
  }

  contains(row: Row, column: Column, options?: ReadOptions): Promise<boolean> {
    return this.run({ op: 'contains', name: this.name, row, column }, options);
  }

  /** Milliseconds until the cell expires; null if it is absent, or has no deadline. */
  ttl(row: Row, column: Column, options?: ReadOptions): Promise<number | null> {
    return this.run({ op: 'ttl', name: this.name, row, column }, options);
  }

  containsRow(row: Row, options?: ReadOptions): Promise<boolean> {
    return this.run({ op: 'containsRow', name: this.name, row }, options);
  }

  containsColumn(column: Column, options?: ReadOptions): Promise<boolean> {
    return this.run({ op: 'containsColumn', name: this.name, column }, options);
  }

  containsValue(value: Value, options?: ReadOptions): Promise<boolean> {
    return this.run({ op: 'containsValue', name: this.name, value }, options);
  }

  row(row: Row, options?: ReadOptions & LineListing<Column, Value>): Promise<[Column, Value][]> {
    return this.run({ op: 'row', name: this.name, row }, options);
  }

  column(column: Column, options?: ReadOptions & LineListing<Row, Value>): Promise<[Row, Value][]> {
    return this.run({ op: 'column', name: this.name, column }, options);
  }

  /** The cell's place, from 0, in its column listed by value; null if there is no such cell. */
  rank(row: Row, column: Column, options?: ReadOptions & ListingDirection): Promise<number | null> {
    return this.run({ op: 'rank', name: this.name, row, column }, options);
  }

  cellSet(options?: ListOptions<Row>): Promise<[Row, Column, Value][]> {
    return this.run({ op: 'cellSet', name: this.name }, options);
  }

  values(options?: ListOptions<Row>): Promise<Value[]> {
    return this.run({ op: 'values', name: this.name }, options);
  }

  rowKeySet(options?: ListOptions<Row>): Promise<Row[]> {
    return this.run({ op: 'rowKeySet', name: this.name }, options);
  }

  columnKeySet(options?: ListOptions<Column>): Promise<Column[]> {
    return this.run({ op: 'columnKeySet', name: this.name }, options);
  }

  rowMap(options?: ListOptions<Row>): Promise<[Row, [Column, Value][]][]> {
    return this.run({ op: 'rowMap', name: this.name }, options);
  }

  columnMap(options?: ListOptions<Column>): Promise<[Column, [Row, Value][]][]> {
    return this.run({ op: 'columnMap', name: this.name }, options);
  }

  /** TreeTable only, like the methods below. */
  firstRow(options?: ReadOptions): Promise<Row | null> {
    return this.run({ op: 'firstRow', name: this.name }, options);
  }

  lastRow(options?: ReadOptions): Promise<Row | null> {
    return this.run({ op: 'lastRow', name: this.name }, options);
  }

  /** The greatest row key at or below the given one. */
  floorRow(row: Row, options?: ReadOptions): Promise<Row | null> {
    return this.run({ op: 'floorRow', name: this.name, row }, options);
  }

  /** The least row key at or above the given one. */
  ceilingRow(row: Row, options?: ReadOptions): Promise<Row | null> {
    return this.run({ op: 'ceilingRow', name: this.name, row }, options);
  }

  lowerRow(row: Row, options?: ReadOptions): Promise<Row | null> {
    return this.run({ op: 'lowerRow', name: this.name, row }, options);
  }

  higherRow(row: Row, options?: ReadOptions): Promise<Row | null> {
    return this.run({ op: 'higherRow', name: this.name, row }, options);
  }

  protected orderOf(view: Command): ViewOrder {
    if (view.byValue === true) return {};
    const keys = leadingKeys[view.op];
    if (keys === 'none') {
      const standIn = { op: 'cellSet', itemOf: (cell: Json) => (cell as Json[])[2] };
      return { ...this.orderOf({ ...view, op: standIn.op }), standIn };
    }
    return {
      sortOrderOf({ kind, options }) {
        if (kind !== 'TreeTable') return undefined;
        const partOf = comparedPart(options.keyEquivalence);
        const keyOf = keys === 0 ? partOf : (item: Json) => (item as Json[]).slice(0, keys).map(partOf);
        return { keyOf, descending: view.descending === true };
      },
    };
  }
}

function comparedPart(equivalence: EquivalenceOption): (key: Json) => Json {
  if (equivalence === 'exact') return (key) => key;
  if (equivalence === 'caseInsensitive') return (key) => (typeof key === 'string' ? foldCase(key) : key);
  const partOf = compilePointer(equivalence.path);
  return (key) => partOf(key) ?? null;
}
