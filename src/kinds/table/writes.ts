import { noDeadline } from '../../collections/deadlines.js';
import { atItem, type Context, deadlineOver, type Timing } from '../../collections/handler.js';
import { packed, type Tuples } from '../../collections/keyed/tuples.js';
import { checkMergeable, merged } from '../../collections/merge.js';
import type { Axis } from '../../collections/view.js';
import { each } from '../../collections/walk.js';
import { Pace, stepsFor, type Work } from '../../collections/work.js';
import { jsonIn } from '../../core/packing/field-reader.js';
import type { Cursor } from '../../core/runs/cursor.js';
import { type Bytes, lengthOf, sameBytes, textOf } from '../../protocol/bytes.js';
import { canonical } from '../../protocol/canonical.js';
import { invalid, type ManymapError } from '../../protocol/errors.js';
import type { Merge } from '../../protocol/options.js';
import { CellPacker, packedCellsIn } from './cell-packing.js';
import { columnOf } from './grid.js';
import type { Table } from './table.js';

/** A cell to write, with its row and column the way that the table stores them. */
export interface CellWrite {
  readonly row: Bytes;
  readonly column: Bytes;
  readonly value: Bytes;
}

/** How a command writes its cells. */
export interface CellWriting extends Timing {
  readonly merge: Merge;
  readonly context: Context;
}

/** What a cell held before it was written. */
interface Previous extends CellWrite {
  readonly deadlineMs: number;
}

/** The cells of one command, packed in parts. Their first keys are on `axis`. */
export interface PackedCells {
  readonly axis: Axis;
  readonly parts: Iterable<PackedPart>;
}

interface PackedPart {
  readonly body: Bytes;
  readonly count: number;
}

const packer = new CellPacker();

export function nullRefused(part: number): ManymapError {
  return invalid(`${['row', 'column', 'value'][part]} is null, which a table cannot store`);
}

/** Checks and packs `[row, column, value]` triples. */
export function packCells(cells: Tuples, transposed: boolean, merge: Merge): PackedCells {
  const parts = packed(() => partsOf(cells, merge), merge !== 'sum' && cells.arePlain);
  return { axis: transposed ? 1 : 0, parts };
}

function* partsOf(cells: Tuples, merge: Merge): Generator<PackedPart> {
  const { groups } = packer;
  let at = 0;
  packer.reset();
  try {
    for (; at < cells.length; at++) {
      for (let part = 0; part < 3; part++) if (cells.isNull(at, part)) throw nullRefused(part);
      if (!cells.continues(at) || packer.isLineFull) {
        if (packer.isFull) {
          yield { count: groups.items, body: packer.take() };
          packer.reset();
        }
        cells.packKey(groups, at, 0, 'row');
        groups.openGroup();
      }
      if (packer.startCell(cells.nameOf(at, 1))) cells.packKey(packer.crossings, at, 1, 'column');
      cells.packValue(groups, at, 2);
      groups.countItem();
      if (merge === 'sum') checkMergeable(merge, canonical(cells.partOf(at, 2)));
    }
  } catch (error) {
    throw atItem(error, 'cells', at);
  }
  if (groups.items > 0) yield { count: groups.items, body: packer.take() };
}

/** Writes one cell, and returns what it held. */
export function putCell(
  table: Table,
  { row, column, value }: CellWrite,
  writing: CellWriting,
): Previous | undefined {
  const { merge, deadlineMs, context } = writing;
  const cell = table.findCell(row, column);
  if (cell === undefined) {
    table.putCell(row, column, value, deadlineMs);
    return undefined;
  }
  const previous = { row, column, value: table.valueIn(cell), deadlineMs: table.deadlines.deadlineOf(cell) };
  // When very many cells expire together, one may be overdue and not yet gone. Its value must not live on.
  const overdue = previous.deadlineMs !== noDeadline && previous.deadlineMs <= context.nowMs();
  const result = overdue ? value : merged(merge, previous.value, value);
  if (result !== undefined)
    table.putCell(
      row,
      column,
      result,
      overdue ? deadlineMs : deadlineOver(previous.deadlineMs, writing),
      cell,
    );
  return previous;
}

/**
 * Writes cells, and returns whether the table differs afterwards. A list may name a cell twice and put back what it
 * held, so until a cell is added, the old values are kept to be compared. After that, parts can go in whole.
 */
