import { type ByteReader, type Bytes, ByteWriter, FormatError } from '../protocol/bytes.js';

/**
 * An effect is one logical change to a collection: a code and then its fields. The journal stores the
 * effects of each commit, a snapshot is the effects that would build the collection, and `replay`
 * takes both. They are part of the storage format, so a code never changes its meaning.
 *
 * Numbers are varints. Keys and values are canonical JSON after its length, and a cut is its bytes
 * after their length. A deadline is milliseconds since 1970, or 0 for none.
 */
export const effectCodes = {
  /** count: remove that many of the entries with the earliest deadlines. */
  expire: 1,
  /** deadline, turn: give the entry written last this place among the deadlines. Snapshots only. */
  stamp: 2,
  /** key, deadline, count, values */
  putValues: 3,
  /** key, deadline, count, values */
  replaceValues: 4,
  /** key, value */
  removeValue: 5,
  /** key */
  removeKey: 6,
  /** key, index, value, deadline */
  insertAt: 7,
  /** key, index, value, deadline */
  setAt: 8,
  /** key, index */
  removeAt: 9,
  /** row, column, value, deadline */
  putCell: 10,
  /** row, column */
  removeCell: 11,
  /** axis (0 for a row, 1 for a column), key */
  removeLine: 12,
  /** column, count, rows: move the column, and then these of its cells, to the end. Snapshots only. */
  orderColumn: 13,
  /** lower cut, upper cut */
  addRange: 14,
  /** lower cut, upper cut */
  removeRange: 15,
  /** deadline, then a `GroupPacker`'s body after its length: keys, each with values to put. */
  putGroups: 16,
  /** axis, then a `CellPacker`'s body after its length: rows or columns, each with cells to put. */
  putCells: 17,
  /** column, count, rows: move each of these cells of the column to just after the one before. Snapshots only. */
  placeCells: 18,
  /** lower cut, upper cut, value, deadline */
  putRange: 32,
  /** key, count, 1 if from the end, and the key that the values move to, which is empty if there is none */
  popValues: 33,
  /** key, count, values, and a deadline for each */
  replaceTimedValues: 34,
} as const;

export type EffectCode = (typeof effectCodes)[keyof typeof effectCodes];

/** Writes effects: `effects.start(code).bytes(key).number(index)`. */
export class Effects {
  constructor(readonly out = new ByteWriter()) {}

  start(code: EffectCode): this {
    this.out.byte(code);
    return this;
  }

  bytes(bytes: Bytes): this {
    this.out.sized(bytes);
    return this;
  }

  number(value: number): this {
    this.out.varint(value);
    return this;
  }

  list(items: readonly Bytes[]): this {
    this.out.varint(items.length);
    for (const item of items) this.out.sized(item);
    return this;
  }
}

export function readList(reader: ByteReader): Bytes[] {
  const count = reader.varint();
  // A damaged count must not allocate before the record runs out.
  const items = new Array<Bytes>(Math.min(count, 256));
  for (let at = 0; at < count; at++) items[at] = reader.sized();
  return items;
}

export function misfit(code: number): FormatError {
  return new FormatError(`an effect with code ${code} does not fit the structure that it is for`);
}
