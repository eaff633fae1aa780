import { noDeadline } from '../../collections/deadlines.js';
import { atItem, type Context } from '../../collections/handler.js';
import { Pace, stepsFor, type Work } from '../../collections/work.js';
import { nil } from '../../core/arena.js';
import { type Bytes, lengthOf, sameBytes } from '../../protocol/bytes.js';
import { retain } from '../../protocol/canonical.js';
import type { Merge } from '../../protocol/options.js';
import { checkMergeable, merged } from './merge.js';
import type { Table } from './table.js';

/** A cell to write, with its row and column the way that the table stores them. */
export interface Cell {
  readonly row: Bytes;
  readonly column: Bytes;
  readonly value: Bytes;
}

/** How a command writes its cells. */
export interface Writing {
  readonly merge: Merge;
  readonly deadlineMs: number;
  readonly context: Context;
}

/** What a cell held before it was written. */
interface Previous extends Cell {
  readonly deadlineMs: number;
}

/** Writes one cell, and returns what it held. */
export function putCell(
  table: Table,
  { row, column, value }: Cell,
  { merge, deadlineMs, context }: Writing,
): Previous | undefined {
  const cell = table.findCell(row, column);
  if (cell === nil) {
    table.putCell(row, column, value, deadlineMs);
    return undefined;
  }
  const previous = {
    row,
    column,
    value: retain(table.valueIn(cell)),
    deadlineMs: table.deadlines.deadlineOf(cell),
  };
  // When very many cells expire together, one may be overdue and not yet gone. Its value must not live on.
  const overdue = previous.deadlineMs !== noDeadline && previous.deadlineMs <= context.nowMs();
  const result = overdue ? value : merged(merge, previous.value, value);
  if (result !== undefined) table.putCell(row, column, result, deadlineMs);
  return previous;
}

/**
 * Writes cells, and returns whether the table differs afterwards. A list may name a cell twice and
 * put back what it held, so until a cell is added, the old values are kept to be compared.
 */
export function* putCells(table: Table, cells: readonly Cell[], writing: Writing): Work<boolean> {
  const { merge, deadlineMs, context } = writing;
  const pace = new Pace(table.effort);
  const { size } = table;
  const overwritten: Previous[] = [];
  for (let at = 0; at < cells.length; at++) {
    const cell = cells[at];
    try {
      if (merge === 'replace' && table.size > size) {
        table.putCell(cell.row, cell.column, cell.value, deadlineMs);
      } else {
        const previous = putCell(table, cell, writing);
        if (previous !== undefined && table.size === size) overwritten.push(previous);
      }
    } catch (error) {
      throw atItem(error, 'cells', at);
    }
    if (pace.due(stepsOf(cell))) yield;
  }
  if (table.size > size) return true;
  const seen = new Set<number>();
  for (const previous of overwritten) {
    const cell = table.findCell(previous.row, previous.column);
    if (!seen.has(cell) && differs(table, previous)) return true;
    seen.add(cell);
    if (pace.due()) yield;
  }
  context.cancelledOut();
  return false;
}

/** Writes every cell of `source`, and returns whether anything changed. */
export function* putTable(table: Table, source: Table, transposed: boolean, writing: Writing): Work<boolean> {
  const pace = new Pace(table.effort);
  const [rows, columns] = transposed ? [source.columns, source.rows] : [source.rows, source.columns];
  const { first, next } = source.records();
  let changed = false;
  for (let record = first; record !== nil; record = next(record)) {
    const cell = {
      row: rows.spellingIn(record),
      column: columns.spellingIn(record),
      value: source.valueIn(record),
    };
    checkMergeable(writing.merge, cell.value);
    const previous = putCell(table, cell, writing);
    changed ||= previous === undefined || differs(table, previous);
    if (pace.due(stepsOf(cell))) yield;
  }
  return changed;
}

function stepsOf({ row, column, value }: Cell): number {
  return stepsFor(lengthOf(row) + lengthOf(column) + lengthOf(value));
}

function differs(table: Table, { row, column, value, deadlineMs }: Previous): boolean {
  const cell = table.findCell(row, column);
  return !sameBytes(table.valueIn(cell), value) || table.deadlines.deadlineOf(cell) !== deadlineMs;
}
