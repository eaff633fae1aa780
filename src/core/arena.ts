import { CapacityError, type MemoryMeter } from './meter.js';
import { ArenaPage, pageShift, pageWords, vacantPage } from './page.js';
import { UndoLog } from './undo-log.js';

/** The address of a record's first word: a page number above a place in that page. */
export type Handle = number;
export const nil: Handle = 0;

export const offsetMask = pageWords - 1;
/** Keeps every address below 2^31, where V8 holds it unboxed. */
const mostPages = 1 << (31 - pageShift);
const firstPageWords = 96;
/** A larger block gets a page to itself. */
const largestSharedWords = pageWords / 2;

// The first words of page 0 hold the allocator's state, then the roots of whatever lives in the arena.
const topWord = 1;
const topEndWord = 2;
const freeListsWord = 3;
const liveWordsWord = 4;
const firstRootWord = 5;
const headerWords = 30;

/** Sizes up to 32 words are exact. Above, there are eight to each doubling, so at most a ninth is waste. */
function roundedSize(words: number): number {
  if (words <= 32) return words;
  const step = 1 << (28 - Math.clz32(words - 1));
  return (words + step - 1) & -step;
}

function sizeClass(rounded: number): number {
  if (rounded <= 32) return rounded;
  const shift = 28 - Math.clz32(rounded - 1);
  return 8 + shift * 8 + (rounded >> shift);
}

const sizeClasses = sizeClass(largestSharedWords) + 1;

/**
 * The memory of one structure: pages of 32-bit words outside the JavaScript heap.
 *
 * All of a structure's state is in these words, the allocator's and the indexes' included, and every
 * change goes through `set` or into a block that was just allocated. That one rule gives both of the
 * guarantees that the rest of the server is built on:
 *
 * - **Fork.** `fork` shares the page table. Whichever side first writes copies that table, and
 *   copies a page with other holders before it writes there. So a fork costs nothing until it is
 *   written, and then as much memory as the two sides diverge. It must be `release`d.
 * - **Undo.** Between `begin` and `commit`, `set` logs the word that it overwrites, and `free` only
 *   takes note. `rollback` plays the log backwards, which restores links, order and free lists exactly.
 *   New blocks need no logging: nothing that was live at `begin` can be handed out before the commit.
 *
 * Freed blocks wait in lists by size and are never merged or moved, so an arena does not shrink.
 * Its owner compares `liveBytes` with `sizeBytes`, and rebuilds when most of it is idle.
 */
export class Arena {
  /** Bytes in the pages held, shared ones included. */
  sizeBytes = 0;
  private pages: ArenaPage[];
  /** Each page's words again, which saves a step on every read. */
  private words: Int32Array[];
  private vacancies: number[];
  /** Counts the arenas that have this same page table. Together they are one holder of each page. */
  private tableShare: { arenas: number } | undefined = undefined;
  private log: UndoLog | undefined = undefined;
  private nextRoot = firstRootWord;

  constructor(
    readonly meter: MemoryMeter,
    source?: Arena,
  ) {
    if (source !== undefined) {
      this.pages = source.pages;
      this.words = source.words;
      this.vacancies = source.vacancies;
      this.sizeBytes = source.sizeBytes;
      source.tableShare ??= { arenas: 1 };
      source.tableShare.arenas++;
      this.tableShare = source.tableShare;
      return;
    }
    const page = new ArenaPage(firstPageWords);
    this.pages = [page];
    this.words = [page.words];
    this.vacancies = [];
    this.sizeBytes = firstPageWords * 4;
    meter.add(this.sizeBytes);
    page.words[topWord] = headerWords;
    page.words[topEndWord] = firstPageWords;
  }

  get liveBytes(): number {
    return (this.get(liveWordsWord) >>> 0) * 4;
  }

  /** The bytes that releasing it would free. It looks at every page. */
  get unsharedBytes(): number {
    if ((this.tableShare?.arenas ?? 1) > 1) return 0;
    return this.pages.reduce((sum, page) => sum + (page.holders === 1 ? page.bytes.length : 0), 0);
  }

  /** Sets aside words at a fixed address. Asking in the same order on a fork gives the same addresses. */
  reserveRoot(count: number): number {
    this.nextRoot += count;
    if (this.nextRoot > headerWords) throw new RangeError('an arena has no room for another root');
    return this.nextRoot - count;
  }

  get(address: number): number {
    return this.words[address >> pageShift][address & offsetMask];
  }

