import type { Packer } from '../../core/packing/packer.js';
import { type Bytes, lengthOf } from '../../protocol/bytes.js';
import { parseCanonical } from '../../protocol/canonical.js';
import { scannedListOf } from '../../protocol/commands/scanned-list.js';
import { deepestScanned, type ScannedList } from '../../protocol/commands/scanner.js';
import type { Json } from '../../protocol/json.js';
import type { Limits } from '../../protocol/limits.js';
import { keyFrom, valueFrom } from '../handler.js';
import type { KeyedCollection } from './keyed-collection.js';

/** Whatever `Packer.simple` takes is no longer than this as JSON. */
const longestSimple = 65;

/** The entries or cells of a bulk write, whether they were parsed or only scanned. A value is a tuple's last part. */
export interface Tuples {
  readonly length: number;
  /** Whether it is known, without packing them, that no part is null or past a limit. */
  readonly arePlain: boolean;
  partOf(at: number, part: number): Json;
  isNull(at: number, part: number): boolean;
  /** Whether a tuple is known to start as the one before it does. */
  continues(at: number): boolean;
  /** Parts with the same name are equal, and equal parts mostly have the same name. */
  nameOf(at: number, part: number): unknown;
  /** These check as `keyFrom` and `valueFrom` do. */
  packKey(out: Packer, at: number, part: number, field: string): void;
  packValue(out: Packer, at: number, part: number): void;
}

/** The list in a checked command's `field`. */
export function tuplesIn<Field extends string>(
  fields: { readonly [Name in Field]?: readonly (readonly Json[])[] | undefined },
  field: Field,
  like: KeyedCollection,
  limits: Limits,
): Tuples {
  const list = scannedListOf(fields);
  const isExact = like.keyEquivalence.exact && like.valueEquivalence.exact;
  if (list?.field === field && isExact && limits.maxDepth >= deepestScanned)
    return new ScannedTuples(list, like, limits);
  return new ParsedTuples(fields[field] ?? [], like, limits);
}

/** Packing is also checking, and so is done at once; but what cannot fail is packed as it is written, in slices. */
export function packed<Part>(
  pack: () => Iterator<Part> & Iterable<Part>,
  cannotFail: boolean,
): Iterable<Part> {
  return cannotFail ? { [Symbol.iterator]: pack } : [...pack()];
}

export function packValue(out: Packer, like: KeyedCollection, value: Json, limits: Limits): void {
  const isPacked = like.valueEquivalence.exact && limits.maxValueBytes >= longestSimple && out.simple(value);
  if (!isPacked) out.json(valueFrom(like, value, 'value', limits));
}

class ParsedTuples implements Tuples {
  readonly length: number;
  readonly arePlain = false;

  constructor(
    private readonly tuples: readonly (readonly Json[])[],
    private readonly like: KeyedCollection,
    private readonly limits: Limits,
  ) {
    this.length = tuples.length;
  }

  partOf(at: number, part: number): Json {
    return this.tuples[at][part];
  }

  isNull(at: number, part: number): boolean {
    return this.tuples[at][part] === null;
  }

  continues(at: number): boolean {
    return at > 0 && this.tuples[at][0] === this.tuples[at - 1][0];
  }

  nameOf(at: number, part: number): unknown {
    return this.tuples[at][part];
  }

  packKey(out: Packer, at: number, part: number, field: string): void {
    const { like, limits } = this;
    const key = this.tuples[at][part];
    const isPacked = like.keyEquivalence.exact && limits.maxKeyBytes >= longestSimple && out.simple(key);
    if (!isPacked) out.json(keyFrom(like, key, field, limits));
  }

  packValue(out: Packer, at: number, part: number): void {
    packValue(out, this.like, this.tuples[at][part], this.limits);
  }
}

/** By a cheap hash of its bytes, the part that came last with that hash. */
const namesByHash = new Int32Array(4096);

/** Only for structures whose equivalences are exact. */
class ScannedTuples implements Tuples {
  readonly length: number;

  constructor(
    private readonly list: ScannedList,
    private readonly like: KeyedCollection,
    private readonly limits: Limits,
  ) {
    this.length = list.length;
  }

  get arePlain(): boolean {
    const { list, limits } = this;
    for (let at = 0; at < list.length; at++) {
      for (let part = 0; part < list.parts; part++) {
        const span = this.spanOf(at, part);
        const mostBytes = part === list.parts - 1 ? limits.maxValueBytes : limits.maxKeyBytes;
        if (list.spans[span + 1] - list.spans[span] > mostBytes || this.isNull(at, part)) return false;
      }
    }
    return true;
  }

  partOf(at: number, part: number): Json {
    return parseCanonical(this.bytesOf(at, part));
  }

  /** No other JSON starts with an `n`. */
  isNull(at: number, part: number): boolean {
    return this.list.json.buffer[this.list.spans[this.spanOf(at, part)]] === 0x6e;
  }

  continues(at: number): boolean {
    return at > 0 && this.areEqual(this.spanOf(at, 0), this.spanOf(at - 1, 0));
  }

  /** The span of an earlier, equal part, if one is found; else its own. What other lists left is checked too. */
  nameOf(at: number, part: number): unknown {
    const { json, spans } = this.list;
    const span = this.spanOf(at, part);
    let hash = 0;
    for (let place = spans[span]; place < spans[span + 1]; place++)
      hash = Math.imul(hash ^ json.buffer[place], 0x9e3779b1);
    const earlier = namesByHash[hash >>> 20];
    if (earlier < span && this.areEqual(earlier, span)) return earlier;
    namesByHash[hash >>> 20] = span;
    return span;
  }

  packKey(out: Packer, at: number, part: number, field: string): void {
    const key = this.bytesOf(at, part);
    out.json(
      lengthOf(key) <= this.limits.maxKeyBytes
        ? key
        : keyFrom(this.like, parseCanonical(key), field, this.limits),
    );
  }

  packValue(out: Packer, at: number, part: number): void {
    const value = this.bytesOf(at, part);
    if (lengthOf(value) <= this.limits.maxValueBytes) out.json(value);
    else packValue(out, this.like, parseCanonical(value), this.limits);
  }

  private spanOf(at: number, part: number): number {
    return (at * this.list.parts + part) * 2;
  }

  private bytesOf(at: number, part: number): Bytes {
    const { json, spans } = this.list;
    const span = this.spanOf(at, part);
    return { buffer: json.buffer, start: spans[span], end: spans[span + 1] };
  }

  private areEqual(first: number, second: number): boolean {
    const { spans } = this.list;
    const { buffer } = this.list.json;
    const distance = spans[second] - spans[first];
    if (spans[second + 1] - spans[first + 1] !== distance) return false;
    for (let at = spans[first + 1] - 1; at >= spans[first]; at--)
      if (buffer[at] !== buffer[at + distance]) return false;
    return true;
  }
}
