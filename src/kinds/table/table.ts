import type { Collection } from '../../collections/collection.js';
import { noDeadline } from '../../collections/deadlines.js';
import { type Effects, effectCodes, misfit, readList } from '../../collections/effects.js';
import type { Walk } from '../../collections/items.js';
import { KeyedCollection } from '../../collections/keyed-collection.js';
import type { Axis, Follower } from '../../collections/view.js';
import { finish, Pace, stepsFor, type Work } from '../../collections/work.js';
import { type Arena, type Handle, nil } from '../../core/arena.js';
import { emptySlice } from '../../core/blob.js';
import type { Hasher } from '../../core/hash.js';
import { HashIndex } from '../../core/hash-index.js';
import { type ByteReader, type Bytes, lengthOf, sameBytes } from '../../protocol/bytes.js';
import type { DefinitionOf, KeyedOptions } from '../../protocol/options.js';
import type { tableKinds } from './commands.js';
import { cellLayout, Lines } from './lines.js';

type TableDefinition = DefinitionOf<(typeof tableKinds)[number], KeyedOptions>;

/**
 * Both table kinds. Rows and columns are the same thing twice, so a column is as cheap as a row and
 * transposing is only a matter of which is asked.
 *
 * A `Table` keeps keys, and the cells of each, in the order they were added, and its point operations
 * are O(1). A `TreeTable` sorts both, and adds or removes a cell in O(log n). Null is refused by the commands.
 */
export class Table extends KeyedCollection<TableDefinition> {
  readonly isSorted: boolean;
  readonly rows: Lines;
  readonly columns: Lines;
  private readonly index: HashIndex;

  constructor(definition: TableDefinition, arena: Arena, hasher: Hasher) {
    super(definition, arena, hasher, cellLayout);
    this.isSorted = definition.kind === 'TreeTable';
    const crossing = (axis: Axis) => (): Lines => this.lines(axis);
    this.rows = new Lines(arena, hasher, this.keyEquivalence, 0, this.isSorted, crossing(1));
    this.columns = new Lines(arena, hasher, this.keyEquivalence, 1, this.isSorted, crossing(0));
    this.index = new HashIndex(arena, hasher, 2);
  }

  lines(axis: Axis): Lines {
    return axis === 0 ? this.rows : this.columns;
  }

  records(): Walk {
    return this.rows.cellsOfAll(this.rows.keysWithin(undefined, false), false);
  }

  findCell(row: Bytes, column: Bytes): Handle {
    return this.cellAt(this.rows.keys.find(row), this.columns.keys.find(column));
  }

  findIdentities(row: Bytes, column: Bytes): Handle {
    return this.cellAt(this.rows.keys.findIdentity(row), this.columns.keys.findIdentity(column));
  }

  /** Writes a cell, which keeps its place if it exists. Says whether anything changed. */
  putCell(rowSpelling: Bytes, columnSpelling: Bytes, value: Bytes, deadlineMs: number): boolean {
    const row = this.rows.keys.ensure(rowSpelling);
    const column = this.columns.keys.ensure(columnSpelling);
    const hash = this.index.hashFor(row, column);
    const held = this.index.find(row, column, emptySlice, hash);
    if (held === nil) {
      const cell = this.shape.create(this.arena, this.valueEquivalence.identity(value), value);
      this.rows.assign(cell, row);
      this.columns.assign(cell, column);
      this.index.insert(cell, hash);
      this.rows.link(cell);
      this.columns.link(cell);
      this.admit(cell, deadlineMs);
    } else if (!this.overwrite(held, value, deadlineMs)) {
      return false;
    }
    this.effects
      ?.start(effectCodes.putCell)
      .bytes(rowSpelling)
      .bytes(columnSpelling)
      .bytes(value)
      .number(deadlineMs);
    return true;
  }

  removeCell(cell: Handle): void {
    this.effects
      ?.start(effectCodes.removeCell)
      .bytes(this.rows.spellingIn(cell))
      .bytes(this.columns.spellingIn(cell));
    this.evict(cell);
  }

  /** Removes a row or a column. */
  *removeLine(axis: Axis, spelling: Bytes): Work<void> {
    const lines = this.lines(axis);
    const key = lines.keys.find(spelling);
    if (key === nil) return;
    const pace = new Pace(this.effort);
    for (let left = lines.keys.countOf(key); left > 0; left--) {
      this.evict(lines.startOf(key, false));
      if (pace.due()) yield;
    }
    this.effects?.start(effectCodes.removeLine).number(axis).bytes(spelling);
  }

