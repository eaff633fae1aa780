import type { MemoryMeter } from '../../../core/meter.js';
import { type Bytes, textOf } from '../../../protocol/bytes.js';

/** Texts in the order of their keys, which may repeat. */
export class SortedBag {
  sizeBytes = 0;
  private keys: string[] = [];
  private texts: string[] = [];

  constructor(private readonly meter: MemoryMeter) {}

  get size(): number {
    return this.keys.length;
  }

  /** How many entries have a lesser key. */
  rank(key: Bytes): number {
    return this.search(textOf(key, 'latin1'));
  }

  /** Adds an entry after any with an equal key, and returns its place. */
  insert(key: Bytes, text: string): number {
    const name = textOf(key, 'latin1');
    const index = this.search(`${name}\0`);
    this.keys.splice(index, 0, name);
    this.texts.splice(index, 0, text);
    this.count(name.length + text.length);
    return index;
  }

  /** Takes out the first entry with this key, which must be there, and returns its place. */
  remove(key: Bytes): number {
    const index = this.rank(key);
    if (this.keys[index] !== textOf(key, 'latin1')) throw new Error('a live query lost track of an item');
    this.count(-this.keys.splice(index, 1)[0].length - this.texts.splice(index, 1)[0].length);
    return index;
  }

  get(key: Bytes): string | undefined {
    const index = this.rank(key);
    return this.keys[index] === textOf(key, 'latin1') ? this.texts[index] : undefined;
  }

  keyAt(index: number): Bytes {
    const buffer = Buffer.from(this.keys[index], 'latin1');
    return { buffer, start: 0, end: buffer.length };
  }

  textAt(index: number): string {
    return this.texts[index];
  }

  /** A copy that later changes leave alone. */
  fork(): SortedBag {
    return Object.assign(new SortedBag(this.meter), { keys: [...this.keys], texts: [...this.texts] });
  }

  release(): void {
    this.count(-this.sizeBytes);
  }

  private count(bytes: number): void {
    this.sizeBytes += bytes;
    this.meter.add(bytes);
  }

  private search(name: string): number {
    let low = 0;
    for (let high = this.size; low < high; ) {
      const middle = (low + high) >>> 1;
      if (this.keys[middle] < name) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
