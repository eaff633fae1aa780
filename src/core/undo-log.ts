const restingWords = 1 << 16;

/** What one arena needs to take back, or to finish, the changes since `begin`. */
export class UndoLog {
  /** Pairs of an address and the word that it held. */
  words = new Int32Array(256);
  length = 0;
  /** Pairs of a handle and its size. Freeing waits for the commit, so that a rollback finds the bytes intact. */
  readonly frees: number[] = [];
  readonly addedPages: number[] = [];
  hasCounters = false;

  record(address: number, old: number): void {
    if (this.length === this.words.length) {
      const words = new Int32Array(this.length * 2);
      words.set(this.words);
      this.words = words;
    }
    this.words[this.length++] = address;
    this.words[this.length++] = old;
  }

  reset(): void {
    this.length = 0;
    this.hasCounters = false;
    if (this.frees.length > 0) this.frees.length = 0;
    if (this.addedPages.length > 0) this.addedPages.length = 0;
    if (this.words.length > restingWords * 16) this.words = new Int32Array(restingWords);
  }
}
