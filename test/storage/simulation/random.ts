/** A small seeded generator (SplitMix32), so that one number replays a whole run. */
export class Random {
  private state: number;

  constructor(seed: number) {
    this.state = Math.imul(seed, 0x2c1b3c6d) >>> 0;
  }

  /** A whole number from 0 up to, but not including, `limit`. */
  below(limit: number) {
    this.state = (this.state + 0x9e3779b9) >>> 0;
    let mixed = Math.imul(this.state ^ (this.state >>> 16), 0x21f0aaad);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return Math.floor((((mixed ^ (mixed >>> 15)) >>> 0) / 2 ** 32) * limit);
  }

  oneIn(count: number) {
    return this.below(count) === 0;
  }

  pick<Item>(items: readonly Item[]) {
    return items[this.below(items.length)];
  }

  several<Item>(most: number, make: () => Item) {
    return Array.from({ length: 1 + this.below(most) }, make);
  }

  bytes(length: number) {
    return Buffer.from(Array.from({ length }, () => this.below(256)));
  }
}
