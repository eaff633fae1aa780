import { noDeadline } from '../../collections/deadlines.js';
import { type Effects, effectCodes } from '../../collections/effects.js';
import type { KeyedCollection } from '../../collections/keyed/keyed-collection.js';
import { Pace, stepsFor, type Work } from '../../collections/work.js';
import { nil } from '../../core/arena.js';
import { lengthOf } from '../../protocol/bytes.js';
import { CellPacker } from './cell-packing.js';
import { dumpColumnOrder } from './column-order.js';
import type { Grid } from './grid.js';
import { TableLines } from './lines.js';

/**
 * Writes the effects that build a table. A sorted one goes along the axis that has more keys, so that most keys are
 * loaded in their order and need no search.
 */
export function* dumpTable(table: KeyedCollection, grid: Grid, effects: Effects): Work<void> {
  const axis = grid.sorted && grid.columns.size > grid.rows.size ? 1 : 0;
  const [lines, across] = [new TableLines(grid, axis), new TableLines(grid, axis === 0 ? 1 : 0)];
  const packer = new CellPacker();
  const { groups } = packer;
  const pace = new Pace();
  /** By its handle, when each key was first written, which is the order that loading gives it. */
  const turns = new Int32Array(grid.sorted ? 0 : table.arena.lastHandle + 1);
  let turn = 0;
  let line = nil;
  const flush = (): void => {
    if (groups.items > 0) effects.start(effectCodes.putCells).number(axis).bytes(packer.take());
    line = nil;
  };
  const timing = !table.deadlines.isEmpty;
  for (const walk = lines.cellsOfAll(undefined, false); walk.current !== undefined; walk.advance()) {
    const cell = walk.current;
    const [key, crossing] = [lines.keyOf(cell), across.keyOf(cell)];
    const value = table.packedValueIn(cell);
    if (!grid.sorted) {
      turns[key] ||= ++turn;
      turns[crossing] ||= ++turn;
    }
    if (timing && table.deadlines.deadlineOf(cell) !== noDeadline) {
      flush();
      const [row, column] = axis === 0 ? [lines, across] : [across, lines];
      effects.start(effectCodes.putCell).bytes(row.spellingIn(cell)).bytes(column.spellingIn(cell));
      table.dumpDeadline(effects.bytes(table.valueIn(cell)).number(noDeadline), cell);
    } else {
      if (key !== line || packer.isLineFull) {
        if (packer.isFull) flush();
        groups.fields(lines.keys.packedSpellingOf(key)).openGroup();
        line = key;
      }
      if (packer.startCell(crossing)) packer.crossings.fields(across.keys.packedSpellingOf(crossing));
      groups.fields(value).countItem();
    }
    if (pace.due(stepsFor(lengthOf(value)))) yield;
  }
  flush();
  if (!grid.sorted) yield* dumpColumnOrder(grid, turns, effects);
}
