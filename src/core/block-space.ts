import type { MemoryMeter } from './meter.js';
import { offsetMask, pageShift, pageWords } from './page.js';
import { PagedMemory } from './paged-memory.js';

const firstPageWords = 128;
/** A larger block gets a page to itself, and is known by starting at that page's first word. */
const largestSharedWords = pageWords / 4;

// Page 0 starts with these words. Every other divided page starts with the count of its idle words.
const topWord = 1;
const topEndWord = 2;
const holeListsWord = 3;
const idleWord = 4;
export const firstFreeWord = 5;
/** Up to here, page 0 belongs to the subclass. */
export const reservedWords = 56;
/** Until page 0 is this long, its holes are not worth the words that would list them. */
const listedFromWords = 512;

// The word before a block holds its size class, whether it is a hole, and its owner's mark.
const classMask = 0xff;
const holeBit = 0x100;
export const markBits = 23;
const markShift = 32 - markBits;
// A hole holds the next hole of its class, and the address of the word that points to it.
const nextWord = 0;
const referrerWord = 1;

/** Sizes count the header. They are exact up to 64 words; above, there are sixteen to each doubling. */
const classSizes: number[] = [];
const classesBySize = new Uint8Array(largestSharedWords + 1);
for (let size = 0; size <= largestSharedWords; size += size < 64 ? 1 : 1 << (27 - Math.clz32(size))) {
  classesBySize.fill(classSizes.length, (classSizes.at(-1) ?? -1) + 1, size + 1);
  classSizes.push(size);
}
classesBySize.fill(3, 0, 3);

/**
 * Deals out blocks of words. A freed block is a _hole_, which waits in a list for another block of its size. Holes
 * are never merged. Instead, `evacuate` moves a page's blocks elsewhere, and gives the page back.
 */
export abstract class BlockSpace extends PagedMemory {
  constructor(meter: MemoryMeter, source?: BlockSpace) {
    super(meter, source ?? firstPageWords);
    if (source !== undefined) return;
    this.words[0][topWord] = reservedWords;
    this.words[0][topEndWord] = firstPageWords;
  }

  /** The bytes in holes that `evacuate` could give back. */
  get idleBytes(): number {
    return this.get(idleWord) * 4;
  }

  /** The same, with the holes of page 0. */
  get holeBytes(): number {
    return this.idleBytes + this.get(0) * 4;
  }

  get liveBytes(): number {
    return this.sizeBytes - this.holeBytes - (this.get(topEndWord) - this.get(topWord)) * 4;
  }

  /**
   * Empties a page and gives it back, if at least `share` of it is idle and nobody shares it. Says whether it did.
   * No changes may be under way. With `beingRead`, bytes that were read from the page stay as they are.
   */
  evacuate(number: number, share: number, beingRead: boolean): boolean {
    const { words, divided, holders } = this.pages[number];
    const start = number << pageShift;
    if (!divided || holders > 1 || this.wholeShared || words[0] < pageWords * share) return false;
    if (start + pageWords === this.get(topEndWord)) return false;
    const blocks: number[] = [];
    for (let at = 1; at < pageWords && words[at] !== 0; at += classSizes[words[at] & classMask]) {
      if (words[at] & holeBit) this.unlist(start + at + 1);
      else blocks.push(at + 1);
    }
    this.add(idleWord, -words[0]);
    for (const at of blocks) {
      const size = classSizes[words[at - 1] & classMask] - 1;
      const mark = words[at - 1] >>> markShift;
      const target = this.take(size, mark);
      copyWords(this.pageToWrite(target).words, target & offsetMask, words, at, size);
      this.moved(mark, start + at, target);
    }
    this.dropPage(number, !beingRead);
    return true;
  }

  protected abstract moved(mark: number, from: number, to: number): void;

  /** The words in the block at `address`, which may be a few more than were asked for. */
  protected sizeAt(address: number): number {
    const words = this.wordsAt(address);
    const offset = address & offsetMask;
    return offset === 0 ? words.length : classSizes[words[offset - 1] & classMask] - 1;
  }

