import { type Arena, type Handle, nil, offsetMask } from './arena.js';
import { emptySlice, type Slice } from './blob.js';
import type { Hasher } from './hash.js';
import { CapacityError } from './meter.js';
import { pageWords } from './page.js';
import type { Shape } from './shape.js';

// A segment is a header and then slots of two words: a hash and a record, or nil.
const slotCountWord = 0;
const usedWord = 1;
const depthWord = 2;
const headerWords = 4;
const smallestSegmentWords = 16;
/** The low bits of a hash pick the segment, and the rest pick the slot. */
const directoryBits = 14;

/**
 * Finds records by what identifies them: their first `parents` fields (none, one or two), and their
 * first blob if `shape` is given.
 *
 * It is extendible hashing over segments with linear probing. The only segment doubles until it fills
 * a page; from then on a full segment splits in two and the directory, at most a page, points to
 * both. No step of growth touches more than one segment, however large the index is. Slots keep the
 * hash, so a split reads no record and a probe reads only likely ones.
 */
export class HashIndex {
  private readonly shape: Shape | undefined;
  /** The directory, then the number of hash bits that it uses. With no bits, the first word is the segment. */
  private readonly root: number;

  constructor(
    private readonly arena: Arena,
    private readonly hasher: Hasher,
    private readonly parents: 0 | 1 | 2,
    shape?: Shape,
  ) {
    this.shape = shape;
    this.root = arena.reserveRoot(2);
  }

  /** For whoever will `find` and then `insert`, and can so hash once. */
  hashFor(first: Handle, second: Handle, bytes = emptySlice): number {
    this.arena.meter.effort.steps += (bytes.end - bytes.start) >> 7;
    return this.hasher.hash(first, second, bytes);
  }

  find(first: Handle, second: Handle, bytes = emptySlice, hash = this.hashFor(first, second, bytes)): Handle {
    const segment = this.segmentFor(hash);
    if (segment === nil) return nil;
    const words = this.arena.wordsAt(segment);
    const slots = (segment & offsetMask) + headerWords;
    const slotCount = words[(segment & offsetMask) + slotCountWord];
    for (let slot = homeOf(hash, slotCount); ; slot = after(slot, slotCount)) {
      const record = words[slots + slot * 2 + 1];
      if (record === nil) return nil;
      if (words[slots + slot * 2] === hash && this.matches(record, first, second, bytes)) return record;
    }
  }

  /** The record must be filled in, and no equal one may be in the index. */
  insert(record: Handle, hash = this.hashOf(record)): void {
    const { arena } = this;
    let segment = this.segmentFor(hash);
    while (segment === nil || isFull(arena, segment)) {
      this.grow(segment, hash);
      segment = this.segmentFor(hash);
    }
    const offset = segment & offsetMask;
    const slot = segment - offset + vacantSlot(arena.wordsAt(segment), offset, hash);
    arena.set(slot, hash);
    arena.set(slot + 1, record);
    arena.add(segment + usedWord, 1);
  }

  /** Closes the gap by moving later slots back, so that no tombstones build up. */
  remove(record: Handle): void {
    const { arena } = this;
    const hash = this.hashOf(record);
    const segment = this.segmentFor(hash);
    const slots = segment + headerWords;
    const slotCount = arena.get(segment + slotCountWord);
    let gap = homeOf(hash, slotCount);
    for (; arena.get(slots + gap * 2 + 1) !== record; gap = after(gap, slotCount)) {
      if (arena.get(slots + gap * 2 + 1) === nil) throw new Error('a record is missing from its index');
    }
    for (
      let slot = after(gap, slotCount);
      arena.get(slots + slot * 2 + 1) !== nil;
      slot = after(slot, slotCount)
    ) {
      const home = homeOf(arena.get(slots + slot * 2), slotCount);
      const reachable = gap < slot ? gap < home && home <= slot : gap < home || home <= slot;
      if (reachable) continue;
      arena.set(slots + gap * 2, arena.get(slots + slot * 2));
      arena.set(slots + gap * 2 + 1, arena.get(slots + slot * 2 + 1));
      gap = slot;
    }
    arena.set(slots + gap * 2 + 1, nil);
    arena.add(segment + usedWord, -1);
  }

