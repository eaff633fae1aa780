import type { Collection } from '../../collections/collection.js';
import { noDeadline } from '../../collections/deadlines.js';
import { type Effects, effectCodes, misfit } from '../../collections/effects.js';
import { KeyedCollection } from '../../collections/keyed/keyed-collection.js';
import type { Range } from '../../collections/ranges/range.js';
import type { Axis, Cause, Follower } from '../../collections/view.js';
import { each, mapWalk, type Walk } from '../../collections/walk.js';
import { finish, Pace, stepsFor, type Work } from '../../collections/work.js';
import { type Arena, type Handle, nil } from '../../core/arena.js';
import type { Hasher } from '../../core/hash.js';
import { jsonIn } from '../../core/packing/field-reader.js';
import { Packer } from '../../core/packing/packer.js';
import type { Cursor } from '../../core/runs/cursor.js';
import type { Item } from '../../core/runs/item.js';
import type { Sequences } from '../../core/runs/sequences.js';
import { type ByteReader, type Bytes, lengthOf, sameBytes } from '../../protocol/bytes.js';
import type { DefinitionOf, TableOptions } from '../../protocol/options.js';
import { CellLoader } from './cell-loading.js';
import { applyColumnOrder } from './column-order.js';
import type { tableKinds } from './commands.js';
import { dumpTable } from './dump.js';
import { columnOf, Grid, leadingFields } from './grid.js';
import { TableLines } from './lines.js';
import { placeByValue, Ranking } from './ranking.js';

type TableDefinition = DefinitionOf<(typeof tableKinds)[number], TableOptions>;

const built = new Packer();

/**
 * Both table kinds. A `Table` keeps keys, and the cells of each, in the order they were added. A `TreeTable` sorts
 * both. Either finds a cell in O(1), and adds or removes one in O(log n). Null is refused by the commands.
 */
export class Table extends KeyedCollection<TableDefinition> {
  readonly isSorted: boolean;
  readonly rows: TableLines;
  readonly columns: TableLines;
  readonly ranking: Ranking | undefined;
  protected readonly entries: Sequences;
  private readonly grid: Grid;

  constructor(definition: TableDefinition, arena: Arena, hasher: Hasher) {
    super(definition, arena, hasher, leadingFields(definition.kind === 'TreeTable'));
    this.isSorted = definition.kind === 'TreeTable';
    this.grid = new Grid(arena, hasher, this.keyEquivalence, this.isSorted, this.valueField + 1);
    this.rows = new TableLines(this.grid, 0);
    this.columns = new TableLines(this.grid, 1);
    this.entries = this.grid.rows.members;
    this.ranking = definition.options.rankValues ? new Ranking(arena, hasher) : undefined;
  }

  override get isBare(): boolean {
    return this.ranking === undefined && super.isBare;
  }

  lines(axis: Axis): TableLines {
    return axis === 0 ? this.rows : this.columns;
  }

  records(): Walk<Cursor> {
    return this.rows.cellsOfAll(undefined, false);
  }

  findCell(row: Bytes, column: Bytes): Cursor | undefined {
    return this.grid.cellAt(this.rows.keys.find(row), this.columns.keys.find(column));
  }

  findIdentities(row: Bytes, column: Bytes): Cursor | undefined {
    return this.grid.cellAt(this.rows.keys.findIdentity(row), this.columns.keys.findIdentity(column));
  }

  /** By value, the cells of a column whose values are within `range`. The table must have its `ranking`. */
  rankedCells(identity: Bytes, range: Range | undefined, reversed: boolean): Walk<Cursor> {
    const column = this.columns.keys.findIdentity(identity);
    const rows = (this.ranking as Ranking).rowsOf(column, range, reversed);
    return mapWalk(rows, (row) => this.grid.cellAt(row, column) as Cursor);
  }

  /** Writes a cell, which keeps its place if it exists. Whoever has found it already passes it as `held`. */
  putCell(row: Bytes, column: Bytes, value: Bytes, deadlineMs: number, held?: Cursor): boolean {
    const changed =
      held === undefined
        ? this.write(this.rows.keys.ensure(row), this.columns.keys.ensure(column), value, deadlineMs)
        : this.rewrite(held, value, deadlineMs);
    if (changed)
      this.effects?.start(effectCodes.putCell).bytes(row).bytes(column).bytes(value).number(deadlineMs);
    return changed;
  }

  /** Writes cells that `CellPacker` packed along an axis, with no deadlines. They are checked as they are read. */
  putCells(axis: Axis, body: Bytes): void {
    const { grid, isBare } = this;
    let changed = false;
    const added = new CellLoader(grid, axis, body).load(isBare, (row, column, value) => {
      if (isBare && grid.cellAt(row, column) === undefined) this.addBare(row, column, value);
      else if (!this.write(row, column, jsonIn(value), noDeadline)) return;
      changed = true;
    });
    this.countAdded(added);
    if (changed || added > 0) this.effects?.start(effectCodes.putCells).number(axis).bytes(body);
  }

