import { type Bytes, copyBytes } from '../protocol/bytes.js';
import { BlockSpace, copyWords, firstFreeWord, markBits, reservedWords } from './block-space.js';
import { CapacityError, type MemoryMeter } from './meter.js';
import { offsetMask, pageShift, pageWords } from './page.js';

/** A block's number. It stays the same when the block moves, and is small, so it packs into few bytes. */
export type Handle = number;
export const nil: Handle = 0;

const mostHandles = 1 << 28;
const freeHandleWord = firstFreeWord;
const lastHandleWord = firstFreeWord + 1;
/** The first handles have their slots in page 0, which spares a small structure a page for them. */
const firstSlotWord = firstFreeWord + 2;
const slotsInFirstPage = 16;
const firstRootWord = firstSlotWord + slotsInFirstPage;

/**
 * The memory of one structure: blocks, known by handles. All of the structure's state is in here, the allocator's and
 * the indexes' included, so to fork or roll back the arena is to do so to the structure.
 *
 * A handle's _slot_ holds its block's address, or, negated, the next free handle. An address holds only until the
 * block is resized, or the arena is compacted between two turns; keep handles instead.
 */
export class Arena extends BlockSpace {
  /** The addresses of the pages that hold slots. The array is replaced, never changed, so forks may share it. */
  private slotPages: readonly number[];
  private slotPagesAtBegin: readonly number[];
  private nextRoot = firstRootWord;
  /** The block that was looked up last. Most steps of an operation are on the same one. */
  private recent: Handle = nil;
  private recentAddress = 0;

  constructor(meter: MemoryMeter, source?: Arena) {
    super(meter, source);
    this.slotPages = source?.slotPages ?? [];
    this.slotPagesAtBegin = this.slotPages;
  }

  /** The bytes in blocks that are in use. */
  get blockBytes(): number {
    const { slotPages } = this;
    return (
      this.liveBytes - (slotPages.length === 0 ? 0 : slotPages.length * this.bytesAt(slotPages[0]).length)
    );
  }

  /** Whether its contents are small enough to be built afresh without a pause, and that would free much of it. */
  get isMostlyEmpty(): boolean {
    const { sizeBytes, blockBytes } = this;
    const isSparse = this.holeBytes * 3 > sizeBytes || blockBytes * 4 < sizeBytes;
    return isSparse && sizeBytes >= 8 * 1024 && blockBytes <= 64 * 1024;
  }

  /** No handle is above this. */
  get lastHandle(): Handle {
    return this.get(lastHandleWord);
  }

  /** Sets aside words at a fixed address. Asking in the same order on a fork gives the same addresses. */
  reserveRoot(count: number): number {
    this.nextRoot += count;
    if (this.nextRoot > reservedWords) throw new RangeError('an arena has no room for another root');
    return this.nextRoot - count;
  }

  addressOf(handle: Handle): number {
    if (handle !== this.recent) {
      this.recentAddress = this.get(this.slotOf(handle));
      this.recent = handle;
    }
    return this.recentAddress;
  }

  wordOf(handle: Handle, word: number): number {
    return this.get(this.addressOf(handle) + word);
  }

  setWordOf(handle: Handle, word: number, value: number): void {
    this.set(this.addressOf(handle) + word, value);
  }

  /** The words in a block. Below 64, that is exactly what was asked for, and at least two. */
  sizeOf(handle: Handle): number {
    return this.sizeAt(this.addressOf(handle));
  }

  /** A block of `count` words, of which the first `zeroed` are zero and the rest unknown. */
  allocate(count: number, zeroed = count): Handle {
    const handle = this.newHandle();
    const address = this.take(count, handle);
    this.setSlot(handle, address);
    const { words } = this.pageToWrite(address);
    const offset = address & offsetMask;
    // A page of its own comes zeroed.
    if (offset > 0) for (let at = offset; at < offset + zeroed; at++) words[at] = 0;
    return handle;
  }

  free(handle: Handle): void {
    this.discard(this.addressOf(handle));
    this.setSlot(handle, -this.get(freeHandleWord));
    this.set(freeHandleWord, handle);
  }

