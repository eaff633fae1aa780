import { CapacityError, type MemoryMeter } from './meter.js';
import { ArenaPage, offsetMask, pageShift, vacantPage } from './page.js';
import { UndoLog } from './undo-log.js';

/** Keeps every address below 2^31, where V8 holds it unboxed. */
const mostPages = 1 << (31 - pageShift);

/**
 * Pages of 32-bit words outside the JavaScript heap. Every change goes through `set` or `pageToOverwrite`, or into
 * words that nothing was using. That one rule gives both of the guarantees that the rest of the server is built on:
 *
 * - **Fork.** A fork shares the page table. Whichever side first writes copies that table, and copies a page with
 *   other holders before it writes there. So a fork costs nothing until it is written, and then as much memory as the
 *   two sides diverge. It must be `release`d.
 * - **Undo.** While there is a log, overwritten words are kept in it, and `undo` puts them back.
 */
export class PagedMemory {
  /** Bytes in the pages held, shared ones included. */
  sizeBytes = 0;
  protected pages: ArenaPage[];
  /** Each page's words again, which saves a step on every read. */
  protected words: Int32Array[];
  protected log: UndoLog | undefined = undefined;
  private vacancies: number[];
  /** Counts those that have this same page table. Together they are one holder of each page. */
  private tableShare: { arenas: number } | undefined = undefined;

  /** `source` is the memory to fork, or the size of the first page. */
  constructor(
    readonly meter: MemoryMeter,
    source: PagedMemory | number,
  ) {
    if (typeof source === 'number') {
      const page = new ArenaPage(source);
      this.pages = [page];
      this.words = [page.words];
      this.vacancies = [];
      this.sizeBytes = source * 4;
      meter.add(this.sizeBytes);
      return;
    }
    this.pages = source.pages;
    this.words = source.words;
    this.vacancies = source.vacancies;
    this.sizeBytes = source.sizeBytes;
    source.tableShare ??= { arenas: 1 };
    source.tableShare.arenas++;
    this.tableShare = source.tableShare;
  }

  get pageCount(): number {
    return this.pages.length;
  }

  /** Whether a fork has not yet diverged from it at all. */
  get wholeShared(): boolean {
    return (this.tableShare?.arenas ?? 1) > 1;
  }

  /** The bytes that releasing it would free. It looks at every page. */
  get unsharedBytes(): number {
    if (this.wholeShared) return 0;
    return this.pages.reduce((sum, page) => sum + (page.holders === 1 ? page.bytes.length : 0), 0);
  }

  get(address: number): number {
    return this.words[address >> pageShift][address & offsetMask];
  }

  set(address: number, value: number): void {
    this.pageToOverwrite(address, 1).words[address & offsetMask] = value;
  }

  add(address: number, amount: number): number {
    const { words } = this.pageToOverwrite(address, 1);
    words[address & offsetMask] += amount;
    return words[address & offsetMask];
  }

  /** The words of the page that holds `address`, for reading only. */
  wordsAt(address: number): Int32Array {
    return this.words[address >> pageShift];
  }

  /** The bytes of the page that holds `address`, for reading only. */
  bytesAt(address: number): Uint8Array {
    return this.pages[address >> pageShift].bytes;
  }

  /** The page that holds `address`, to fill words that nothing was using. Nothing is logged. */
  pageToWrite(address: number): ArenaPage {
    if (this.tableShare !== undefined) this.ownTable();
    const page = this.pages[address >> pageShift];
    return page.holders === 1 ? page : this.copyPage(address >> pageShift);
  }

  /** The page that holds `address`, after logging the `count` words there. */
  pageToOverwrite(address: number, count: number): ArenaPage {
    const page = this.pageToWrite(address);
    this.log?.record(address, page.words, address & offsetMask, count);
    return page;
  }

  /** Lets go of every page. Any later use throws. */
  release(): void {
    if (!this.leaveTable()) for (const page of this.pages) this.leave(page, true);
    this.pages = [];
    this.words = [];
  }

  protected startLog(): void {
    this.log = this.meter.spareLogs.pop() ?? new UndoLog();
  }

  /** Stops logging. The log goes to `retire` afterwards. */
  protected takeLog(): UndoLog {
    const { log } = this;
    if (log === undefined) throw new Error('the arena has no changes under way');
    this.log = undefined;
    return log;
  }

  protected retire(log: UndoLog): void {
    log.reset();
    if (this.meter.spareLogs.length < 8) this.meter.spareLogs.push(log);
  }

  protected undo({ words, length, addedPages }: UndoLog): void {
    for (let end = length; end > 0; ) {
      const count = words[--end];
      const address = words[--end];
      const page = this.pageToWrite(address).words;
      for (let at = (address & offsetMask) + count - 1; at >= (address & offsetMask); at--)
        page[at] = words[--end];
    }
    for (const number of addedPages) this.dropPage(number, true);
  }

  /** Returns the address of a new page of zeros. */
  protected addPage(count: number): number {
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

  /** Lengthens a page. No rollback shortens it again. */
  protected growPage(number: number, count: number): void {
    this.meter.allowGrowth((count - this.words[number].length) * 4);
    this.replacePage(number, count);
  }

  /** Unless it may be `recycled`, the page is left as it is for whoever still reads it. */
  protected dropPage(number: number, recycled: boolean): void {
    this.ownTable();
    this.sizeBytes -= this.pages[number].bytes.length;
    this.leave(this.pages[number], recycled);
    this.install(number, vacantPage);
    this.vacancies.push(number);
  }

  /** Returns whether others still have the page table. */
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

  private copyPage(number: number): ArenaPage {
    this.meter.allowCopy();
    return this.replacePage(number, this.words[number].length);
  }

  private replacePage(number: number, count: number): ArenaPage {
    this.ownTable();
    this.meter.effort.steps += count >> 9;
    const old = this.pages[number];
    const page = this.meter.sparePages.take(count, old);
    this.meter.add(count * 4);
    this.sizeBytes += count * 4 - old.bytes.length;
    this.leave(old, true);
    this.install(number, page);
    return page;
  }

  private install(number: number, page: ArenaPage): void {
    this.pages[number] = page;
    this.words[number] = page.words;
  }

  private leave(page: ArenaPage, recycled: boolean): void {
    if (page === vacantPage || --page.holders > 0) return;
    this.meter.add(-page.bytes.length);
    if (recycled) this.meter.sparePages.retire(page);
    else this.meter.sparePages.retireWhenUnread(page);
  }
}
