export const pageShift = 14;
export const pageWords = 1 << pageShift;
/** An address is a page's number above the place of a word in that page. */
export const offsetMask = pageWords - 1;

/** A block of memory, seen as words and as bytes, that one or more arenas hold. */
export class ArenaPage {
  readonly words: Int32Array;
  readonly bytes: Uint8Array;
  holders = 1;
  /** Whether it holds many blocks, each after its header. */
  divided = false;

  constructor(wordCount: number, memory = new ArrayBuffer(wordCount * 4), offset = 0) {
    this.words = new Int32Array(memory, offset, wordCount);
    this.bytes = Buffer.from(memory, offset, wordCount * 4);
  }
}

/** Stands in the page table where a page was given back. */
export const vacantPage = new ArenaPage(0);

const pageBytes = pageWords * 4;
const mostKept = 64;
const pagesInSlab = 32;

/**
 * Makes full-size pages, and keeps those that nobody holds. After the first few they are cut from _slabs_, since pages
 * that lie singly among the buffers of requests leave gaps of a quarter their size, which the process never gets back.
 *
 * The collector may take long to come for a slab, so its pages are used again. Beyond the first few free pages, a slab
 * that is wholly free is held weakly, for the collector to take.
 */
export class PagePool {
  private readonly freeBySlab = new Map<ArrayBufferLike, ArenaPage[]>();
  private readonly spare: WeakRef<ArenaPage[]>[] = [];
  private kept = 0;
  private made = 0;
  private slab: ArrayBuffer | undefined = undefined;
  private unread: FinalizationRegistry<readonly [ArrayBuffer, number]> | undefined = undefined;

  /** A page with one holder, that is zeroed or starts as a copy of `source`. */
  take(wordCount: number, source = vacantPage): ArenaPage {
    const reused = wordCount === pageWords ? this.reuse() : undefined;
    reused?.words.fill(0, source.words.length);
    const page = reused ?? (wordCount === pageWords ? this.make() : new ArenaPage(wordCount));
    page.holders = 1;
    page.divided = source.divided;
    page.words.set(source.words);
    return page;
  }

  /** The page's last holder has left. A smaller one stays as it is: slices outlive a first page that grows. */
  retire(page: ArenaPage): void {
    if (page.words.length !== pageWords) return;
    const slab = page.bytes.buffer;
    const free = this.freeBySlab.get(slab) ?? [];
    this.freeBySlab.set(slab, free);
    free.push(page);
    if (++this.kept <= mostKept || free.length * pageBytes < slab.byteLength) return;
    this.freeBySlab.delete(slab);
    this.kept -= free.length;
    this.spare.push(new WeakRef(free));
  }

  /** The same for a page whose bytes may still be read, once nothing refers to them. */
  retireWhenUnread({ bytes }: ArenaPage): void {
    if (bytes.length === bytes.buffer.byteLength) return;
    this.unread ??= new FinalizationRegistry(([slab, offset]) =>
      this.retire(new ArenaPage(pageWords, slab, offset)),
    );
    this.unread.register(bytes, [bytes.buffer as ArrayBuffer, bytes.byteOffset]);
  }

  private reuse(): ArenaPage | undefined {
    while (this.kept === 0 && this.spare.length > 0)
      for (const page of this.spare.pop()?.deref() ?? []) this.retire(page);
    for (const [slab, free] of this.freeBySlab) {
      if (free.length === 1) this.freeBySlab.delete(slab);
      this.kept--;
      return free.pop();
    }
    return undefined;
  }

  private make(): ArenaPage {
    const place = this.made++ % pagesInSlab;
    if (this.made > pagesInSlab && place === 0) this.slab = new ArrayBuffer(pagesInSlab * pageBytes);
    return new ArenaPage(pageWords, this.slab, this.slab === undefined ? 0 : place * pageBytes);
  }
}
