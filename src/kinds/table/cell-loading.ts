import type { Axis } from '../../collections/view.js';
import { type Handle, nil } from '../../core/arena.js';
import { FieldReader } from '../../core/packing/field-reader.js';
import { Packer } from '../../core/packing/packer.js';
import { type Bytes, FormatError } from '../../protocol/bytes.js';
import { readCrossing, readCrossings } from './cell-packing.js';
import type { Grid } from './grid.js';

/** A column, with the new rows that it has yet to list, and the place in each that will name the listing's run. */
interface Waiting {
  readonly column: Handle;
  readonly rows: Handle[];
  readonly places: number[];
}

const cells = new Packer();

/**
 * Reads a `CellPacker`'s body into a grid, and gives each cell, with its packed value, to `put`.
 *
 * Loading and recovery are mostly new, short rows. If the table `isBare` and not sorted, each of those is written whole
 * instead, and each column then lists them all at once. Returns how many cells went in that way.
 */
export function loadCells(
  grid: Grid,
  axis: Axis,
  body: Bytes,
  isBare: boolean,
  put: (row: Handle, column: Handle, value: Bytes) => void,
): number {
  const [lines, across] = axis === 0 ? [grid.rows, grid.columns] : [grid.columns, grid.rows];
  const reader = new FieldReader(body);
  const crossings = readCrossings(reader);
  // A key is added when its first cell is, which gives keys their order.
  const keys = new Array<Handle>(crossings.length).fill(nil);
  const keyAt = (number: number): Handle => {
    keys[number] ||= across.ensurePacked(crossings[number]);
    return keys[number];
  };
  const wholeRows = isBare && axis === 0 && !grid.sorted ? new WholeRows(grid, crossings, keyAt) : undefined;
  while (!reader.done) {
    const line = lines.ensurePacked(reader.fields());
    const count = reader.number();
    if (count === 0) throw new FormatError('a stored line has no cells');
    if (wholeRows?.add(line, count, reader)) continue;
    wholeRows?.list();
    for (let left = count; left > 0; left--) {
      const crossing = keyAt(readCrossing(reader, crossings));
      put(axis === 0 ? line : crossing, axis === 0 ? crossing : line, reader.fields());
    }
  }
  wholeRows?.list();
  return wholeRows?.added ?? 0;
}

class WholeRows {
  added = 0;
  /** Two numbers may stand for one column, as `a` and `A` do where case is ignored. */
  private readonly byNumber: (Waiting | undefined)[] = [];
  private readonly byColumn = new Map<Handle, Waiting>();
  private waiting: Waiting[] = [];

  constructor(
    private readonly grid: Grid,
    private readonly crossings: readonly Bytes[],
    private readonly columnAt: (number: number) => Handle,
  ) {}

  /** Reads and writes the row's cells, if it is new, they fit its head, and no two share a column. */
  add(row: Handle, count: number, reader: FieldReader): boolean {
    const { grid } = this;
    const { members } = grid.rows;
    if (members.countOf(row) > 0) return false;
    const { at } = reader;
    const start = members.startOf(row);
    let read = 0;
    for (cells.reset(); read < count; read++) {
      const { column, rows, places } = this.waitingAt(readCrossing(reader, this.crossings));
      if (rows[rows.length - 1] === row) break;
      if (rows.length === 0) this.waiting.push(this.byColumn.get(column) as Waiting);
      rows.push(row);
      places.push(start + grid.lead(cells, column).end - 4);
      reader.copyField(cells);
    }
    if (read === count && members.hasRoom(row, count, cells.end)) {
      members.appendAll(row, cells);
      this.added += count;
      return true;
    }
    for (const { rows, places } of this.waiting) {
      if (rows[rows.length - 1] === row) places.length = --rows.length;
    }
    reader.at = at;
    return false;
  }

  list(): void {
    for (const { column, rows, places } of this.waiting) {
      this.grid.listAll(column, rows, places);
      rows.length = 0;
      places.length = 0;
    }
    this.waiting = [];
  }

  private waitingAt(number: number): Waiting {
    const known = this.byNumber[number];
    if (known !== undefined) return known;
    const column = this.columnAt(number);
    const waiting = this.byColumn.get(column) ?? { column, rows: [], places: [] };
    this.byColumn.set(column, waiting);
    this.byNumber[number] = waiting;
    return waiting;
  }
}
