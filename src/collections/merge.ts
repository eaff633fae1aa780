import type { Bytes } from '../protocol/bytes.js';
import { canonical, parseCanonical } from '../protocol/canonical.js';
import { invalid, ManymapError } from '../protocol/errors.js';
import { exactInteger, type Json, maxIntegerDigits } from '../protocol/json.js';
import type { Merge } from '../protocol/options.js';
import { compareJson } from '../protocol/order.js';

const pastIntegers = 10n ** BigInt(maxIntegerDigits);

/** What a cell that holds `old` should hold after `given` is written. Undefined leaves it alone, expiry and all. */
export function merged(merge: Merge, old: Bytes, given: Bytes, holder = 'the cell'): Bytes | undefined {
  switch (merge) {
    case 'replace':
      return given;
    case 'keep':
      return undefined;
    case 'error':
      throw new ManymapError('conflict', 'the cell exists, and merge is "error"');
    case 'min':
    case 'max': {
      const order = compareJson(parseCanonical(given), parseCanonical(old));
      return (merge === 'min' ? order < 0 : order > 0) ? given : old;
    }
    case 'sum':
      return canonical(sum(parseCanonical(old), parseCanonical(given), holder));
  }
}

/** Refuses a value that `merge` could not use, whether or not the cell exists. */
export function checkMergeable(merge: Merge, { buffer, start }: Bytes): void {
  const isNumber = buffer[start] === 0x2d || (buffer[start] >= 0x30 && buffer[start] <= 0x39);
  if (merge === 'sum' && !isNumber) throw invalid('value must be a number, since merge is "sum"');
}

function sum(old: Json, given: Json, holder: string): number | bigint {
  if (typeof old !== 'number' && typeof old !== 'bigint') {
    throw invalid(`merge is "sum", but ${holder} holds something other than a number`);
  }
  const left = exactInteger(old);
  const right = exactInteger(given);
  if (left === undefined || right === undefined) {
    const total = Number(old) + Number(given);
    if (Number.isFinite(total)) return total;
    throw invalid('the sum overflows a double');
  }
  const total = left + right;
  if (total > -pastIntegers && total < pastIntegers) return total;
  throw invalid(`the sum has more than ${maxIntegerDigits} digits`);
}
