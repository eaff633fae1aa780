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

  constructor(wordCount: number) {
    const memory = new ArrayBuffer(wordCount * 4);
    this.words = new Int32Array(memory);
    this.bytes = Buffer.from(memory);
  }
}

/** Stands in the page table where a page was given back. */
export const vacantPage = new ArenaPage(0);

const mostKept = 1024;
const pagesInBundle = 256;

/**
 * Full-size pages that nobody holds. The collector comes for them only after 64 MB more has been
 * allocated, so they are used again. That much is kept, and the rest is held weakly, for it to take.
 */
export class PagePool {
  private readonly kept: ArenaPage[] = [];
  private readonly spare: WeakRef<ArenaPage[]>[] = [];

  /** A page with one holder, that is zeroed or starts as a copy of `source`. */
  take(wordCount: number, source = vacantPage): ArenaPage {
    const reused = wordCount === pageWords ? (this.kept.pop() ?? this.newestBundle()?.pop()) : undefined;
    reused?.words.fill(0, source.words.length);
    const page = reused ?? new ArenaPage(wordCount);
    page.holders = 1;
    page.divided = source.divided;
    page.words.set(source.words);
    return page;
  }

  /** The page's last holder has left. A smaller one stays as it is: slices outlive a first page that grows. */
  retire(page: ArenaPage): void {
    if (page.words.length !== pageWords) return;
    const bundle = this.kept.length < mostKept ? this.kept : this.newestBundle();
    if (bundle === this.kept || (bundle !== undefined && bundle.length < pagesInBundle)) bundle.push(page);
    else this.spare.push(new WeakRef([page]));
  }

  private newestBundle(): ArenaPage[] | undefined {
    for (const { spare } = this; spare.length > 0; spare.pop()) {
      const bundle = spare[spare.length - 1].deref();
      if (bundle !== undefined && bundle.length > 0) return bundle;
    }
    return undefined;
  }
}
