import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { invalid, ManymapError, messageOf } from '../protocol/errors.js';
import { type Limits, pastLimit } from '../protocol/limits.js';
import { performance } from '../protocol/real-time.js';

/** So little is harmless, however well it was packed. */
const freeBytes = 32 * 1024 * 1024;

/** Bounds what one packed file may cost: in bytes, in how far it grows, and in time. */
export class Unpacking {
  packedBytes = 0;
  private unpackedBytes = 0;
  private spentMs = 0;

  constructor(private readonly limits: Limits) {}

  /** Passes on the packed file, and counts it. */
  async *counting(source: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    const { limits } = this;
    for await (const chunk of source) {
      this.packedBytes += chunk.length;
      if (this.packedBytes > limits.maxImportBytes)
        throw pastLimit('the file', 'maxImportBytes', limits, 'split it');
      yield chunk;
    }
  }

  addUnpacked(bytes: number): void {
    const { limits } = this;
    this.unpackedBytes += bytes;
    if (this.unpackedBytes > limits.maxImportBytes) {
      throw pastLimit('the unpacked file', 'maxImportBytes', limits, 'split it');
    }
    if (this.unpackedBytes > Math.max(freeBytes, this.packedBytes * limits.maxUnpackRatio)) {
      throw pastLimit(
        'the growth of the file as it is unpacked',
        'maxUnpackRatio',
        limits,
        'send it as plain text',
      );
    }
  }

  /** Passes on pieces, and counts the time until the next is asked for. Waiting for the sender is not counted. */
  async *timing<Piece>(pieces: AsyncIterable<Piece>): AsyncGenerator<Piece> {
    const { limits } = this;
    for await (const piece of pieces) {
      const startMs = performance.now();
      yield piece;
      this.spentMs += performance.now() - startMs;
      if (this.spentMs > limits.maxUnpackMs) {
        throw pastLimit('the time to unpack and read the file', 'maxUnpackMs', limits, 'split it');
      }
    }
  }
}

/** Unpacks gzip off the main thread, only as fast as the result is read. */
export async function* gunzipped(
  source: AsyncIterable<Uint8Array>,
  limits: Limits,
): AsyncGenerator<Uint8Array> {
  const unpacking = new Unpacking(limits);
  const packed = Readable.from(unpacking.counting(source), { objectMode: false });
  // A failure of either stream destroys the second, and so reaches the loop below.
  const unpacked = pipeline(packed, createGunzip({ chunkSize: 64 * 1024 }), () => {});
  try {
    for await (const chunk of unpacking.timing<Buffer>(unpacked)) {
      unpacking.addUnpacked(chunk.length);
      yield chunk;
    }
  } catch (error) {
    if (error instanceof ManymapError) throw error;
    throw invalid(`the file's gzip is damaged or cut short: ${messageOf(error)}`);
  }
}

/** A file's first four bytes in hexadecimal, and the whole file again. */
export async function peek(
  source: AsyncIterable<Uint8Array>,
): Promise<{ signature: string; whole: AsyncIterable<Uint8Array> }> {
  const rest = source[Symbol.asyncIterator]();
  const taken: Uint8Array[] = [];
  for (let sizeBytes = 0; sizeBytes < 4; ) {
    const { done, value } = await rest.next();
    if (done) break;
    taken.push(value);
    sizeBytes += value.length;
  }
  const signature = Buffer.concat(taken.map((chunk) => chunk.subarray(0, 4))).toString('hex', 0, 4);
  const iterator: AsyncIterator<Uint8Array> = {
    next: async () => (taken.length > 0 ? { value: taken.shift() as Uint8Array } : rest.next()),
    return: async () => (await rest.return?.()) ?? { done: true, value: undefined },
  };
  return { signature, whole: { [Symbol.asyncIterator]: () => iterator } };
}