export function* putCells(table: Table, { axis, parts }: PackedCells, writing: CellWriting): Work<boolean> {
  const { merge, deadlineMs, context } = writing;
  const pace = new Pace(table.effort);
  const { size } = table;
  const overwritten: Previous[] = [];
  const grows = (body: Bytes): boolean => {
    if (table.size > size) return true;
    const [{ row, column }] = cellsIn(axis, body);
    return table.findCell(row, column) === undefined;
  };
  let at = 0;
  for (const { body, count } of parts) {
    if (merge === 'replace' && deadlineMs === noDeadline && !writing.keepTtl && grows(body)) {
      table.putCells(axis, body);
      at += count;
      if (pace.due(count)) yield;
      continue;
    }
    for (const cell of cellsIn(axis, body)) {
      try {
        const previous = putCell(table, cell, writing);
        if (previous !== undefined && table.size === size) overwritten.push(previous);
      } catch (error) {
        throw atItem(error, 'cells', at);
      }
      at++;
      if (pace.due(stepsOf(cell))) yield;
    }
  }
  if (table.size > size) return true;
  const seen = new Set<string>();
  for (const previous of overwritten) {
    const cell = table.findCell(previous.row, previous.column) as Cursor;
    const name = `${cell.sequence} ${columnOf(cell)}`;
    if (!seen.has(name) && differs(table, previous)) return true;
    seen.add(name);
    if (pace.due()) yield;
  }
  context.cancelledOut();
  return false;
}

/** Writes every cell of `source`, and returns whether anything changed. */
export function* putTable(
  table: Table,
  source: Table,
  transposed: boolean,
  writing: CellWriting,
): Work<boolean> {
  const pace = new Pace(table.effort);
  const [rows, columns] = transposed ? [source.columns, source.rows] : [source.rows, source.columns];
  let changed = false;
  for (const held of each(source.records())) {
    const cell = {
      row: rows.spellingIn(held),
      column: columns.spellingIn(held),
      value: source.valueIn(held),
    };
    checkMergeable(writing.merge, cell.value);
    const previous = putCell(table, cell, writing);
    changed ||= previous === undefined || differs(table, previous);
    if (pace.due(stepsOf(cell))) yield;
  }
  return changed;
}

/** Makes a row or column hold just these cells. They are written before the others go, so that the line keeps its place. */
export function* replaceLine(
  table: Table,
  axis: Axis,
  identity: Bytes,
  given: readonly CellWrite[],
  writing: CellWriting,
): Work<void> {
  const pace = new Pace(table.effort);
  // A key that is named twice has its first place and spelling, and its last value.
  const cells = new Map<string, CellWrite>();
  for (const cell of given) {
    const name = textOf(table.keyEquivalence.identity(axis === 0 ? cell.column : cell.row), 'latin1');
    cells.set(name, { ...(cells.get(name) ?? cell), value: cell.value });
    if (pace.due()) yield;
  }
  for (const cell of cells.values()) {
    putCell(table, cell, writing);
    if (pace.due(stepsOf(cell))) yield;
  }
  const [lines, crossings] = [table.lines(axis), table.lines(axis === 0 ? 1 : 0)];
  const key = lines.keys.findIdentity(identity);
  for (let index = 0, surplus = lines.keys.countOf(key) - cells.size; surplus > 0; ) {
    const walk = lines.cellsOf(key, undefined, false);
    walk.skip?.(index);
    const cell = walk.current as Cursor;
    if (cells.has(textOf(crossings.keys.identityOf(crossings.keyOf(cell)), 'latin1'))) {
      index++;
    } else {
      table.removeCell(cell);
      surplus--;
    }
    if (pace.due(2)) yield;
  }
}

function* cellsIn(axis: Axis, body: Bytes): Iterable<CellWrite> {
  for (const cell of packedCellsIn(body))
    yield { row: jsonIn(cell[axis]), column: jsonIn(cell[1 - axis]), value: jsonIn(cell[2]) };
}

function stepsOf({ row, column, value }: CellWrite): number {
  return stepsFor(lengthOf(row) + lengthOf(column) + lengthOf(value));
}

function differs(table: Table, { row, column, value, deadlineMs }: Previous): boolean {
  const cell = table.findCell(row, column) as Cursor;
  return !sameBytes(table.valueIn(cell), value) || table.deadlines.deadlineOf(cell) !== deadlineMs;
}
