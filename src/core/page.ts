/** A block of memory, seen as words and as bytes, that one or more arenas hold. */
export class Page {
  readonly words: Int32Array;
  readonly bytes: Uint8Array;
  holders = 1;

  constructor(wordCount: number, source?: Page) {
    const memory = new ArrayBuffer(wordCount * 4);
    this.words = new Int32Array(memory);
    this.bytes = Buffer.from(memory);
    if (source !== undefined) this.words.set(source.words);
  }
}

/** Stands in the page table where a page was given back. */
export const vacantPage = new Page(0);
