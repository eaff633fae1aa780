import { type Effects, effectCodes, misfit, readList } from '../../collections/effects.js';
import { each } from '../../collections/walk.js';
import { Pace, stepsFor, type Work } from '../../collections/work.js';
import { type Handle, nil } from '../../core/arena.js';
import type { Cursor } from '../../core/runs/cursor.js';
import { type ByteReader, type Bytes, lengthOf } from '../../protocol/bytes.js';
import type { Grid } from './grid.js';

/**
 * A `Table` that is loaded row by row has its columns, and the cells of each, in the order of `turns`, which says by
 * its handle when each key came first. This writes the effects that move whatever is then out of place.
 */
export function* dumpColumnOrder({ rows, columns }: Grid, turns: Int32Array, effects: Effects): Work<void> {
  const pace = new Pace();
  let lastColumn = 0;
  for (const column of each(columns.walk())) {
    const isMoved = turns[column] < lastColumn;
    if (isMoved) effects.start(effectCodes.orderColumn).bytes(columns.spellingOf(column)).list([]);
    lastColumn = isMoved ? Number.POSITIVE_INFINITY : turns[column];
    /** A row that is in place, and then rows that must follow it. */
    let chain: Bytes[] = [];
    const flush = (): void => {
      if (chain.length > 0)
        effects.start(effectCodes.placeCells).bytes(columns.spellingOf(column)).list(chain);
      chain = [];
    };
    let latest = 0;
    let previous = nil;
    for (const listing = columns.members.first(column); !listing.done; listing.next()) {
      const row = listing.number(0);
      const spelling = turns[row] < latest ? rows.spellingOf(row) : undefined;
      if (spelling === undefined) flush();
      else if (chain.length === 0) chain.push(rows.spellingOf(previous), spelling);
      else chain.push(spelling);
      latest = Math.max(latest, turns[row]);
      previous = row;
      if (!pace.due(spelling === undefined ? 0.25 : stepsFor(lengthOf(spelling)))) continue;
      flush();
      yield;
    }
    flush();
  }
}

/** Applies an `orderColumn` or a `placeCells` effect. */
export function applyColumnOrder(grid: Grid, code: number, reader: ByteReader): void {
  const { members } = grid.columns;
  const column = grid.columns.find(reader.sized());
  const rows = readList(reader).map((spelling) => grid.rows.find(spelling));
  const cellOf = (row: Handle): Cursor => {
    const cell = grid.cellAt(row, column);
    if (cell === undefined) throw misfit(code);
    return cell;
  };
  if (column === nil || grid.sorted) throw misfit(code);
  const toEnd = code === effectCodes.orderColumn;
  if (toEnd) grid.columns.moveToEnd(column);
  for (let at = toEnd ? 0 : 1; at < rows.length; at++) {
    if (rows[at] === rows[at - 1]) throw misfit(code);
    const cell = cellOf(rows[at]);
    const before = toEnd ? undefined : cellOf(rows[at - 1]);
    members.remove(grid.listingOf(cell));
    grid.list(cell, column, before && grid.listingOf(before).next());
  }
}
