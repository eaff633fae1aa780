import type { Equivalence } from '../../collections/equivalence.js';
import { Keys } from '../../collections/keyed/keys.js';
import { type Arena, type Handle, nil } from '../../core/arena.js';
import type { Hasher } from '../../core/hash.js';
import { Packer } from '../../core/packing/packer.js';
import type { Cursor } from '../../core/runs/cursor.js';
import type { Item } from '../../core/runs/item.js';
import { mostSlots } from '../../core/runs/run-tree.js';
import type { Bytes } from '../../protocol/bytes.js';

/** A cell starts with its column. Where columns are not sorted, it goes on with the run of the column that lists it. */
const columnField = 0;
const listingField = 1;

const sought = new Packer();
const built = new Packer();

export function leadingFields(sorted: boolean): number {
  return sorted ? 1 : 2;
}

export function columnOf(cell: Item): Handle {
  return cell.number(columnField);
}

/**
 * Where a table's cells lie. Each row and column key is stored once, and is known elsewhere by its handle. A row is the
 * sequence of its cells. A column only lists its rows, in an order of its own.
 */
export class Grid {
  readonly rows: Keys;
  readonly columns: Keys;

  /** `fields` counts all of a cell's. */
  constructor(
    arena: Arena,
    hasher: Hasher,
    equivalence: Equivalence,
    readonly sorted: boolean,
    fields: number,
  ) {
    // Until its tree has a second level, a sorted row is searched as fast as an index would be.
    const ofRows = sorted
      ? {
          fields,
          indexedFromRuns: mostSlots,
          sortKeyOf: (cell: Item) => this.columns.placeOf(columnOf(cell)),
        }
      : { fields, indexedFromRuns: 4 };
    const ofColumns = sorted
      ? { fields: 1, sortKeyOf: (row: Item) => this.rows.placeOf(row.number(0)) }
      : {
          fields: 1,
          moved: (row: Item, run: Handle) => this.cellListed(row).setWideNumber(listingField, run),
        };
    this.rows = new Keys(arena, hasher, equivalence, ofRows, sorted);
    this.columns = new Keys(arena, hasher, equivalence, ofColumns, sorted);
  }

  cellAt(row: Handle, column: Handle): Cursor | undefined {
    if (this.columns.countOf(column) === 0) return undefined;
    return this.search(row, column);
  }

  /** The cell that an item of a column stands for. */
  cellListed(listing: Item): Cursor {
    return this.search(listing.number(0), listing.sequence) as Cursor;
  }

  /** The item of its column that stands for a cell. */
  listingOf(cell: Item): Cursor {
    const { members } = this.columns;
    const row = sought.reset().number(cell.sequence);
    const listing = this.sorted
      ? members.find(columnOf(cell), row, () => this.rows.placeOf(cell.sequence))
      : members.findIn(columnOf(cell), cell.number(listingField), row);
    return listing as Cursor;
  }

  /** Where a new cell belongs in its row. */
  placeFor(row: Handle, column: Handle): Cursor {
    const { members } = this.rows;
    return this.sorted ? members.seekFromEnd(row, this.columns.placeOf(column)) : members.end(row);
  }

  /** Packs the fields that a new cell starts with. */
  lead(out: Packer, column: Handle): Packer {
    return this.sorted ? out.number(column) : out.number(column).wideNumber(nil);
  }

  /** Lists a cell in its column, which must follow its coming into its row. */
  list(cell: Cursor, column: Handle, listing = this.placeInColumn(cell.sequence, column)): void {
    const { members } = this.columns;
    members.insert(listing, built.reset().number(cell.sequence));
    if (!this.sorted) cell.setWideNumber(listingField, listing.run);
  }

  private placeInColumn(row: Handle, column: Handle): Cursor {
    const { members } = this.columns;
    const isSought = this.sorted && members.countOf(column) > 0;
    return isSought ? members.seekFromEnd(column, this.rows.placeOf(row)) : members.end(column);
  }

  private search(row: Handle, column: Handle): Cursor | undefined {
    const field: Bytes = sought.reset().number(column);
    return this.rows.members.find(row, field, this.sorted ? () => this.columns.placeOf(column) : undefined);
  }
}
