import type { Keys } from '../../collections/keyed/keys.js';
import type { Range } from '../../collections/ranges/range.js';
import type { Axis } from '../../collections/view.js';
import { flatWalk, mapWalk, type Walk, walkOver } from '../../collections/walk.js';
import type { Handle } from '../../core/arena.js';
import type { Cursor } from '../../core/runs/cursor.js';
import type { Item } from '../../core/runs/item.js';
import type { Bytes, ByteWriter } from '../../protocol/bytes.js';
import { columnOf, type Grid } from './grid.js';

/** The rows of a table, or its columns: their keys, and the cells along each. Transposing is asking the other. */
export class TableLines {
  readonly keys: Keys;

  constructor(
    private readonly grid: Grid,
    private readonly axis: Axis,
  ) {
    this.keys = axis === 0 ? grid.rows : grid.columns;
  }

  keyOf(cell: Item): Handle {
    return this.axis === 0 ? cell.sequence : columnOf(cell);
  }

  spellingIn(cell: Item): Bytes {
    return this.keys.spellingOf(this.keyOf(cell));
  }

  writeKeyOf(out: ByteWriter, cell: Item): void {
    this.keys.writeSpelling(out, this.keyOf(cell));
  }

  placeIn(cell: Item): Bytes {
    return this.keys.placeOf(this.keyOf(cell));
  }

  /** The place on its line of a cell that exists. O(log n). */
  indexOf(cell: Cursor): number {
    return (this.axis === 0 ? cell : this.grid.listingOf(cell)).index;
  }

  /** The cells of one line; in a sorted table, those whose crossing key is within `range`. */
  cellsOf(key: Handle, range: Range | undefined, reversed: boolean): Walk<Cursor> {
    const items = walkOver(this.keys.members, key, range, reversed);
    return this.axis === 0 ? items : mapWalk(items, (listing) => this.grid.cellListed(listing));
  }

  /** Line by line, the cells of those whose key is within `range`. */
  cellsOfAll(range: Range | undefined, reversed: boolean): Walk<Cursor> {
    return flatWalk(this.keys.walk(range, reversed), (key) => this.cellsOf(key, undefined, reversed));
  }
}
