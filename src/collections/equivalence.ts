import { type Bytes, textOf } from '../protocol/bytes.js';
import { canonical, parseCanonical } from '../protocol/canonical.js';
import { foldCase } from '../protocol/case-fold.js';
import { invalid, quote } from '../protocol/errors.js';
import type { EquivalenceOption } from '../protocol/options.js';
import { compilePointer } from '../protocol/pointer.js';

/** Decides when two keys, or two values, are the same: when their identities have the same bytes. */
export interface Equivalence {
  /** Whether a value is its own identity, so that only one of the two need be stored. */
  readonly exact: boolean;
  /** The compared part as canonical JSON. Throws `invalid_argument`, naming `field`, if there is none. */
  identity(spelling: Bytes, field?: string): Bytes;
}

export const exact: Equivalence = { exact: true, identity: (spelling) => spelling };

const quoteByte = 0x22;

const caseInsensitive: Equivalence = {
  exact: false,
  identity(spelling) {
    if (spelling.buffer[spelling.start] !== quoteByte) return spelling;
    const text: string = JSON.parse(textOf(spelling));
    const folded = foldCase(text);
    return folded === text ? spelling : canonical(folded);
  },
};

export function equivalenceOf(option: EquivalenceOption): Equivalence {
  if (typeof option === 'string') return option === 'exact' ? exact : caseInsensitive;
  const partOf = compilePointer(option.path);
  return {
    exact: false,
    identity(spelling, field = 'a value') {
      const part = partOf(parseCanonical(spelling));
      if (part !== undefined) return canonical(part);
      throw invalid(`${field} has nothing at ${quote(option.path)}, the part that this structure compares`);
    },
  };
}