  private matches(record: Handle, first: Handle, second: Handle, bytes: Slice): boolean {
    const { arena, parents, shape } = this;
    if (parents > 0 && arena.get(record) !== first) return false;
    if (parents > 1 && arena.get(record + 1) !== second) return false;
    return shape === undefined || shape.holds(arena, record, bytes);
  }

  private hashOf(record: Handle): number {
    const { arena, parents, shape } = this;
    return this.hashFor(
      parents > 0 ? arena.get(record) : nil,
      parents > 1 ? arena.get(record + 1) : nil,
      shape === undefined ? emptySlice : shape.blob(arena, record, 0),
    );
  }

  private segmentFor(hash: number): Handle {
    const directory = this.arena.get(this.root);
    const bits = this.arena.get(this.root + 1);
    return bits === 0 ? directory : this.arena.get(directory + (hash & ((1 << bits) - 1)));
  }

  private grow(segment: Handle, hash: number): void {
    const { arena, root } = this;
    if (segment === nil) {
      arena.set(root, this.newSegment(smallestSegmentWords, 0));
      return;
    }
    const size = headerWords + arena.get(segment + slotCountWord) * 2;
    if (size < pageWords) {
      const larger = this.newSegment(size * 2, 0);
      this.spread(segment, larger, larger, 0);
      arena.set(root, larger);
    } else {
      this.split(segment, hash);
    }
    arena.free(segment, size);
  }

  private split(segment: Handle, hash: number): void {
    const { arena, root } = this;
    const depth = arena.get(segment + depthWord);
    if (depth === directoryBits) throw new CapacityError('addresses');
    if (depth === arena.get(root + 1)) this.doubleDirectory();
    const bit = 1 << depth;
    const low = this.newSegment(pageWords, depth + 1);
    const high = this.newSegment(pageWords, depth + 1);
    this.spread(segment, low, high, bit);
    for (let entry = hash & (bit - 1); entry < 1 << arena.get(root + 1); entry += bit) {
      arena.set(arena.get(root) + entry, entry & bit ? high : low);
    }
  }

  private doubleDirectory(): void {
    const { arena, root } = this;
    const bits = arena.get(root + 1);
    const size = 1 << bits;
    const old = bits === 0 ? root : arena.get(root);
    const directory = arena.allocate(size * 2);
    arena.move(directory, old, size);
    arena.move(directory + size, old, size);
    if (bits > 0) arena.free(old, size);
    arena.set(root, directory);
    arena.set(root + 1, bits + 1);
  }

  private newSegment(size: number, depth: number): Handle {
    const segment = this.arena.allocateZeroed(size);
    this.arena.set(segment + slotCountWord, (size - headerWords) / 2);
    this.arena.set(segment + depthWord, depth);
    return segment;
  }

  /** Deals a segment's slots into new ones, by one `bit` of each hash. */
  private spread(segment: Handle, low: Handle, high: Handle, bit: number): void {
    const { arena } = this;
    const lowWords = arena.pageToWrite(low).words;
    const highWords = arena.pageToWrite(high).words;
    const source = arena.wordsAt(segment);
    const start = (segment & offsetMask) + headerWords;
    const end = start + arena.get(segment + slotCountWord) * 2;
    for (let at = start; at < end; at += 2) {
      if (source[at + 1] === nil) continue;
      const hash = source[at];
      const words = hash & bit ? highWords : lowWords;
      const offset = (hash & bit ? high : low) & offsetMask;
      const slot = vacantSlot(words, offset, hash);
      words[slot] = hash;
      words[slot + 1] = source[at + 1];
      words[offset + usedWord]++;
    }
  }
}

function homeOf(hash: number, slotCount: number): number {
  return Math.imul(hash >>> directoryBits, slotCount) >>> (32 - directoryBits);
}

function after(slot: number, slotCount: number): number {
  return slot + 1 === slotCount ? 0 : slot + 1;
}

function isFull(arena: Arena, segment: Handle): boolean {
  return arena.get(segment + usedWord) * 5 >= arena.get(segment + slotCountWord) * 4;
}

/** The place in `words` of the slot that `hash` would take, in the segment at `offset`. */
function vacantSlot(words: Int32Array, offset: number, hash: number): number {
  const slotCount = words[offset + slotCountWord];
  let slot = homeOf(hash, slotCount);
  while (words[offset + headerWords + slot * 2 + 1] !== nil) slot = after(slot, slotCount);
  return offset + headerWords + slot * 2;
}
