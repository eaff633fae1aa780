import { type Arena, type Handle, offsetMask } from './arena.js';

/** A run of bytes in a larger buffer. */
export interface Slice {
  readonly buffer: Uint8Array;
  readonly start: number;
  readonly end: number;
}

export const emptySlice: Slice = { buffer: Buffer.alloc(0), start: 0, end: 0 };

/** Below this length, a loop beats making a view for a native call. */
const shortBytes = 96;

/**
 * The layout of one sort of record: `fields` words, then up to three blobs of bytes. A blob starts
 * with its length, doubled: in one byte when it is below 128, or else in four with the lowest bit set.
 */
export class Shape {
  readonly fields: number;
  readonly blobs: number;

  constructor(fields: number, blobs: number) {
    this.fields = fields;
    this.blobs = blobs;
  }

  /** A record with its fields zeroed. Blobs past the shape's count are ignored. */
  create(arena: Arena, first = emptySlice, second = emptySlice, third = emptySlice): Handle {
    const record = arena.allocate(this.wordsFor(first, second, third));
    const { words, bytes } = arena.pageToWrite(record);
    const offset = record & offsetMask;
    for (let field = 0; field < this.fields; field++) words[offset + field] = 0;
    this.fill(bytes, record, first, second, third);
    return record;
  }

  destroy(arena: Arena, record: Handle): void {
    arena.free(record, this.wordsOf(arena, record));
  }

  /** Replaces the blobs in place if the new ones take the same room, and says whether it did. */
  overwrite(arena: Arena, record: Handle, first: Slice, second = emptySlice): boolean {
    const count = this.wordsFor(first, second, emptySlice);
    if (count > 256 || count !== this.wordsOf(arena, record)) return false;
    const { bytes } = arena.pageToOverwrite(record + this.fields, count - this.fields);
    this.fill(bytes, record, first, second, emptySlice);
    return true;
  }

  /** Points into the arena, and so holds only until the record is changed or destroyed. */
  blob(arena: Arena, record: Handle, index: number): Slice {
    const buffer = arena.bytesAt(record);
    let at = this.firstBlobAt(record);
    for (let skipped = 0; skipped < index; skipped++) at = blobEnd(buffer, at);
    return { buffer, start: blobStart(buffer, at), end: blobEnd(buffer, at) };
  }

  /** Whether the first blob equals `slice`. Values that differ mostly do so at the end, so it starts there. */
  holds(arena: Arena, record: Handle, { buffer, start, end }: Slice): boolean {
    const bytes = arena.bytesAt(record);
    const at = this.firstBlobAt(record);
    const stored = blobStart(bytes, at);
    if (blobEnd(bytes, at) - stored !== end - start) return false;
    for (let place = end - start - 1; place >= 0; place--) {
      if (bytes[stored + place] !== buffer[start + place]) return false;
    }
    return true;
  }

  private firstBlobAt(record: Handle): number {
    return ((record & offsetMask) + this.fields) * 4;
  }

  private wordsFor(first: Slice, second: Slice, third: Slice): number {
    let bytes = 0;
    if (this.blobs > 0) bytes += storedLength(first);
    if (this.blobs > 1) bytes += storedLength(second);
    if (this.blobs > 2) bytes += storedLength(third);
    return this.fields + ((bytes + 3) >> 2);
  }

  private wordsOf(arena: Arena, record: Handle): number {
    const bytes = arena.bytesAt(record);
    let at = this.firstBlobAt(record);
    for (let blob = 0; blob < this.blobs; blob++) at = blobEnd(bytes, at);
    return ((at + 3) >> 2) - (record & offsetMask);
  }

  private fill(bytes: Uint8Array, record: Handle, first: Slice, second: Slice, third: Slice): void {
    let at = this.firstBlobAt(record);
    if (this.blobs > 0) at = storeBlob(bytes, at, first);
    if (this.blobs > 1) at = storeBlob(bytes, at, second);
    if (this.blobs > 2) storeBlob(bytes, at, third);
  }
}

function storedLength({ start, end }: Slice): number {
  return end - start + (end - start < 128 ? 1 : 4);
}

function blobStart(bytes: Uint8Array, at: number): number {
  return at + (bytes[at] & 1 ? 4 : 1);
}

function blobEnd(bytes: Uint8Array, at: number): number {
  const low = bytes[at];
  if ((low & 1) === 0) return at + 1 + (low >> 1);
  return at + 4 + ((low | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24)) >> 1);
}

function storeBlob(bytes: Uint8Array, at: number, { buffer, start, end }: Slice): number {
  const length = end - start;
  if (length < 128) bytes[at] = length << 1;
  else for (let part = 0; part < 4; part++) bytes[at + part] = ((length << 1) | 1) >> (part * 8);
  const target = blobStart(bytes, at);
  if (length < shortBytes)
    for (let place = 0; place < length; place++) bytes[target + place] = buffer[start + place];
  else bytes.set(new Uint8Array(buffer.buffer, buffer.byteOffset + start, length), target);
  return target + length;
}