  set(address: number, value: number): void {
    const { words } = this.pageToWrite(address);
    this.log?.record(address, words[address & offsetMask]);
    words[address & offsetMask] = value;
  }

  add(address: number, amount: number): number {
    const sum = this.get(address) + amount;
    this.set(address, sum);
    return sum;
  }

  /** Copies words between blocks or within one. */
  move(target: number, source: number, count: number): void {
    const from = this.wordsAt(source);
    const start = source & offsetMask;
    const { words } = this.pageToOverwrite(target, count);
    const offset = target & offsetMask;
    if (words === from) words.copyWithin(offset, start, start + count);
    else for (let at = 0; at < count; at++) words[offset + at] = from[start + at];
  }

  /** The words of the page that holds `address`, for reading only. */
  wordsAt(address: number): Int32Array {
    return this.words[address >> pageShift];
  }

  /** The bytes of the page that holds `address`, for reading only. */
  bytesAt(address: number): Uint8Array {
    return this.pages[address >> pageShift].bytes;
  }

  /** The page that holds `address`, to fill a block that was just allocated. Nothing is logged. */
  pageToWrite(address: number): ArenaPage {
    if (this.tableShare !== undefined) this.ownTable();
    const page = this.pages[address >> pageShift];
    if (page.holders === 1) return page;
    this.meter.allowCopy();
    return this.replacePage(address >> pageShift, page.words.length);
  }

  /** The page that holds `address`, after logging the `count` words there. */
  pageToOverwrite(address: number, count: number): ArenaPage {
    const page = this.pageToWrite(address);
    const { log } = this;
    if (log !== undefined) {
      for (let at = address; at < address + count; at++) log.record(at, page.words[at & offsetMask]);
    }
    return page;
  }

  /** A block of at least `count` words, with unknown contents. It may move page 0, so hold no page across it. */
  allocate(count: number): Handle {
    const size = count > largestSharedWords ? count : roundedSize(count);
    const handle = size > largestSharedWords ? this.addPage(size) : this.reuse(size) || this.carve(size);
    this.counters()[liveWordsWord] += size;
    return handle;
  }

  /**
   * Adjoining blocks, `total` words in all, that are freed one by one. Bit n of `sizes` is set if one has n
   * words, which must be under 32. Nil if they do not fit the newest page, or freed blocks can be used instead.
   */
  allocateRun(total: number, sizes: number): Handle {
    if (this.get(topWord) + total > this.get(topEndWord)) return nil;
    const lists = this.get(freeListsWord);
    for (let left = lists === nil ? 0 : sizes; left !== 0; left &= left - 1) {
      if (this.get(lists + 31 - Math.clz32(left & -left)) !== nil) return nil;
    }
    this.counters()[liveWordsWord] += total;
    return this.carve(total);
  }

  allocateZeroed(count: number): Handle {
    const handle = this.allocate(count);
    if (count <= largestSharedWords) {
      this.pageToWrite(handle).words.fill(0, handle & offsetMask, (handle & offsetMask) + count);
    }
    return handle;
  }

  /** `count` is what the block was allocated with. */
  free(handle: Handle, count: number): void {
    if (this.log !== undefined) {
      this.log.frees.push(handle, count);
    } else if (count > largestSharedWords) {
      this.dropPage(handle >> pageShift);
      this.counters()[liveWordsWord] -= count;
    } else {
      const size = roundedSize(count);
      const list = this.freeLists() + sizeClass(size);
      this.set(handle, this.get(list));
      this.set(list, handle);
      this.counters()[liveWordsWord] -= size;
    }
  }

  begin(): void {
    this.log = this.meter.spareLogs.pop() ?? new UndoLog();
  }

  commit(): void {
    const log = this.takeLog();
    for (let at = 0; at < log.frees.length; at += 2) this.free(log.frees[at], log.frees[at + 1]);
    this.retire(log);
  }

  rollback(): void {
    const log = this.takeLog();
    this.undo(log);
    this.retire(log);
  }

  fork(): Arena {
    return new Arena(this.meter, this);
  }

  /** A fork of the arena as it was at `begin`. */
  forkBeforeChanges(): Arena {
    const fork = this.fork();
    if (this.log !== undefined) fork.undo(this.log);
    return fork;
  }

  /** Lets go of every page. Any later use throws. */
  release(): void {
    if (!this.leaveTable()) for (const page of this.pages) this.leave(page);
    this.pages = [];
    this.words = [];
  }

