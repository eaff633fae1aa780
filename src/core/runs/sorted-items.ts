import type { Bytes } from '../../protocol/bytes.js';
import { type Arena, Counter, type Handle, nil } from '../arena.js';
import type { Hasher } from '../hash.js';
import type { Cursor } from './cursor.js';
import type { Item } from './item.js';
import { Sequences } from './sequences.js';

/** One sorted sequence, which takes no memory until it has an item. Every operation is O(log n). */
export class SortedItems {
  readonly sequences: Sequences;
  private readonly root: Counter;

  constructor(arena: Arena, hasher: Hasher, fields: number, sortKeyOf: (item: Item) => Bytes) {
    this.sequences = new Sequences(arena, hasher, { fields, sortKeyOf });
    this.root = new Counter(arena);
  }

  get head(): Handle {
    return this.root.value;
  }

  get size(): number {
    return this.sequences.countOf(this.head);
  }

  first(reversed = false): Cursor {
    return this.sequences.first(this.head, reversed);
  }

  at(index: number): Cursor {
    return this.sequences.at(this.head, index);
  }

  /** The first item at or above `key`; with `beyond`, the first above it. */
  seek(key: Bytes, beyond = false): Cursor {
    return this.sequences.seek(this.head, key, beyond);
  }

  /** Where an item with this key belongs. */
  placeFor(key: Bytes): Cursor {
    return this.sequences.seekFromEnd(this.ensureHead(), key);
  }

  /** Adds items that are in order, and above all others. */
  appendAll(items: Bytes): void {
    this.sequences.appendAll(this.ensureHead(), items);
  }

  /** Adds an item whose sort key is `key`, and returns a cursor on it. */
  add(key: Bytes, item: Bytes): Cursor {
    const cursor = this.placeFor(key);
    this.sequences.insert(cursor, item);
    return cursor;
  }

  /** Removes the first item with this key, which must exist. */
  remove(key: Bytes): void {
    this.sequences.remove(this.seek(key));
  }

  private ensureHead(): Handle {
    if (this.head === nil) this.root.value = this.sequences.create();
    return this.head;
  }
}
