import { type Arena, type Handle, nil } from './arena.js';
import { copyWords } from './block-space.js';
import { CapacityError } from './meter.js';
import { offsetMask, pageWords } from './page.js';

// A segment is a header and then slots of two words: a hash and a handle, or nil.
const slotCountWord = 0;
const usedWord = 1;
const depthWord = 2;
const headerWords = 4;
const smallestSegmentWords = 16;
/** The low bits of a hash pick the segment, and the rest pick the slot. */
const directoryBits = 14;
const homes = new Int32Array(256);

/**
 * Finds the blocks that were entered under a hash. A block may be entered under many, and twice under one.
 *
 * It is extendible hashing over segments with linear probing. A segment doubles until it fills a page, and then
 * splits in two; the directory, at most a page, points to both. One that empties halves again. No step touches more
 * than one segment, however large the index is. Slots keep the hash, so a split reads no block.
 */
export class HashIndex {
  /** The directory, then the number of hash bits that it uses. With no bits, the first word is the segment. */
  private readonly root: number;
  /** The slot that `first` or `next` found last. */
  private slot = 0;

  constructor(private readonly arena: Arena) {
    this.root = arena.reserveRoot(2);
  }

  /** A block that was entered under the hash, or nil. `next` gives the others, until the index is used again. */
  first(hash: number): Handle {
    this.slot = -1;
    return this.next(hash);
  }

  next(hash: number): Handle {
    const segment = this.segmentFor(hash);
    if (segment === nil) return nil;
    const address = this.arena.addressOf(segment);
    const words = this.arena.wordsAt(address);
    const slots = (address & offsetMask) + headerWords;
    const slotCount = words[(address & offsetMask) + slotCountWord];
    let slot = this.slot < 0 ? homeOf(hash, slotCount) : after(this.slot, slotCount);
    while (words[slots + slot * 2 + 1] !== nil && words[slots + slot * 2] !== hash)
      slot = after(slot, slotCount);
    this.slot = slot;
    return words[slots + slot * 2 + 1];
  }

  /** Reads the slot of each hash in one tight loop, so that the processor waits for many of them at once. Up to 256. */
  warm(hashes: Int32Array, count: number): number {
    const { arena } = this;
    for (let at = 0; at < count; at++) {
      const address = arena.addressOf(this.segmentFor(hashes[at]));
      homes[at] = address + headerWords + homeOf(hashes[at], arena.get(address + slotCountWord)) * 2;
    }
    let seen = 0;
    for (let at = 0; at < count; at++) seen ^= arena.get(homes[at]);
    return seen;
  }

  insert(hash: number, block: Handle): void {
    const { arena } = this;
    if (arena.get(this.root) === nil) arena.set(this.root, this.newSegment(smallestSegmentWords, 0));
    let address = arena.addressOf(this.segmentFor(hash));
    while (arena.get(address + usedWord) * 5 >= arena.get(address + slotCountWord) * 4) {
      this.rebuild(hash, 2);
      address = arena.addressOf(this.segmentFor(hash));
    }
    const offset = address & offsetMask;
    const slot = vacantSlot(arena.wordsAt(address), offset, hash);
    const { words } = arena.pageToOverwrite(address - offset + slot, 2);
    words[slot] = hash;
    words[slot + 1] = block;
    arena.add(address + usedWord, 1);
  }

  replace(hash: number, block: Handle, replacement: Handle): void {
    this.arena.set(this.seek(hash, block) + headerWords + this.slot * 2 + 1, replacement);
  }

  /** Closes the gap by moving later slots back, so that no tombstones build up. */
  remove(hash: number, block: Handle): void {
    const { arena } = this;
    const address = this.seek(hash, block);
    const slots = address + headerWords;
    const slotCount = arena.get(address + slotCountWord);
    let gap = this.slot;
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
    if (arena.add(address + usedWord, -1) * 3 < slotCount && slotCount > smallestSegmentWords)
      this.rebuild(hash, 0.5);
  }

