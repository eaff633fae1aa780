import { Arena } from '../../../core/arena.js';
import type { Hasher } from '../../../core/hash.js';
import type { MemoryMeter } from '../../../core/meter.js';
import { Packer } from '../../../core/packing/packer.js';
import { SortedItems } from '../../../core/runs/sorted-items.js';
import { type Bytes, ByteWriter, sameBytes, textOf } from '../../../protocol/bytes.js';
import { retain } from '../../../protocol/canonical.js';

const keyField = 0;
const textField = 1;
const idleShare = 1 / 4;
const leastIdleBytes = 128 * 1024;
const built = new Packer();
const scratch = new ByteWriter();

/** Texts in the order of their keys, which may repeat, in an arena of their own. Every operation is O(log n). */
export class SortedBag {
  private readonly items: SortedItems;
  private tidiedPage = 0;

  constructor(
    meter: MemoryMeter,
    private readonly hasher: Hasher,
    private readonly arena = new Arena(meter),
  ) {
    this.items = new SortedItems(arena, hasher, 2, (item) => item.plain(keyField));
  }

  get size(): number {
    return this.items.size;
  }

  get sizeBytes(): number {
    return this.arena.sizeBytes;
  }

  /** How many entries have a lesser key. */
  rank(key: Bytes): number {
    return this.items.seek(key).index;
  }

  /** Adds an entry after any with an equal key, and returns its place. */
  insert(key: Bytes, text: string): number {
    const { items } = this;
    const cursor = items.size === 0 ? items.placeFor(key) : items.seek(key, true);
    items.sequences.insert(cursor, packed(key, text));
    return cursor.index;
  }

  /** Takes out the first entry with this key, which must be there, and returns its place. */
  remove(key: Bytes): number {
    const cursor = this.items.seek(key);
    if (cursor.done || !sameBytes(cursor.plain(keyField), key))
      throw new Error('a live query lost track of an item');
    const { index } = cursor;
    this.items.sequences.remove(cursor);
    return index;
  }

  get(key: Bytes): string | undefined {
    const cursor = this.items.seek(key);
    return !cursor.done && sameBytes(cursor.plain(keyField), key)
      ? textOf(cursor.plain(textField))
      : undefined;
  }

  /** For a key that does not repeat. `change` is given its text, if it has one, and gives undefined to take it out. */
  update(key: Bytes, change: (text: string | undefined) => string | undefined): void {
    const { sequences } = this.items;
    const cursor = this.items.placeFor(key);
    const isHeld = !cursor.done && sameBytes(cursor.plain(keyField), key);
    const text = change(isHeld ? textOf(cursor.plain(textField)) : undefined);
    if (text !== undefined) sequences[isHeld ? 'replace' : 'insert'](cursor, packed(key, text));
    else if (isHeld) sequences.remove(cursor);
  }

  keyAt(index: number): Bytes {
    return retain(this.items.at(index).plain(keyField));
  }

  textAt(index: number): string {
    return textOf(this.items.at(index).plain(textField));
  }

  /** If much of its memory lies idle, it looks at one more page, and gives that back if it is sparse. */
  tidy(): void {
    const { arena } = this;
    if (arena.idleBytes < leastIdleBytes || arena.idleBytes < arena.sizeBytes * idleShare) return;
    this.tidiedPage = 1 + (this.tidiedPage % (arena.pageCount - 1));
    arena.evacuate(this.tidiedPage, idleShare * 0.75, false);
  }

  /** A copy that later changes leave alone. It shares memory until then. */
  fork(): SortedBag {
    const { arena } = this;
    return new SortedBag(arena.meter, this.hasher, arena.fork());
  }

  release(): void {
    this.arena.release();
  }
}

function packed(key: Bytes, text: string): Bytes {
  scratch.utf8(text);
  return built.reset().plain(key).plain(scratch.finish());
}
