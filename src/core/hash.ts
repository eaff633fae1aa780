import { randomFillSync } from 'node:crypto';

/**
 * HalfSipHash-1-3 under a secret key: without the key, nobody can choose inputs that collide.
 * No hash is ever stored on disk or shown, and no order depends on one.
 */
export class Hasher {
  private readonly key: Int32Array;
  private readonly mask: number;

  /** Tests pass a `mask` that throws away bits, to force collisions. */
  constructor(key: Int32Array = randomFillSync(new Int32Array(2)), mask = -1) {
    this.key = key;
    this.mask = mask;
  }

  /** Hashes the word `owner`, unless it is zero, and then the bytes. */
  hash(owner: number, buffer: Uint8Array, start: number, end: number): number {
    let v0 = this.key[0];
    let v1 = this.key[1];
    let v2 = v0 ^ 0x6c796765;
    let v3 = v1 ^ 0x74656462;
    const leadingWords = owner === 0 ? 0 : 1;
    const wholeWords = leadingWords + ((end - start) >> 2);
    let at = start;
    // One round for each whole word, one for the last bytes with the length, and three to finish.
    for (let round = 0; round < wholeWords + 4; round++) {
      let word = 0;
      if (round < leadingWords) {
        word = owner;
      } else if (round < wholeWords) {
        word = buffer[at] | (buffer[at + 1] << 8) | (buffer[at + 2] << 16) | (buffer[at + 3] << 24);
        at += 4;
      } else if (round === wholeWords) {
        word = (end - start + leadingWords * 4) << 24;
        for (let shift = 0; at < end; shift += 8) word |= buffer[at++] << shift;
      } else if (round === wholeWords + 1) {
        v2 ^= 0xff;
      }
      v3 ^= word;
      v0 = (v0 + v1) | 0;
      v1 = ((v1 << 5) | (v1 >>> 27)) ^ v0;
      v0 = (v0 << 16) | (v0 >>> 16);
      v2 = (v2 + v3) | 0;
      v3 = ((v3 << 8) | (v3 >>> 24)) ^ v2;
      v0 = (v0 + v3) | 0;
      v3 = ((v3 << 7) | (v3 >>> 25)) ^ v0;
      v2 = (v2 + v1) | 0;
      v1 = ((v1 << 13) | (v1 >>> 19)) ^ v2;
      v2 = (v2 << 16) | (v2 >>> 16);
      v0 ^= word;
    }
    return (v1 ^ v3) & this.mask;
  }
}
