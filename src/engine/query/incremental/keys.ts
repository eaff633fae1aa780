import { type Bytes, ByteWriter, lengthOf, sameBytes } from '../../../protocol/bytes.js';
import type { SortedBag } from './sorted-bag.js';

const scratch = new ByteWriter();

/** A key for a value that need only be found again: its JSON, ended so that it is the start of no other key. */
export function keyOfText(text: string): Bytes {
  scratch.utf8(text);
  scratch.byte(0);
  return scratch.finish();
}

export function joined(first: Bytes, second: Bytes): Bytes {
  scratch.bytes(first);
  scratch.bytes(second);
  return scratch.finish();
}

export function startsWith(key: Bytes, prefix: Bytes): boolean {
  const end = key.start + lengthOf(prefix);
  return end <= key.end && sameBytes({ buffer: key.buffer, start: key.start, end }, prefix);
}

/** Changes how often a bag counts a key, and returns the new count. At zero, the key goes. */
export function tally(counts: SortedBag, key: Bytes, by: number): number {
  let count = by;
  counts.update(key, (text = '0') => {
    count += Number(text);
    return count > 0 ? String(count) : undefined;
  });
  return count;
}
