import { type OpenFile, readFully } from '../files.js';
import { checksumOf, type FrameHeader, frameHeaderBytes, parseFrameHeader } from './layout.js';

export interface Frame {
  readonly header: FrameHeader;
  /** Valid until the reader is next used. */
  readonly payload: Buffer;
}

const windowBytes = 1024 * 1024;

/** Walks a file's frames through one buffer, which is a megabyte or the size of the largest frame. */
export class FrameReader {
  private buffer = Buffer.alloc(0);
  /** The part of `buffer` that is filled, and its place in the file. */
  private window = this.buffer;
  private windowStart = 0;

  constructor(
    private readonly file: OpenFile,
    private readonly marker: Buffer,
    /** Where the next frame should start. */
    public offset: number,
    readonly limit: number,
  ) {}

  /** The next frame. Undefined, with `offset` unmoved, at the limit or at anything but a sound frame. */
  async next(): Promise<Frame | undefined> {
    const { offset } = this;
    if (!this.holds(offset, frameHeaderBytes) && !(await this.load(offset, frameHeaderBytes)))
      return undefined;
    const header = parseFrameHeader(this.window, offset - this.windowStart, this.marker, offset);
    if (header === undefined) return undefined;

    const start = offset + frameHeaderBytes;
    if (!this.holds(start, header.length) && !(await this.load(start, header.length))) return undefined;
    const payload = this.view(start, header.length);
    if (checksumOf(payload) !== header.checksum) return undefined;
    this.offset = start + header.length;
    return { header, payload };
  }

  /** The first sound frame header that starts after `offset`, whatever lies between. */
  async headerAfter(offset: number): Promise<FrameHeader | undefined> {
    let from = offset + 1;
    while (this.holds(from, frameHeaderBytes) || (await this.load(from, frameHeaderBytes))) {
      const at = this.window.indexOf(this.marker, from - this.windowStart);
      const lastPlace = this.window.length - frameHeaderBytes;
      if (at < 0 || at > lastPlace) {
        from = this.windowStart + lastPlace + 1;
        continue;
      }
      const header = parseFrameHeader(this.window, at, this.marker, this.windowStart + at);
      if (header !== undefined) return header;
      from = this.windowStart + at + 1;
    }
    return undefined;
  }

  async isZeros(start: number, length: number): Promise<boolean> {
    if (!this.holds(start, length) && !(await this.load(start, length))) return false;
    return this.view(start, length).every((byte) => byte === 0);
  }

  private view(start: number, length: number): Buffer {
    return this.window.subarray(start - this.windowStart, start - this.windowStart + length);
  }

  private holds(start: number, length: number): boolean {
    return start >= this.windowStart && start + length <= this.windowStart + this.window.length;
  }

  /** Moves the window to `start`, and says whether the file has `length` bytes there. */
  private async load(start: number, length: number): Promise<boolean> {
    if (start + length > this.limit) return false;
    const wanted = Math.min(Math.max(length, windowBytes), this.limit - start);
    if (this.buffer.length < wanted) this.buffer = Buffer.allocUnsafe(wanted);
    const count = await readFully(this.file, this.buffer.subarray(0, wanted), start);
    this.window = this.buffer.subarray(0, count);
    this.windowStart = start;
    return count >= length;
  }
}
