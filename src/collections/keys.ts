import { type Arena, type Handle, nil } from '../core/arena.js';
import type { Hasher } from '../core/hash.js';
import { HashIndex } from '../core/hash-index.js';
import { RecordLayout } from '../core/layout.js';
import type { Shape } from '../core/shape.js';
import { SortedIndex } from '../core/sorted-index.js';
import { type Bytes, lengthOf } from '../protocol/bytes.js';
import { parseCanonical } from '../protocol/canonical.js';
import type { Equivalence } from './equivalence.js';
import { sortKeyOf } from './sort-key.js';

const layout = new RecordLayout();
const order = layout.chain();
const countField = layout.field();
const headField = layout.field();
/** By the number of blobs: the identity, the spelling if that can differ, and a sort key if one is needed. */
const shapes = [1, 2, 3].map((blobs) => layout.shape(blobs));

/** What stands for a key on its axis: its sort key, or its identity where keys are not sorted. */
export function placeFor(identity: Bytes, sorted: boolean): Bytes {
  return sorted && lengthOf(identity) > 0 ? sortKeyOf(parseCanonical(identity)) : identity;
}

/**
 * Distinct keys: those of a multimap, the rows or the columns of a table, or the values in a reverse
 * index. They are listed sorted, or in the order they were added. Each has a count and the head of a
 * chain for its members, which its owner maintains.
 */
export class Keys {
  private readonly shape: Shape;
  private readonly index: HashIndex;
  private readonly tree: SortedIndex | undefined;
  private readonly head: number;

  constructor(
    private readonly arena: Arena,
    hasher: Hasher,
    readonly equivalence: Equivalence,
    sorted = false,
  ) {
    this.shape = shapes[Number(!equivalence.exact) + Number(sorted)];
    this.index = new HashIndex(arena, hasher, 0, this.shape);
    this.tree = sorted ? new SortedIndex(arena, (key) => this.placeOf(key)) : undefined;
    this.head = arena.reserveRoot(1);
  }

  find(spelling: Bytes): Handle {
    return this.findIdentity(this.equivalence.identity(spelling));
  }

  findIdentity(identity: Bytes): Handle {
    return this.index.find(nil, nil, identity);
  }

  /** Finds the key, or adds it with no members. */
  ensure(spelling: Bytes): Handle {
    const { arena, equivalence, tree } = this;
    const identity = equivalence.identity(spelling);
    const hash = this.index.hashFor(nil, nil, identity);
    const found = this.index.find(nil, nil, identity, hash);
    if (found !== nil) return found;
    const place = placeFor(identity, tree !== undefined);
    const key = this.shape.create(arena, identity, equivalence.exact ? place : spelling, place);
    this.index.insert(key, hash);
    if (tree === undefined) order.insert(arena, this.head, key);
    else order.insertAfter(arena, this.head, key, tree.insert(nil, key));
    return key;
  }

  /** A key with no members does not exist. */
  removeIfUnused(key: Handle): void {
    if (this.countOf(key) > 0) return;
    this.index.remove(key);
    this.tree?.remove(nil, key);
    order.remove(this.arena, this.head, key);
    this.shape.destroy(this.arena, key);
  }

  moveToEnd(key: Handle): void {
    order.remove(this.arena, this.head, key);
    order.insert(this.arena, this.head, key);
  }

  identityOf(key: Handle): Bytes {
    return this.shape.blob(this.arena, key, 0);
  }

  spellingOf(key: Handle): Bytes {
    return this.shape.blob(this.arena, key, this.equivalence.exact ? 0 : 1);
  }

  /** See `placeFor`. */
  placeOf(key: Handle): Bytes {
    return this.shape.blob(this.arena, key, this.tree === undefined ? 0 : this.shape.blobs - 1);
  }

  countOf(key: Handle): number {
    return key === nil ? 0 : countField.get(this.arena, key);
  }

  /** Returns the new count. */
  addToCount(key: Handle, amount: number): number {
    return countField.add(this.arena, key, amount);
  }

  /** The head of the key's chain of members. */
  membersOf(key: Handle): number {
    return headField.headIn(key);
  }

  start(reversed = false): Handle {
    return order.start(this.arena, this.head, reversed);
  }

  step(key: Handle, reversed = false): Handle {
    return order.step(this.arena, key, reversed);
  }

  /** Among sorted keys, the last below a cut, or nil. */
  below(cut: Bytes): Handle {
    return this.tree?.floor(nil, cut, false) ?? nil;
  }

  /** Among sorted keys, the first above a cut, or nil. */
  above(cut: Bytes): Handle {
    return order.following(this.arena, this.head, this.below(cut));
  }
}
