import type { Bytes } from '../../protocol/bytes.js';
import { type Arena, type Handle, nil } from '../arena.js';
import { chainWords } from '../chain.js';
import { anchorBytes, fieldEnd, isSameField, setWideNumber, tags } from '../packing/fields.js';
import { offsetMask } from '../page.js';
import type { Item } from './item.js';

/** What the sequences of one `Sequences` look like. */
export interface SequenceLayout {
  /** How many fields an item has. */
  readonly fields: number;
  /** How many fields a head has of its own, such as its key. */
  readonly labels?: number;
  /** Whether heads can be put on a `Chain`. */
  readonly chained?: boolean;
  /** If items are kept in order, the bytes that order them. */
  readonly sortKeyOf?: (item: Item) => Bytes;
  /** From this many runs on, a hash index finds the run that holds an item with some first field. */
  readonly indexedFromRuns?: number;
  /** Hears that an item has moved to another run. It must not add, remove or lengthen items. */
  readonly moved?: (item: Item, run: Handle) => void;
}

/** A run holds this much at most, unless it is one large item alone. */
export const mostItems = 64;
export const mostBytes = 1020;

// The first word of a head, leaf or branch. In a run it has the count of items, where they end (or zero, past
// `mostBytes`), and where the last one starts. In a head whose items are elsewhere it is negative.
export const infoWord = 0;
export const countMask = 0x7f;
const endShift = 7;
const lastShift = 17;
const placeMask = 0x3ff;
export const leafBit = 1 << 27;
export const branchBit = 1 << 28;

export const parentWord = 1;
/** In a leaf, its sequence's head. */
const headWord = 2;
const leafStart = 12;

/**
 * A _run_ is a block in which items lie back to back, each a few packed fields. A short sequence is one run, inside
 * its _head_ and after that one's labels. A longer one has _leaves_. Places in a run count bytes from its start.
 */
export class Runs {
  readonly fields: number;
  private readonly labels: number;
  protected readonly labelStart: number;

  constructor(
    readonly arena: Arena,
    protected readonly layout: SequenceLayout,
  ) {
    this.fields = layout.fields;
    this.labels = layout.labels ?? 0;
    this.labelStart = 4 + (layout.chained ? chainWords * 4 : 0);
  }

  itemsIn(run: Handle): number {
    return this.arena.wordOf(run, infoWord) & countMask;
  }

  /** Where the first item starts. */
  startOf(run: Handle): number {
    const address = this.arena.addressOf(run);
    const info = this.arena.get(address);
    if (info > 0 && info & leafBit) return leafStart;
    const bytes = this.arena.bytesAt(address);
    const base = baseOf(address);
    let at = base + this.labelStart;
    for (let left = this.labels; left > 0; left--) at = fieldEnd(bytes, at);
    return at - base;
  }

  lastOf(run: Handle): number {
    return (this.arena.wordOf(run, infoWord) >> lastShift) & placeMask;
  }

  /** The place `count` items after `at`. */
  placeAfter(run: Handle, at: number, count: number): number {
    const address = this.arena.addressOf(run);
    const bytes = this.arena.bytesAt(address);
    const base = baseOf(address);
    let next = base + at;
    for (let left = count; left > 0; left--) next = this.itemEnd(bytes, next);
    return next - base;
  }

  /** The head of the sequence that a run is part of. */
  headOf(run: Handle): Handle {
    return this.arena.wordOf(run, infoWord) & leafBit ? this.arena.wordOf(run, headWord) : run;
  }

  /** Whether the run can take this many more items and bytes. An empty leaf takes an item of any size. */
  hasRoom(run: Handle, items: number, bytes: number): boolean {
    const info = this.arena.wordOf(run, infoWord);
    const count = (info & countMask) + items;
    return (
      (count === 1 && (info & leafBit) !== 0) || (count <= mostItems && this.endOf(run) + bytes <= mostBytes)
    );
  }

  /** Overwrites the wide number at a place in a run, which must be within its first `mostBytes`. */
  setWideNumber(run: Handle, at: number, value: number): void {
    const address = this.arena.addressOf(run);
    const { bytes } = this.arena.pageToOverwrite(address + (at >> 2), ((at + 7) >> 2) - (at >> 2));
    setWideNumber(bytes, baseOf(address) + at, value);
  }

  protected endOf(run: Handle): number {
    const info = this.arena.wordOf(run, infoWord);
    return (info >> endShift) & placeMask || this.placeAfter(run, this.startOf(run), info & countMask);
  }

  protected itemEnd(bytes: Uint8Array, at: number): number {
    let end = bytes[at] === tags.anchor ? at + anchorBytes : at;
    for (let left = this.fields; left > 0; left--) end = fieldEnd(bytes, end);
    return end;
  }

  /** The first item that starts with `field`: its place times 128, plus how many come before it; or -1. */
  protected search(run: Handle, { buffer, start, end }: Bytes): number {
    const address = this.arena.addressOf(run);
    const bytes = this.arena.bytesAt(address);
    const base = baseOf(address);
    const count = this.arena.get(address) & countMask;
    for (let before = 0, at = base + this.startOf(run); before < count; before++) {
      let next = bytes[at] === tags.anchor ? at + anchorBytes : at;
      if (isSameField(bytes, next, buffer, start, end)) return (at - base) * 128 + before;
      for (let left = this.fields; left > 0; left--) next = fieldEnd(bytes, next);
      at = next;
    }
    return -1;
  }

  protected newLeaf(head: Handle): Handle {
    const leaf = this.arena.allocate(leafStart / 4);
    this.arena.setWordOf(leaf, infoWord, leafBit);
    this.arena.setWordOf(leaf, headWord, head);
    this.arena.setWordOf(leaf, parentWord, nil);
    return leaf;
  }

  /**
   * Replaces whole items of a run, which changes their count by `change`. The last of those inserted starts
   * `lastInserted` bytes into them.
   */
  protected edit(
    run: Handle,
    at: number,
    removed: number,
    inserted: Bytes,
    change: number,
    lastInserted = 0,
  ): void {
    const { arena } = this;
    const info = arena.wordOf(run, infoWord);
    const used = this.endOf(run);
    const length = inserted.end - inserted.start;
    const end = used - removed + length;
    const count = (info & countMask) + change;
    // A leaf that takes one item will mostly take more, above all at its end.
    const room = change === 1 && info & leafBit ? Math.max(0, mostBytes - end) : 0;
    const spare = Math.min(room, at === used ? end : end >> 3);
    arena.splice(run, used, at, removed, inserted, spare);
    let last = at + lastInserted;
    if (at + removed < used) last = ((info >> lastShift) & placeMask) + length - removed;
    else if (length === 0) last = count === 0 ? 0 : this.placeAfter(run, this.startOf(run), count - 1);
    const places = (last << lastShift) | (end > mostBytes ? 0 : end << endShift);
    arena.setWordOf(run, infoWord, (info & leafBit) | places | count);
  }
}

/** Where the block at `address` starts among the bytes of its page. */
export function baseOf(address: number): number {
  return (address & offsetMask) << 2;
}
