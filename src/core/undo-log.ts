const restingWords = 1 << 16;

/** What one arena needs to take back, or to finish, the changes since `begin`. */
export class UndoLog {
  /** Each entry is the words that were overwritten, then their address, then how many they are. */
  words = new Int32Array(1024);
  length = 0;
  /** Blocks given up. Freeing waits for the commit, so that a rollback finds their bytes intact. */
  readonly discarded: number[] = [];
  readonly addedPages: number[] = [];

  record(address: number, page: Int32Array, offset: number, count: number): void {
    if (this.length + count + 2 > this.words.length) this.grow(count + 2);
    const { words } = this;
    let { length } = this;
    for (let at = offset; at < offset + count; at++) words[length++] = page[at];
    words[length++] = address;
    words[length++] = count;
    this.length = length;
  }

  reset(): void {
    this.length = 0;
    if (this.discarded.length > 0) this.discarded.length = 0;
    if (this.addedPages.length > 0) this.addedPages.length = 0;
    if (this.words.length > restingWords * 16) this.words = new Int32Array(restingWords);
  }

  private grow(count: number): void {
    const words = new Int32Array(this.length * 2 + count);
    words.set(this.words.subarray(0, this.length));
    this.words = words;
  }
}
