/**
 * A run of bytes inside a larger buffer, usually canonical JSON. It is far cheaper to make than a
 * typed-array view. Bytes from a `ByteWriter` never change; bytes from a collection hold until it is
 * written or released.
 */
export interface Bytes {
  readonly buffer: Uint8Array;
  readonly start: number;
  readonly end: number;
}

/** Below this length, a loop beats making a view for a native copy. */
const shortCopyBytes = 56;
const largestSharedChunkBytes = 64 * 1024;
const largestExpectedBytes = 512 * 1024;
const noBytes = Buffer.alloc(0);
export const emptyBytes: Bytes = { buffer: noBytes, start: 0, end: 0 };

export function lengthOf(bytes: Bytes): number {
  return bytes.end - bytes.start;
}

/** The same memory as a Buffer. */
export function viewOf({ buffer, start, end }: Bytes): Buffer {
  return Buffer.from(buffer.buffer, buffer.byteOffset + start, end - start);
}

export function wholeOf(buffer: Uint8Array): Bytes {
  return { buffer, start: 0, end: buffer.length };
}

export function bytesOf(text: string): Bytes {
  return wholeOf(Buffer.from(text));
}

export function textOf(bytes: Bytes, encoding: 'utf8' | 'latin1' = 'utf8'): string {
  const { buffer, start, end } = bytes;
  return buffer instanceof Buffer ? buffer.toString(encoding, start, end) : viewOf(bytes).toString(encoding);
}

export function compareBytes(left: Bytes, right: Bytes): number {
  const shared = Math.min(left.end - left.start, right.end - right.start);
  for (let at = 0; at < shared; at++) {
    const order = left.buffer[left.start + at] - right.buffer[right.start + at];
    if (order !== 0) return order;
  }
  return lengthOf(left) - lengthOf(right);
}

export function sameBytes(left: Bytes, right: Bytes): boolean {
  if (lengthOf(left) !== lengthOf(right)) return false;
  return lengthOf(left) > 256 ? viewOf(left).equals(viewOf(right)) : compareBytes(left, right) === 0;
}

/** Copies between places that do not overlap, and returns where the copy ends. */
export function copyBytes(
  target: Uint8Array,
  to: number,
  source: Uint8Array,
  start: number,
  end: number,
): number {
  const count = end - start;
  if (count >= shortCopyBytes) {
    target.set(new Uint8Array(source.buffer, source.byteOffset + start, count), to);
    return to + count;
  }
  // V8 checks both arrays again on every turn of a loop, so four bytes to a turn take half the time.
  let at = 0;
  for (; at + 4 <= count; at += 4) {
    target[to + at] = source[start + at];
    target[to + at + 1] = source[start + at + 1];
    target[to + at + 2] = source[start + at + 2];
    target[to + at + 3] = source[start + at + 3];
  }
  for (; at < count; at++) target[to + at] = source[start + at];
  return to + count;
}

/**
 * Builds runs of bytes one after another. Finished runs share a chunk that is never written again,
 * so they may be kept for as long as needed; the collector frees a chunk with its last run.
 */
export class ByteWriter {
  /** Hot loops may `reserve`, store straight into `buffer` and advance `end`. */
  buffer: Buffer = noBytes;
  end = 0;
  private start = 0;
  /** A long run is mostly followed by another, which is spared growing to that size in steps. */
  private expectedBytes = 0;

  /** Bytes in the unfinished run. */
  get length(): number {
    return this.end - this.start;
  }

  reserve(count: number): void {
    if (this.end + count > this.buffer.length) this.grow(count);
  }

  byte(value: number): void {
    this.reserve(1);
    this.buffer[this.end++] = value;
  }

  /** Text known to be ASCII. */
  ascii(text: string): void {
    this.reserve(text.length);
    const { buffer, end } = this;
    for (let at = 0; at < text.length; at++) buffer[end + at] = text.charCodeAt(at);
    this.end = end + text.length;
  }

  utf8(text: string): void {
    this.reserve(text.length < 1024 ? text.length * 3 : Buffer.byteLength(text));
    this.end += this.buffer.write(text, this.end);
  }