  /** A block with unknown contents. It may move page 0, so hold no page across it. */
  protected take(count: number, mark: number): number {
    if (count >= largestSharedWords) return this.addPage(count);
    const sizeClass = classesBySize[count + 1];
    const lists = this.get(holeListsWord);
    let address = lists === 0 ? 0 : this.get(lists + sizeClass);
    if (address === 0) {
      address = this.carve(classSizes[sizeClass]) + 1;
    } else {
      this.unlist(address);
      this.countIdle(address, -classSizes[sizeClass]);
      // The new owner overwrites the hole's links without logging them.
      this.pageToOverwrite(address - 1, 3);
    }
    this.pageToWrite(address).words[(address & offsetMask) - 1] = (mark << markShift) | sizeClass;
    return address;
  }

  /** Lengthens the newest block where it lies, and says whether it could. */
  protected extend(address: number, size: number, count: number): boolean {
    if (address + size !== this.get(topWord) || count >= largestSharedWords || (address & offsetMask) === 0)
      return false;
    const sizeClass = classesBySize[count + 1];
    const top = address - 1 + classSizes[sizeClass];
    if (top > this.get(topEndWord)) return false;
    this.set(topWord, top);
    this.set(address - 1, (this.get(address - 1) & ~classMask) | sizeClass);
    return true;
  }

  protected discard(address: number): void {
    if (this.log !== undefined) this.log.discarded.push(address);
    else if ((address & offsetMask) === 0) this.dropPage(address >> pageShift, true);
    else this.makeHole(address);
  }

  private makeHole(address: number): void {
    const { words } = this.pageToWrite(address);
    const offset = address & offsetMask;
    const sizeClass = words[offset - 1] & classMask;
    this.countIdle(address, classSizes[sizeClass]);
    if (this.get(holeListsWord) === 0) return;
    const list = this.get(holeListsWord) + sizeClass;
    const next = this.get(list);
    words[offset - 1] = holeBit | sizeClass;
    words[offset + nextWord] = next;
    words[offset + referrerWord] = list;
    if (next !== 0) this.set(next + referrerWord, address + nextWord);
    this.set(list, address);
  }

  private unlist(hole: number): void {
    const next = this.get(hole + nextWord);
    const referrer = this.get(hole + referrerWord);
    this.set(referrer, next);
    if (next !== 0) this.set(next + referrerWord, referrer);
  }

  private countIdle(address: number, count: number): void {
    this.add(address & ~offsetMask, count);
    if (address > offsetMask) this.add(idleWord, count);
  }

  private carve(size: number): number {
    if (this.get(topWord) + size > this.get(topEndWord)) this.makeRoom(size);
    return this.add(topWord, size) - size;
  }

  /** Page 0 doubles until it is full size, so that a small structure stays small. */
  private makeRoom(size: number): void {
    const top = this.get(topWord);
    if (top + size > pageWords) {
      if (top < this.get(topEndWord)) this.set(top, 0);
      const start = this.addPage(pageWords);
      this.pages[start >> pageShift].divided = true;
      this.set(topWord, start + 1);
      this.set(topEndWord, start + pageWords);
      return;
    }
    const isListed = this.get(holeListsWord) !== 0;
    const listWords = !isListed && top + size > listedFromWords ? classSizes.length : 0;
    const needed = top + size + listWords;
    const held = this.words[0].length;
    if (needed > held) this.growPage(0, Math.min(pageWords, Math.max(needed, held * 2)));
    // After a rollback the page may be far longer than its contents, and its lists are still to come.
    this.set(
      topEndWord,
      Math.min(this.words[0].length, isListed || listWords > 0 ? pageWords : listedFromWords),
    );
    if (listWords === 0) return;
    this.pageToWrite(0).words.fill(0, top, top + listWords);
    this.set(holeListsWord, top);
    this.set(topWord, top + listWords);
  }
}

export function copyWords(
  target: Int32Array,
  to: number,
  source: Int32Array,
  from: number,
  count: number,
): void {
  if (count < 48) for (let at = 0; at < count; at++) target[to + at] = source[from + at];
  else if (target === source) target.copyWithin(to, from, from + count);
  else target.set(source.subarray(from, from + count), to);
}
