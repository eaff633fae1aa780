import { createHash } from 'node:crypto';
import { type Bytes, ByteWriter, viewOf, wholeOf } from '../../protocol/bytes.js';
import { canonical, parseCanonical, writeCanonical } from '../../protocol/canonical.js';
import { ManymapError } from '../../protocol/errors.js';
import type { Json } from '../../protocol/json.js';
import type { ImportChunk, ImportRequest } from '../backend.js';
import type { Resources } from '../resources.js';

/**
 * An import's items, gathered before any is written, so that a slow sender holds up no other writer.
 * They are kept as JSON bytes outside the heap, and count toward the memory cap.
 */
export class Staging {
  itemCount = 0;
  private readonly chunks: { readonly json: Bytes; readonly lines: Float64Array }[] = [];
  private readonly hash = createHash('sha256');
  private readonly out = new ByteWriter();
  private reservedBytes = 0;

  constructor(private readonly resources: Resources) {}

  add({ items, lines }: ImportChunk): void {
    if (items.length === 0) return;
    const { out } = this;
    for (const [at, item] of items.entries()) {
      out.ascii(at === 0 ? '[' : ',');
      try {
        writeCanonical(out, item);
      } catch (error) {
        throw error instanceof ManymapError
          ? new ManymapError(error.code, `line ${lines[at]}: ${error.message}`)
          : error;
      }
    }
    out.ascii(']');
    // A copy of the exact size, since the writer's own buffer may be twice that.
    const json = Buffer.from(viewOf(out.finish()));
    const bytes = json.length + lines.length * 8;
    this.resources.reserve(bytes);
    this.reservedBytes += bytes;
    this.hash.update(json.subarray(1, -1)).update(',');
    this.chunks.push({ json: wholeOf(json), lines: Float64Array.from(lines) });
    this.itemCount += items.length;
  }

  /** Stands for the request and its items, however those were cut into chunks. */
  fingerprint(request: ImportRequest): Bytes {
    const fields = Object.entries(request).filter(([, value]) => value !== undefined);
    const digest = this.hash.update(viewOf(canonical(Object.fromEntries(fields)))).digest();
    return { buffer: digest, start: 0, end: 16 };
  }

  *parsed(): Iterable<{ readonly items: readonly Json[]; readonly lines: Float64Array }> {
    for (const { json, lines } of this.chunks) yield { items: parseCanonical(json) as Json[], lines };
  }

  release(): void {
    this.resources.meter.add(-this.reservedBytes);
    this.reservedBytes = 0;
    this.chunks.length = 0;
  }
}