  /** A whole number, not negative, in decimal. */
  digits(value: number): void {
    if (value > 0x7fffffff) {
      this.ascii(String(value));
      return;
    }
    let count = 1;
    for (let bound = 10; bound <= value; bound *= 10) count++;
    this.reserve(count);
    let rest = value | 0;
    for (let at = this.end + count - 1; at >= this.end; at--) {
      const tens = (rest / 10) | 0;
      this.buffer[at] = 0x30 + rest - tens * 10;
      rest = tens;
    }
    this.end += count;
  }

  /** A whole number up to 2^53, seven bits to a byte, lowest first. */
  varint(value: number): void {
    this.reserve(8);
    if (value < 0x80) {
      this.buffer[this.end++] = value;
      return;
    }
    let rest = value;
    for (; rest > 0x7f; rest = Math.floor(rest / 128)) this.buffer[this.end++] = 0x80 | (rest % 128);
    this.buffer[this.end++] = rest;
  }

  bytes({ buffer, start, end }: Bytes): void {
    this.reserve(end - start);
    this.end = copyBytes(this.buffer, this.end, buffer, start, end);
  }

  /** Bytes after their length, as `ByteReader.sized` reads them. */
  sized(bytes: Bytes): void {
    this.varint(bytes.end - bytes.start);
    this.bytes(bytes);
  }

  /** Cuts the unfinished run back to `length` bytes. */
  truncate(length: number): void {
    this.end = this.start + length;
  }

  /** Starts again at the beginning of the buffer. No run that it has given may still be in use. */
  rewind(): void {
    this.start = 0;
    this.end = 0;
  }

  /** Ends the run and starts the next. */
  finish(): Bytes {
    const run = { buffer: this.buffer, start: this.start, end: this.end };
    if (this.buffer.length > largestSharedChunkBytes) {
      this.expectedBytes = Math.min(this.length, largestExpectedBytes);
      this.buffer = noBytes;
      this.end = 0;
    }
    this.start = this.end;
    return run;
  }

  private grow(count: number): void {
    const { length } = this;
    const usual = Math.min(largestSharedChunkBytes, Math.max(256, this.buffer.length * 4));
    const size = Math.max(usual, length * 2 + count, length > 4096 ? (this.expectedBytes * 1.125) | 0 : 0);
    const buffer = size < 2048 ? Buffer.allocUnsafe(size) : Buffer.allocUnsafeSlow(size);
    if (length > 0) this.buffer.copy(buffer, 0, this.start, this.end);
    this.buffer = buffer;
    this.start = 0;
    this.end = length;
  }
}

/** Stored bytes that do not follow their format. */
export class FormatError extends Error {
  override readonly name = 'FormatError';
}

/** Reads what a `ByteWriter` wrote, and throws `FormatError` rather than pass the end. */
export class ByteReader {
  private readonly buffer: Uint8Array;
  private readonly end: number;
  private at: number;

  constructor({ buffer, start, end }: Bytes) {
    this.buffer = buffer;
    this.at = start;
    this.end = end;
  }

  get done(): boolean {
    return this.at >= this.end;
  }

  byte(): number {
    if (this.at >= this.end) throw new FormatError('a record ends early');
    return this.buffer[this.at++];
  }

  varint(): number {
    const first = this.byte();
    if (first < 0x80) return first;
    let value = first & 0x7f;
    for (let scale = 128; scale < 2 ** 56; scale *= 128) {
      const next = this.byte();
      value += (next & 0x7f) * scale;
      if (next < 0x80) return value;
    }
    throw new FormatError('a number in a record is too long');
  }

  sized(): Bytes {
    return this.take(this.varint());
  }

  rest(): Bytes {
    return this.take(this.end - this.at);
  }

  take(count: number): Bytes {
    const start = this.at;
    if (count > this.end - start) throw new FormatError('a length in a record passes its end');
    this.at = start + count;
    return { buffer: this.buffer, start, end: this.at };
  }
}
