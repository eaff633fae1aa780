import { type Arena, type Handle, nil, offsetMask } from './arena.js';
import { blobEnd, blobStart, emptySlice, type Slice, storeBlob, storedLength } from './blob.js';

/** The layout of one sort of record: `fields` words, then up to three blobs of bytes. */
export class Shape {
  constructor(
    readonly fields: number,
    readonly blobs: number,
  ) {}

  /** A record with its fields zeroed. Blobs past the shape's count are ignored. */
  create(arena: Arena, first = emptySlice, second = emptySlice, third = emptySlice): Handle {
    return this.createUnder(arena, nil, first, second, third);
  }

  /** As `create`, with `parent` in the first field. */
  createUnder(arena: Arena, parent: Handle, first: Slice, second = emptySlice, third = emptySlice): Handle {
    const size = this.wordsFor(first, second, third);
    const record = arena.allocate(size);
    arena.meter.effort.steps += 1 + (size >> 5);
    const { words, bytes } = arena.pageToWrite(record);
    const offset = record & offsetMask;
    words[offset] = parent;
    for (let field = 1; field < this.fields; field++) words[offset + field] = nil;
    this.fill(bytes, record, first, second, third);
    return record;
  }

  /** A record under `parent` for each blob, in a shape of one blob. Small ones are allocated together. */
  createEach(arena: Arena, parent: Handle, blobs: readonly Slice[]): Handle[] {
    const { fields } = this;
    let total = 0;
    let sizes = 0;
    let largest = 0;
    for (const blob of blobs) {
      const size = fields + ((storedLength(blob) + 3) >> 2);
      total += size;
      sizes |= 1 << size;
      largest = Math.max(largest, size);
    }
    const run = largest < 32 ? arena.allocateRun(total, sizes) : nil;
    if (run === nil) return blobs.map((blob) => this.createUnder(arena, parent, blob));
    arena.meter.effort.steps += blobs.length;
    const { words, bytes } = arena.pageToWrite(run);
    const records = new Array<Handle>(blobs.length);
    for (let at = 0, offset = run & offsetMask; at < blobs.length; at++) {
      records[at] = (run & ~offsetMask) + offset;
      words[offset] = parent;
      for (let field = 1; field < fields; field++) words[offset + field] = nil;
      offset = (storeBlob(bytes, (offset + fields) * 4, blobs[at]) + 3) >> 2;
    }
    return records;
  }

  /** A record with the fields of `record`, and other blobs. */
  createLike(arena: Arena, record: Handle, first: Slice, second: Slice): Handle {
    const like = this.create(arena, first, second);
    arena.move(like, record, this.fields);
    return like;
  }

  destroy(arena: Arena, record: Handle): void {
    const size = this.wordsOf(arena, record);
    arena.free(record, size);
    arena.meter.effort.steps += 1 + (size >> 7);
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
    if (end - start > 256)
      return Buffer.compare(bytes.subarray(stored, stored + end - start), buffer.subarray(start, end)) === 0;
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