  removeCell(cell: Cursor): void {
    this.effects
      ?.start(effectCodes.removeCell)
      .bytes(this.rows.spellingIn(cell))
      .bytes(this.columns.spellingIn(cell));
    this.remove(cell, 'value');
  }

  /** Removes a row or a column. */
  *removeLine(axis: Axis, spelling: Bytes): Work<void> {
    const lines = this.lines(axis);
    const key = lines.keys.find(spelling);
    if (key === nil) return;
    const pace = new Pace(this.effort);
    // From the end, nothing has to move up; but views hear of the cells in their order.
    const reversed = this.audience === undefined;
    for (let left = lines.keys.countOf(key); left > 0; left--) {
      this.remove(lines.cellsOf(key, undefined, reversed).current as Cursor, 'value');
      if (pace.due()) yield;
    }
    this.effects?.start(effectCodes.removeLine).number(axis).bytes(spelling);
  }

  dump(effects: Effects): Work<void> {
    return dumpTable(this, this.grid, effects);
  }

  /** Values are compared exactly: a table's value equivalence is only for `containsValue`. */
  *equals(other: Collection): Work<boolean> {
    if (!(other instanceof Table) || !this.comparesLike(other) || other.size !== this.size) return false;
    const pace = new Pace(this.effort);
    for (const cell of each(this.records())) {
      const twin = other.findCell(this.rows.spellingIn(cell), this.columns.spellingIn(cell));
      const value = this.packedValueIn(cell);
      if (twin === undefined || !sameBytes(value, other.packedValueIn(twin))) return false;
      if (pace.due(stepsFor(lengthOf(value)))) yield;
    }
    return true;
  }

  protected applyOwn(code: number, reader: ByteReader): void {
    switch (code) {
      case effectCodes.putCells:
        this.putCells(readAxis(reader), reader.sized());
        break;
      case effectCodes.putCell: {
        const [row, column] = [reader.sized(), reader.sized()];
        this.putCell(row, column, reader.sized(), reader.varint());
        this.lastWritten = () => this.findCell(row, column);
        break;
      }
      case effectCodes.removeCell: {
        const cell = this.findCell(reader.sized(), reader.sized());
        if (cell === undefined) throw misfit(code);
        this.removeCell(cell);
        break;
      }
      case effectCodes.removeLine:
        finish(this.removeLine(readAxis(reader), reader.sized()));
        break;
      case effectCodes.orderColumn:
      case effectCodes.placeCells:
        applyColumnOrder(this.grid, code, reader);
        break;
      default:
        throw misfit(code);
    }
  }

  protected followersOf(cell: Item): readonly Follower[] | undefined {
    return this.audience?.ofPoint(this.rows.placeIn(cell), this.columns.placeIn(cell));
  }

  protected holderOf(): Handle {
    return nil;
  }

  protected evict(cell: Cursor): void {
    this.remove(cell, 'expiry');
  }

  private write(row: Handle, column: Handle, value: Bytes, deadlineMs: number): boolean {
    const { grid } = this;
    const held = grid.cellAt(row, column);
    if (held !== undefined) return this.rewrite(held, value, deadlineMs);
    const place = grid.placeFor(row, column);
    this.admit(place, grid.lead(built.reset(), column), value, deadlineMs, 'value');
    grid.list(place, column);
    this.rerank(row, column, undefined, value);
    return true;
  }

  private rewrite(cell: Cursor, value: Bytes, deadlineMs: number): boolean {
    const old = this.ranking && this.valueIn(cell);
    const changed = this.overwrite(cell, value, deadlineMs, 'value');
    if (old !== undefined && !sameBytes(old, value)) this.rerank(cell.sequence, columnOf(cell), old, value);
    return changed;
  }

  private rerank(row: Handle, column: Handle, old: Bytes | undefined, value: Bytes | undefined): void {
    const { ranking } = this;
    if (ranking === undefined) return;
    const spelling = this.rows.keys.spellingOf(row);
    if (value !== undefined) ranking.add(column, row, placeByValue(value, spelling));
    if (old !== undefined) ranking.remove(column, placeByValue(old, spelling));
  }

  private addBare(row: Handle, column: Handle, packedValue: Bytes): void {
    const place = this.grid.placeFor(row, column);
    this.entries.insert(place, this.grid.lead(built.reset(), column).fields(packedValue));
    this.grid.list(place, column);
    this.countAdded();
  }

  private remove(cell: Cursor, cause: Cause): void {
    const { rows, columns } = this.grid;
    const column = columnOf(cell);
    const listing = this.grid.listingOf(cell);
    if (this.ranking !== undefined) this.rerank(cell.sequence, column, this.valueIn(cell), undefined);
    this.dismiss(cell, cause);
    columns.members.remove(listing);
    rows.removeIfUnused(cell.sequence);
    columns.removeIfUnused(column);
  }
}

function readAxis(reader: ByteReader): Axis {
  return reader.varint() === 0 ? 0 : 1;
}
