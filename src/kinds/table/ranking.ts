import { exact } from '../../collections/equivalence.js';
import { Keys } from '../../collections/keyed/keys.js';
import type { Range } from '../../collections/ranges/range.js';
import { sortKeyIn } from '../../collections/sort-key.js';
import { mapWalk, type Walk, walkOver } from '../../collections/walk.js';
import type { Arena, Handle } from '../../core/arena.js';
import type { Hasher } from '../../core/hash.js';
import { Packer } from '../../core/packing/packer.js';
import { type Bytes, ByteWriter } from '../../protocol/bytes.js';

const placeField = 0;
const rowField = 1;
const built = new Packer();
const scratch = new ByteWriter();

/** Sorts a cell by its value, and then by the key that crosses its line there. A range of values bounds it too. */
export function placeByValue(value: Bytes, key: Bytes): Bytes {
  scratch.bytes(sortKeyIn(value));
  // This keeps it below the cut that lies just above its value.
  scratch.byte(0);
  scratch.bytes(sortKeyIn(key));
  return scratch.finish();
}

/** The index of `rankValues`: for each column, its rows in the order of `placeByValue`. */
export class Ranking {
  /** Each is known by the handle of the table's column. */
  private readonly columns: Keys;

  constructor(arena: Arena, hasher: Hasher) {
    this.columns = new Keys(arena, hasher, exact, { fields: 2, sortKeyOf: (item) => item.plain(placeField) });
  }

  add(column: Handle, row: Handle, place: Bytes): void {
    const { members } = this.columns;
    const head = this.headOf(column);
    members.insert(members.seek(head, place), built.reset().plain(place).number(row));
  }

  remove(column: Handle, place: Bytes): void {
    const { columns } = this;
    const head = this.headOf(column);
    columns.members.remove(columns.members.seek(head, place));
    columns.removeIfUnused(head);
  }

  /** How many cells of a column come before this place. */
  rankOf(column: Handle, place: Bytes): number {
    return this.columns.members.seek(this.find(column), place).index;
  }

  /** The rows of a column whose values are within `range`. */
  rowsOf(column: Handle, range: Range | undefined, reversed: boolean): Walk<Handle> {
    const items = walkOver(this.columns.members, this.find(column), range, reversed);
    return mapWalk(items, (item) => item.number(rowField));
  }

  private headOf(column: Handle): Handle {
    return this.columns.ensure(nameOf(column));
  }

  private find(column: Handle): Handle {
    return this.columns.findIdentity(nameOf(column));
  }
}

function nameOf(column: Handle): Bytes {
  scratch.digits(column);
  return scratch.finish();
}