  /**
   * Replaces `removed` bytes at `at`, among the `used` bytes of a block. The block moves if it must grow, and then
   * gets `spare` bytes more than it needs; or if it does not grow, and much of it would be left unused.
   */
  splice(handle: Handle, used: number, at: number, removed: number, inserted: Bytes, spare = 0): void {
    const address = this.addressOf(handle);
    const size = this.sizeAt(address);
    const length = inserted.end - inserted.start;
    const needed = (used - removed + length + 3) >> 2;
    const wanted = needed > size ? needed + (spare >> 2) : needed;
    const stays =
      needed > size
        ? this.extend(address, size, wanted)
        : (address & offsetMask) > 0 &&
          (length > removed || size - needed <= (length + removed === 0 ? 2 + (size >> 4) : 2 + (size >> 2)));
    const from = (address & offsetMask) << 2;
    this.meter.effort.steps += 1 + ((used - at + length) >> 8);
    if (stays && length + removed === 0) return;
    if (stays) {
      const { bytes } = this.pageToOverwrite(address + (at >> 2), ((used + 3) >> 2) - (at >> 2));
      if (length !== removed && at + removed < used)
        bytes.copyWithin(from + at + length, from + at + removed, from + used);
      copyBytes(bytes, from + at, inserted.buffer, inserted.start, inserted.end);
      return;
    }
    const target = this.take(wanted, handle);
    const { words, bytes } = this.pageToWrite(target);
    const to = (target & offsetMask) << 2;
    copyWords(words, to >> 2, this.wordsAt(address), from >> 2, (at + 3) >> 2);
    copyBytes(bytes, to + at, inserted.buffer, inserted.start, inserted.end);
    copyBytes(bytes, to + at + length, this.bytesAt(address), from + at + removed, from + used);
    this.setSlot(handle, target);
    this.discard(address);
  }

  /** From here on, changes can be taken back exactly. No block that is alive now is dealt out before the commit. */
  begin(): void {
    this.startLog();
    this.slotPagesAtBegin = this.slotPages;
  }

  commit(): void {
    const log = this.takeLog();
    for (const address of log.discarded) this.discard(address);
    this.retire(log);
  }

  rollback(): void {
    const log = this.takeLog();
    this.undo(log);
    this.slotPages = this.slotPagesAtBegin;
    this.recent = nil;
    this.recentAddress = 0;
    this.retire(log);
  }

  fork(): Arena {
    return new Arena(this.meter, this);
  }

  /** A fork of the arena as it was at `begin`. */
  forkBeforeChanges(): Arena {
    const fork = this.fork();
    if (this.log === undefined) return fork;
    fork.undo(this.log);
    fork.slotPages = this.slotPagesAtBegin;
    return fork;
  }

  /** A block's mark is the low bits of its handle, and only one handle that ends so leads to it. */
  protected moved(mark: number, from: number, to: number): void {
    let handle = mark;
    while (handle === nil || this.addressOf(handle) !== from) handle += 1 << markBits;
    this.setSlot(handle, to);
  }

  private setSlot(handle: Handle, address: number): void {
    this.set(this.slotOf(handle), address);
    this.recent = handle;
    this.recentAddress = address;
  }

  private slotOf(handle: Handle): number {
    if (handle < slotsInFirstPage) return firstSlotWord + handle;
    return this.slotPages[handle >> pageShift] | (handle & offsetMask);
  }

  private newHandle(): Handle {
    const free = this.get(freeHandleWord);
    if (free !== nil) {
      this.set(freeHandleWord, -this.addressOf(free));
      return free;
    }
    const handle = this.add(lastHandleWord, 1);
    // The first page of slots doubles until it is full size.
    if (handle >= slotsInFirstPage && (handle & (Math.min(handle, pageWords) - 1)) === 0)
      this.addSlots(handle);
    return handle;
  }

  private addSlots(handle: Handle): void {
    if (handle >= mostHandles) throw new CapacityError('addresses');
    const { slotPages } = this;
    if (slotPages.length <= handle >> pageShift)
      this.slotPages = [...slotPages, this.addPage(Math.min(handle * 4, pageWords))];
    else if (this.wordsAt(slotPages[0]).length <= handle)
      this.growPage(slotPages[0] >> pageShift, handle * 2);
  }
}

/** A number that an arena holds once. */
export class Counter {
  private readonly address: number;

  constructor(private readonly arena: Arena) {
    this.address = arena.reserveRoot(1);
  }

  get value(): number {
    return this.arena.get(this.address);
  }

  set value(value: number) {
    this.arena.set(this.address, value);
  }
}