  /** Returns whether other arenas still have the page table. */
  private leaveTable(): boolean {
    const share = this.tableShare;
    this.tableShare = undefined;
    return share !== undefined && --share.arenas > 0;
  }

  private ownTable(): void {
    if (!this.leaveTable()) return;
    this.pages = this.pages.slice();
    this.words = this.words.slice();
    this.vacancies = this.vacancies.slice();
    for (const page of this.pages) if (page !== vacantPage) page.holders++;
    this.meter.effort.steps += 1 + (this.pages.length >> 5);
  }

  private takeLog(): UndoLog {
    const { log } = this;
    if (log === undefined) throw new Error('the arena has no changes under way');
    this.log = undefined;
    return log;
  }

  private undo(log: UndoLog): void {
    for (let at = log.length - 2; at >= 0; at -= 2) this.set(log.words[at], log.words[at + 1]);
    for (const number of log.addedPages) this.dropPage(number);
  }

  private reuse(size: number): Handle {
    const lists = this.get(freeListsWord);
    if (lists === nil) return nil;
    const list = lists + sizeClass(size);
    const handle = this.get(list);
    if (handle !== nil) {
      this.set(list, this.get(handle));
      // The block's new owner overwrites the link without logging it.
      this.set(handle, nil);
    }
    return handle;
  }

  private carve(size: number): Handle {
    if (this.get(topWord) + size > this.get(topEndWord)) this.makeRoom(size);
    const counters = this.counters();
    const handle = counters[topWord];
    counters[topWord] = handle + size;
    return handle;
  }

  /** Page 0, to change the top and the count of live words. Every allocation does, so they are logged only once. */
  private counters(): Int32Array {
    const { words } = this.pageToWrite(0);
    const { log } = this;
    if (log !== undefined && !log.hasCounters) {
      log.hasCounters = true;
      log.record(topWord, words[topWord]);
      log.record(liveWordsWord, words[liveWordsWord]);
    }
    return words;
  }

  /** Page 0 doubles until it is full size, so that a small structure stays small. */
  private makeRoom(size: number): void {
    const needed = this.get(topWord) + size;
    if (needed > pageWords) {
      const start = this.addPage(pageWords);
      this.set(topWord, start);
      this.set(topEndWord, start + pageWords);
      return;
    }
    const held = this.words[0].length;
    if (needed > held) {
      const grown = Math.min(pageWords, Math.max(needed, held * 2));
      this.meter.allowGrowth((grown - held) * 4);
      this.replacePage(0, grown);
    }
    this.set(topEndWord, this.words[0].length);
  }

  private freeLists(): number {
    if (this.get(freeListsWord) === nil) this.set(freeListsWord, this.allocateZeroed(sizeClasses));
    return this.get(freeListsWord);
  }

  private addPage(count: number): Handle {
    this.ownTable();
    // The last page number stays unused, so that the end of a page is an address too.
    if (this.vacancies.length === 0 && this.pages.length >= mostPages - 1)
      throw new CapacityError('addresses');
    this.meter.allowGrowth(count * 4);
    this.meter.add(count * 4);
    const number = this.vacancies.pop() ?? this.pages.length;
    this.install(number, this.meter.sparePages.take(count));
    this.sizeBytes += count * 4;
    this.log?.addedPages.push(number);
    return number << pageShift;
  }

  private replacePage(number: number, count: number): ArenaPage {
    this.ownTable();
    this.meter.effort.steps += count >> 9;
    const old = this.pages[number];
    const page = this.meter.sparePages.take(count, old);
    this.meter.add(count * 4);
    this.sizeBytes += count * 4 - old.bytes.length;
    this.leave(old);
    this.install(number, page);
    return page;
  }

  private dropPage(number: number): void {
    this.ownTable();
    this.sizeBytes -= this.pages[number].bytes.length;
    this.leave(this.pages[number]);
    this.install(number, vacantPage);
    this.vacancies.push(number);
  }

  private install(number: number, page: ArenaPage): void {
    this.pages[number] = page;
    this.words[number] = page.words;
  }

  private leave(page: ArenaPage): void {
    if (page === vacantPage || --page.holders > 0) return;
    this.meter.add(-page.bytes.length);
    this.meter.sparePages.retire(page);
  }

  private retire(log: UndoLog): void {
    log.reset();
    if (this.meter.spareLogs.length < 8) this.meter.spareLogs.push(log);
  }
}