  /** Sets `slot` to the block's, and returns the address of its segment. */
  private seek(hash: number, block: Handle): number {
    for (let found = this.first(hash); found !== block; found = this.next(hash)) {
      if (found === nil) throw new Error('a block is missing from its index');
    }
    return this.arena.addressOf(this.segmentFor(hash));
  }

  private segmentFor(hash: number): Handle {
    const directory = this.arena.get(this.root);
    const bits = this.arena.get(this.root + 1);
    return bits === 0 ? directory : this.arena.wordOf(directory, hash & ((1 << bits) - 1));
  }

  /** Moves the slots of the hash's segment into one that is `factor` times as large, or into two. */
  private rebuild(hash: number, factor: number): void {
    const { arena, root } = this;
    const segment = this.segmentFor(hash);
    const size = (headerWords + arena.wordOf(segment, slotCountWord) * 2) * factor;
    const depth = arena.wordOf(segment, depthWord);
    const splits = size > pageWords;
    if (splits && depth === directoryBits) throw new CapacityError('addresses');
    if (splits && depth === arena.get(root + 1)) this.doubleDirectory();
    const bit = 1 << depth;
    const low = splits ? this.newSegment(pageWords, depth + 1) : this.newSegment(size, depth);
    const high = splits ? this.newSegment(pageWords, depth + 1) : low;
    this.spread(segment, low, high, bit);
    const bits = arena.get(root + 1);
    if (bits === 0) arena.set(root, low);
    for (let entry = hash & (bit - 1); bits > 0 && entry < 1 << bits; entry += bit)
      arena.setWordOf(arena.get(root), entry, entry & bit ? high : low);
    arena.free(segment);
    arena.meter.effort.steps += size >> 7;
  }

  private doubleDirectory(): void {
    const { arena, root } = this;
    const bits = arena.get(root + 1);
    const size = 1 << bits;
    const directory = arena.allocate(size * 2, 0);
    const old = bits === 0 ? root : arena.addressOf(arena.get(root));
    const address = arena.addressOf(directory);
    const { words } = arena.pageToWrite(address);
    for (const half of [0, size])
      copyWords(words, (address & offsetMask) + half, arena.wordsAt(old), old & offsetMask, size);
    if (bits > 0) arena.free(arena.get(root));
    arena.set(root, directory);
    arena.set(root + 1, bits + 1);
  }

  private newSegment(size: number, depth: number): Handle {
    const segment = this.arena.allocate(size);
    this.arena.setWordOf(segment, slotCountWord, (size - headerWords) / 2);
    this.arena.setWordOf(segment, depthWord, depth);
    return segment;
  }

  /** Deals a segment's slots into new ones, by one `bit` of each hash. */
  private spread(segment: Handle, low: Handle, high: Handle, bit: number): void {
    const { arena } = this;
    const [address, lowAddress, highAddress] = [segment, low, high].map((each) => arena.addressOf(each));
    const lowWords = arena.pageToWrite(lowAddress).words;
    const highWords = arena.pageToWrite(highAddress).words;
    const source = arena.wordsAt(address);
    const start = (address & offsetMask) + headerWords;
    const end = start + arena.get(address + slotCountWord) * 2;
    for (let at = start; at < end; at += 2) {
      if (source[at + 1] === nil) continue;
      const hash = source[at];
      const words = hash & bit ? highWords : lowWords;
      const offset = (hash & bit ? highAddress : lowAddress) & offsetMask;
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

/** The place in `words` of the slot that `hash` would take, in the segment at `offset`. */
function vacantSlot(words: Int32Array, offset: number, hash: number): number {
  const slotCount = words[offset + slotCountWord];
  let slot = homeOf(hash, slotCount);
  while (words[offset + headerWords + slot * 2 + 1] !== nil) slot = after(slot, slotCount);
  return offset + headerWords + slot * 2;
}