  *dump(effects: Effects): Work<void> {
    const pace = new Pace(this.effort);
    const { first, next } = this.records();
    for (let cell = first; cell !== nil; cell = next(cell)) {
      const before = effects.out.length;
      effects
        .start(effectCodes.putCell)
        .bytes(this.rows.spellingIn(cell))
        .bytes(this.columns.spellingIn(cell));
      effects.bytes(this.valueIn(cell)).number(noDeadline);
      this.dumpDeadline(effects, cell);
      if (pace.due(stepsFor(effects.out.length - before))) yield;
    }
    if (!this.isSorted) yield* this.dumpColumnOrder(effects);
  }

  /** Values are compared exactly: a table's value equivalence is only for `containsValue`. */
  *equals(other: Collection): Work<boolean> {
    if (!(other instanceof Table) || !this.comparesLike(other) || other.size !== this.size) return false;
    const pace = new Pace(this.effort);
    const { first, next } = this.records();
    for (let cell = first; cell !== nil; cell = next(cell)) {
      const twin = other.findCell(this.rows.spellingIn(cell), this.columns.spellingIn(cell));
      const value = this.valueIn(cell);
      if (twin === nil || !sameBytes(value, other.valueIn(twin))) return false;
      if (pace.due(stepsFor(lengthOf(value)))) yield;
    }
    return true;
  }

  protected override apply(code: number, reader: ByteReader): void {
    switch (code) {
      case effectCodes.putCell:
        this.putCell(reader.sized(), reader.sized(), reader.sized(), reader.varint());
        break;
      case effectCodes.removeCell: {
        const cell = this.findCell(reader.sized(), reader.sized());
        if (cell === nil) throw misfit(code);
        this.removeCell(cell);
        break;
      }
      case effectCodes.removeLine:
        finish(this.removeLine(reader.varint() === 0 ? 0 : 1, reader.sized()));
        break;
      case effectCodes.orderColumn:
        this.orderColumn(this.columns.keys.find(reader.sized()), readList(reader));
        break;
      default:
        super.apply(code, reader);
    }
  }

  protected findFollowers(cell: Handle): readonly Follower[] | undefined {
    return this.audience?.ofPoint(this.rows.placeIn(cell), this.columns.placeIn(cell));
  }

  protected holderOf(): Handle {
    return nil;
  }

  protected relink(cell: Handle, replacement: Handle): void {
    this.index.remove(cell);
    this.index.insert(replacement);
    this.rows.relink(cell, replacement);
    this.columns.relink(cell, replacement);
  }

  protected evict(cell: Handle): void {
    const { rows, columns } = this;
    this.dismiss(cell);
    this.index.remove(cell);
    rows.unlink(cell);
    columns.unlink(cell);
    rows.keys.removeIfUnused(rows.keyOf(cell));
    columns.keys.removeIfUnused(columns.keyOf(cell));
    this.shape.destroy(this.arena, cell);
  }

  private cellAt(row: Handle, column: Handle): Handle {
    return row === nil || column === nil ? nil : this.index.find(row, column);
  }

  /** Cells are dumped row by row, which loses the order of the columns and of the cells in each. */
  private *dumpColumnOrder(effects: Effects): Work<void> {
    const { rows, columns } = this;
    const pace = new Pace(this.effort);
    const { first, next } = columns.cellsOfAll(columns.keysWithin(undefined, false), false);
    let run: Bytes[] = [];
    for (let cell = first; cell !== nil; cell = next(cell)) {
      const row = rows.spellingIn(cell);
      run.push(row);
      const due = pace.due(stepsFor(lengthOf(row)));
      if (!due && columns.step(cell, false) !== nil) continue;
      effects.start(effectCodes.orderColumn).bytes(columns.spellingIn(cell)).list(run);
      run = [];
      if (due) yield;
    }
  }

  private orderColumn(column: Handle, rowSpellings: readonly Bytes[]): void {
    if (column === nil || this.isSorted) throw misfit(effectCodes.orderColumn);
    this.columns.keys.moveToEnd(column);
    for (const spelling of rowSpellings) {
      // A column is mostly in order already, and then its first cell is the next to move.
      const first = this.columns.startOf(column, false);
      const isFirst = sameBytes(this.rows.spellingIn(first), spelling);
      const cell = isFirst ? first : this.cellAt(this.rows.keys.find(spelling), column);
      if (cell === nil) throw misfit(effectCodes.orderColumn);
      this.columns.unlink(cell);
      this.columns.link(cell);
    }
  }
}
