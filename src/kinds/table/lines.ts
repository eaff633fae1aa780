import type { Equivalence } from '../../collections/equivalence.js';
import type { Walk } from '../../collections/items.js';
import { Keys } from '../../collections/keys.js';
import { type Range, rangeHolds } from '../../collections/ranges/range.js';
import type { Axis } from '../../collections/view.js';
import { type Arena, type Handle, nil } from '../../core/arena.js';
import type { Chain } from '../../core/chain.js';
import type { Hasher } from '../../core/hash.js';
import { type Field, RecordLayout } from '../../core/layout.js';
import { SortedIndex } from '../../core/sorted-index.js';
import type { Bytes } from '../../protocol/bytes.js';

/** A cell points to its row and its column, and is chained among the cells of each. */
export const cellLayout = new RecordLayout();
const keyFields = [cellLayout.field(), cellLayout.field()];
const chains = [cellLayout.chain(), cellLayout.chain()];

/** The rows of a table, or its columns: their keys, and the cells along each. */
export class Lines {
  readonly keys: Keys;
  private readonly keyField: Field;
  private readonly chain: Chain;
  /** In a sorted table, every cell by its line and then by the key that crosses there. */
  private readonly tree: SortedIndex | undefined;

  constructor(
    private readonly arena: Arena,
    hasher: Hasher,
    equivalence: Equivalence,
    axis: Axis,
    sorted: boolean,
    private readonly crossing: () => Lines,
  ) {
    this.keys = new Keys(arena, hasher, equivalence, sorted);
    this.keyField = keyFields[axis];
    this.chain = chains[axis];
    this.tree = sorted ? new SortedIndex(arena, (cell) => crossing().placeIn(cell)) : undefined;
  }

  keyOf(cell: Handle): Handle {
    return this.keyField.get(this.arena, cell);
  }

  spellingIn(cell: Handle): Bytes {
    return this.keys.spellingOf(this.keyOf(cell));
  }

  placeIn(cell: Handle): Bytes {
    return this.keys.placeOf(this.keyOf(cell));
  }

  /** Whether the cell is the only one on its line. */
  isAlone(cell: Handle): boolean {
    return this.keys.countOf(this.keyOf(cell)) === 1;
  }

  assign(cell: Handle, key: Handle): void {
    this.keyField.set(this.arena, cell, key);
  }

  /** The cell must have been assigned on both axes. */
  link(cell: Handle): void {
    const key = this.keyOf(cell);
    const head = this.keys.membersOf(key);
    if (this.tree === undefined) this.chain.insert(this.arena, head, cell);
    else this.chain.insertAfter(this.arena, head, cell, this.tree.insert(key, cell));
    this.keys.addToCount(key, 1);
  }

  unlink(cell: Handle): void {
    const key = this.keyOf(cell);
    this.tree?.remove(key, cell);
    this.chain.remove(this.arena, this.keys.membersOf(key), cell);
    this.keys.addToCount(key, -1);
  }

  relink(cell: Handle, replacement: Handle): void {
    const key = this.keyOf(cell);
    this.tree?.remove(key, cell);
    this.tree?.insert(key, replacement);
    this.chain.replace(this.arena, this.keys.membersOf(key), cell, replacement);
  }

  startOf(key: Handle, reversed: boolean): Handle {
    return key === nil ? nil : this.chain.start(this.arena, this.keys.membersOf(key), reversed);
  }

  step(cell: Handle, reversed: boolean): Handle {
    return this.chain.step(this.arena, cell, reversed);
  }

  /** The keys; in a sorted table, those within `range`. */
  keysWithin(range: Range | undefined, reversed: boolean): Walk {
    const { keys } = this;
    const next = (key: Handle): Handle => keys.step(key, reversed);
    if (range === undefined) return { first: keys.start(reversed), next };
    const first = reversed ? keys.below(range.upper) : keys.above(range.lower);
    return clipped({ first, next }, range, (key) => keys.placeOf(key));
  }

  /** The cells of one line; in a sorted table, those whose crossing key is within `range`. */
  cellsOf(key: Handle, range: Range | undefined, reversed: boolean): Walk {
    const next = (cell: Handle): Handle => this.step(cell, reversed);
    if (range === undefined || key === nil || this.tree === undefined)
      return { first: this.startOf(key, reversed), next };
    const below = this.tree.floor(key, reversed ? range.upper : range.lower, false);
    const first = reversed ? below : this.chain.following(this.arena, this.keys.membersOf(key), below);
    return clipped({ first, next }, range, (cell) => this.crossing().placeIn(cell));
  }

  /** The cells of each of `keys`, line by line. */
  cellsOfAll(keys: Walk, reversed: boolean): Walk {
    return {
      first: this.startOf(keys.first, reversed),
      next: (cell) => this.step(cell, reversed) || this.startOf(keys.next(this.keyOf(cell)), reversed),
    };
  }
}

/** Ends a sorted walk at its first record outside `range`. */
function clipped({ first, next }: Walk, range: Range, placeOf: (record: Handle) => Bytes): Walk {
  const within = (record: Handle): Handle =>
    record !== nil && rangeHolds(range, placeOf(record)) ? record : nil;
  return { first: within(first), next: (record) => within(next(record)) };
}
