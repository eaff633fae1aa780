import { type Bytes, ByteWriter, compareBytes, wholeOf } from '../../protocol/bytes.js';
import type { Bounds } from '../../protocol/commands/fields.js';
import { invalid } from '../../protocol/errors.js';
import type { Json } from '../../protocol/json.js';
import type { Limits } from '../../protocol/limits.js';

/**
 * A cut parts all values into those below it and those above, as in Guava, so that open, closed and
 * missing ends share one comparison. Here it is bytes: a value's sort key is the cut just below that
 * value, and the key followed by `aboveMark` is the cut just above it.
 */
export type Cut = Bytes;

/** The values whose sort keys are at or above `lower` and below `upper`. */
export interface Range {
  readonly lower: Cut;
  readonly upper: Cut;
}

/** What the endpoints of a range set or range map are. */
export interface Domain {
  /** The sort key of a value given in `field`. Throws `invalid_argument` if it is not of this domain. */
  keyOf(value: Json, field: string, limits: Limits): Bytes;
  /**
   * Checks a range given in `field`, and gives its parts, in order and apart. Only an IPv6 block can have more
   * than one. A discrete domain gives equal sets of values equal cuts.
   */
  partsOf(range: Bounds | string, field: string, limits: Limits): readonly Range[];
  /** Whether a bounded cut from a stored record is one that `write` can show. */
  accepts(cut: Cut): boolean;
  /** Writes a range that is not empty. */
  write(out: ByteWriter, range: Range): void;
}

export const aboveMark = 0x01;
export const belowAll: Cut = wholeOf(Buffer.alloc(0));
export const aboveAll: Cut = wholeOf(Buffer.from([0xff]));
export const everything: Range = { lower: belowAll, upper: aboveAll };

const scratch = new ByteWriter();

export function cutAbove(key: Bytes): Cut {
  scratch.bytes(key);
  scratch.byte(aboveMark);
  return scratch.finish();
}

export function isBounded(cut: Cut): boolean {
  return cut.end > cut.start && cut.buffer[cut.start] !== 0xff;
}

export function isEmpty({ lower, upper }: Range): boolean {
  return compareBytes(lower, upper) >= 0;
}

export function rangeHolds({ lower, upper }: Range, key: Bytes): boolean {
  return compareBytes(lower, key) <= 0 && compareBytes(key, upper) < 0;
}

export function leastOf(left: Cut, right: Cut): Cut {
  return compareBytes(left, right) <= 0 ? left : right;
}

export function greatestOf(left: Cut, right: Cut): Cut {
  return compareBytes(left, right) >= 0 ? left : right;
}

/** Empty, and perhaps inside out, when the two share nothing. */
export function intersection(left: Range, right: Range): Range {
  return { lower: greatestOf(left.lower, right.lower), upper: leastOf(left.upper, right.upper) };
}

/** The strings that start with the one whose sort key this is. */
export function startingWith({ buffer, start, end }: Bytes): Range {
  const lower = { buffer, start, end: end - 1 };
  scratch.bytes(lower);
  scratch.byte(0xff);
  return { lower, upper: scratch.finish() };
}

/** Checks what a user gave in `field`. `keyOf` gives an endpoint's sort key, or throws. */
export function rangeOf(
  bounds: Bounds,
  field: string,
  keyOf: (endpoint: Json, field: string) => Bytes,
): Range {
  const { gt, gte, lt, lte } = bounds;
  if (gt !== undefined && gte !== undefined) throw invalid(`${field} has both gt and gte; keep one`);
  if (lt !== undefined && lte !== undefined) throw invalid(`${field} has both lt and lte; keep one`);
  let { lower, upper } = everything;
  if (gte !== undefined) lower = keyOf(gte, `${field}.gte`);
  if (gt !== undefined) lower = cutAbove(keyOf(gt, `${field}.gt`));
  if (lt !== undefined) upper = keyOf(lt, `${field}.lt`);
  if (lte !== undefined) upper = cutAbove(keyOf(lte, `${field}.lte`));
  if (compareBytes(lower, upper) > 0) {
    throw invalid(`${field} has its lower end above its upper end, or gt and lt on the same point`);
  }
  return { lower, upper };
}
