import { type Bytes, compareBytes } from '../../protocol/bytes.js';
import { type Arena, type Handle, nil } from '../arena.js';
import type { Hasher } from '../hash.js';
import { HashIndex } from '../hash-index.js';
import { numberAt, tags } from '../packing/fields.js';
import { Cursor } from './cursor.js';
import { Item } from './item.js';
import { RunTree } from './run-tree.js';
import { baseOf, mostItems, type SequenceLayout } from './runs.js';

const stepsPerSearch = 3;
const labels = new Item();
const places = new Int32Array(mostItems + 1);

/** The ways to find an item: by its index, its first field, its sort key or its anchor. */
export class SequenceReader extends RunTree {
  /** From an item's sequence and first field to its run, for the sequences that are long enough. */
  protected readonly index: HashIndex | undefined;

  constructor(
    arena: Arena,
    protected readonly hasher: Hasher,
    layout: SequenceLayout,
  ) {
    super(arena, layout);
    this.index = layout.indexedFromRuns === undefined ? undefined : new HashIndex(arena);
  }

  /** A head's own fields. The item is used again by the next call. */
  labelsOf(head: Handle): Item {
    const address = this.arena.addressOf(head);
    return labels.pointAt(head, this.arena.bytesAt(address), baseOf(address) + this.labelStart);
  }

  /** A cursor that is done, and so stands where an item is appended. */
  end(head: Handle): Cursor {
    return new Cursor(this, head);
  }

  first(head: Handle, reversed = false): Cursor {
    return this.end(head).step(reversed);
  }

  at(head: Handle, index: number): Cursor {
    return this.end(head).moveTo(index);
  }

  /**
   * The first item whose first field is `field`. Without an index that walks the sequence, unless it is sorted and
   * `sortKey` gives the item's.
   */
  find(head: Handle, field: Bytes, sortKey?: () => Bytes): Cursor | undefined {
    if (head === nil) return undefined;
    const root = this.rootOf(head);
    if (!this.isBranch(root)) return this.findIn(head, root, field);
    const { index, arena } = this;
    if (index !== undefined && this.isIndexed(head)) {
      const hash = this.hashOf(head, field);
      for (let run = index.first(hash); run !== nil; run = index.next(hash)) {
        const found = this.headOf(run) === head ? this.findIn(head, run, field) : undefined;
        if (found !== undefined) return found;
      }
      return undefined;
    }
    if (sortKey !== undefined) return this.findIn(head, this.runFor(head, sortKey(), true), field);
    for (let run = this.outerRun(head, false); run !== nil; run = this.runBeside(run, false)) {
      const found = this.findIn(head, run, field);
      if (index === undefined) arena.meter.effort.walked += found?.before ?? this.itemsIn(run);
      if (found !== undefined) return found;
    }
    return undefined;
  }

  /** The same, in a run that is known to be the item's. */
  findIn(head: Handle, run: Handle, field: Bytes): Cursor | undefined {
    const found = this.search(run, field);
    return found < 0 ? undefined : this.end(head).standAt(run, found & 127, found >> 7);
  }

  /** In a sorted sequence, the first item at or above `key`; with `beyond`, the first above it. */
  seek(head: Handle, key: Bytes, beyond = false): Cursor {
    const cursor = this.end(head);
    if (this.countOf(head) === 0) return cursor;
    this.arena.meter.effort.steps += stepsPerSearch + ((key.end - key.start) >> 7);
    const run = this.runFor(head, key, beyond);
    const count = this.itemsIn(run);
    const address = this.arena.addressOf(run);
    const bytes = this.arena.bytesAt(address);
    const base = baseOf(address);
    places[0] = this.startOf(run);
    for (let item = 1; item < count; item++)
      places[item] = this.itemEnd(bytes, base + places[item - 1]) - base;
    let below = 0;
    for (let above = count; below < above; ) {
      const middle = (below + above) >> 1;
      if (compareBytes(this.sortKeyAt(head, run, places[middle]), key) < Number(beyond)) below = middle + 1;
      else above = middle;
    }
    return below < count
      ? cursor.standAt(run, below, places[below])
      : cursor.enter(this.runBeside(run, false), 0);
  }

  /** As `seek`, but quicker for a key above all others, which is how keys mostly arrive. */
  seekFromEnd(head: Handle, key: Bytes): Cursor {
    if (this.countOf(head) === 0) return this.end(head);
    const run = this.outerRun(head, true);
    const isLast = compareBytes(this.sortKeyAt(head, run, this.lastOf(run)), key) < 0;
    return isLast ? this.end(head) : this.seek(head, key);
  }

  /** The item that has this anchor. */
  locate(anchor: Handle): Cursor {
    const run = this.arena.wordOf(anchor, 0);
    const address = this.arena.addressOf(run);
    const bytes = this.arena.bytesAt(address);
    let at = baseOf(address) + this.startOf(run);
    let before = 0;
    for (; bytes[at] !== tags.anchor || numberAt(bytes, at + 1) !== anchor; before++)
      at = this.itemEnd(bytes, at);
    return this.end(this.headOf(run)).standAt(run, before, at - baseOf(address));
  }

  protected hashOf(head: Handle, { buffer, start, end }: Bytes): number {
    this.arena.meter.effort.steps += (end - start) >> 7;
    return this.hasher.hash(head, buffer, start, end);
  }
}
