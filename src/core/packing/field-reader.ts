import { type Bytes, ByteWriter, FormatError } from '../../protocol/bytes.js';
import { fieldEnd, isField, isSameField, numberAt, tags, unpack } from './fields.js';
import type { Packer } from './packer.js';

const scratch = new ByteWriter();

/** The JSON that the field at `at` holds, as a copy. */
export function jsonAt(bytes: Uint8Array, at: number): Bytes {
  unpack(scratch, bytes, at);
  return scratch.finish();
}

export function jsonIn({ buffer, start }: Bytes): Bytes {
  return jsonAt(buffer, start);
}

/** Reads stored fields, and throws `FormatError` rather than trust a bad tag or pass the end. */
export class FieldReader {
  private readonly buffer: Uint8Array;
  private readonly end: number;
  /** It may be put back to where it was. */
  at: number;

  constructor({ buffer, start, end }: Bytes) {
    this.buffer = buffer;
    this.at = start;
    this.end = end;
  }

  get done(): boolean {
    return this.at >= this.end;
  }

  number(): number {
    const start = this.skip(1);
    if (this.buffer[start] >= tags.decimal)
      throw new FormatError('a stored run has no number where one belongs');
    return numberAt(this.buffer, start);
  }

  /** The next `count` fields, as they are. */
  fields(count = 1): Bytes {
    return { buffer: this.buffer, start: this.skip(count), end: this.at };
  }

  copyField(out: Packer): void {
    out.copy(this.buffer, this.skip(1), this.at);
  }

  json(): Bytes {
    return jsonAt(this.buffer, this.skip(1));
  }

  /** Passes `count` fields, and returns where they start. */
  skip(count: number): number {
    const { buffer, at: start, end } = this;
    let at = start;
    for (let left = count; left > 0; left--) {
      if (!(at < end && isField(buffer[at])))
        throw new FormatError('a stored run has a bad or missing field');
      at = fieldEnd(buffer, at);
    }
    if (!(at <= end)) throw new FormatError('a field in a stored run passes its end');
    this.at = at;
    return start;
  }
}

/** `areDistinct` takes this many fields at most. */
export const mostCompared = 256;
const seenStarts = new Int32Array(mostCompared * 4);

/** Whether `count` fields all differ. A cheap hash of their ends will do, since they are few. */
export function areDistinct({ buffer, start, end }: Bytes, count: number): boolean {
  const shift = Math.clz32(count * 4 - 1);
  const mask = -1 >>> shift;
  for (let slot = 0; slot <= mask; slot++) seenStarts[slot] = -1;
  for (let at = start, next = 0; at < end; at = next) {
    next = fieldEnd(buffer, at);
    const from = Math.max(at, next - 4);
    const mark =
      (buffer[from] << 24) |
      (buffer[(from + next) >> 1] << 16) |
      (buffer[Math.max(at, next - 3)] << 8) |
      buffer[next - 1];
    let slot = Math.imul(mark, 0x9e3779b1) >>> shift;
    for (; seenStarts[slot] >= 0; slot = (slot + 1) & mask)
      if (isSameField(buffer, seenStarts[slot], buffer, at, next)) return false;
    seenStarts[slot] = at;
  }
  return true;
}
