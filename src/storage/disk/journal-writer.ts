import { diskFailure, writeFailure } from './errors.js';
import { byteLengthOf, type OpenFile, readFully, writeFully, writeWholeFile } from './files.js';
import type { Folder } from './folder.js';
import { FrameReader } from './format/frame-reader.js';
import {
  checksumOf,
  encodeFileHeader,
  type FileHeader,
  type FrameType,
  fileHeaderBytes,
  frameHeaderBytes,
  frameHeaderFor,
  frameTypes,
  newFileHeader,
  writeFrameHeader,
} from './format/layout.js';
import type { JournalEnd } from './replay.js';

/** Up to this size, an append is copied together and written without leaving the main thread. */
const smallAppendBytes = 128 * 1024;
const batchBytes = 1024 * 1024;
/** Well under the most buffers that one system call takes. */
const batchParts = 512;
/** The room that a full disk must have again before writes resume. */
export const probeBytes = 64 * 1024;
const noPayload = Buffer.alloc(0);

/** Appends to one journal file. Only `flush` may overlap another call. */
export class JournalWriter implements JournalEnd {
  readonly header: FileHeader;
  end: number;
  flushed: number;
  /** False at first and after any failure: the file may then differ from what `end` and `flushed` say. */
  sound = false;
  private readonly folder: Folder;
  private file: OpenFile | undefined;
  private flushing: Promise<void> | undefined;

  constructor(folder: Folder, { header, end, flushed }: JournalEnd) {
    this.folder = folder;
    this.header = header;
    this.end = end;
    this.flushed = flushed;
  }

  /** Once this resolves the journal has its name, so no earlier one may be appended to. */
  static async create(folder: Folder, number: number, previousLength: number): Promise<JournalWriter> {
    const header = newFileHeader('journal', number, previousLength);
    const { path } = folder.source('journal', number);
    await writeWholeFile(folder.files, path, (file) => writeFully(file, encodeFileHeader(header), 0));
    return new JournalWriter(folder, { header, end: fileHeaderBytes, flushed: fileHeaderBytes });
  }

  /**
   * Makes the file durably hold its whole appends and nothing else.
   *
   * After a failed flush, the system may keep the data in its cache, marked as written, and report
   * success for the next flush. That can have happened in an earlier process, too. So a flush is never
   * simply tried again: all that is not known to be flushed is first written anew.
   */
  async mend(): Promise<void> {
    await this.flushSettled();
    const { path } = this.folder.source('journal', this.header.number);
    this.file ??= await this.folder.files.open(path, 'write');
    await this.file.truncate(this.end);
    await this.rewriteUnflushed(this.file);
    await this.file.sync();
    await this.folder.sync();
    this.flushed = this.end;
    this.sound = true;
  }

  /** Needs a sound writer. It throws `out_of_space` only if the append can never be recovered. */
  async append(chunks: readonly Uint8Array[], flush: boolean): Promise<void> {
    const length = byteLengthOf(chunks) + chunks.length * frameHeaderBytes;
    let unbroken: boolean;
    try {
      unbroken = length <= smallAppendBytes ? this.writeSmall(chunks, length) : await this.writeLarge(chunks);
    } catch (error) {
      this.sound = false;
      throw writeFailure(error);
    }
    this.end += length;
    // A frame that took two writes can tear within a sector, which would later be taken for damage.
    if (!flush && unbroken) return;
    try {
      await this.flush();
    } catch (error) {
      this.end -= length;
      await this.mend().catch(() => Promise.reject(diskFailure(error)));
      throw writeFailure(error);
    }
  }

  /** Makes everything appended so far durable. */
  async flush(): Promise<void> {
    while (this.flushing !== undefined) await this.flushing;
    if (!this.sound) throw new Error('an earlier write failed');
    if (this.flushed === this.end) return;
    const { end } = this;
    try {
      this.flushing = this.openFile().sync();
      await this.flushing;
      this.flushed = end;
    } catch (error) {
      this.sound = false;
      throw error;
    } finally {
      this.flushing = undefined;
    }
  }

  get isFlushing(): boolean {
    return this.flushing !== undefined;
  }

  /** Flushes, and then adds a frame that says so. */
  async mark(type: typeof frameTypes.stop | typeof frameTypes.next): Promise<void> {
    await this.flush();
    const place = { type, offset: this.end, flushed: this.flushed };
    await writeFully(this.openFile(), await frameHeaderFor(noPayload, this.header.marker, place), this.end);
    await this.openFile().sync();
  }

  /** Tries the disk with zeros, which a crash would leave as a torn tail. `mend` removes them. */
  async tryWriting(): Promise<void> {
    await this.flushSettled();
    this.sound = false;
    await writeFully(this.openFile(), Buffer.alloc(probeBytes), this.end);
    await this.openFile().sync();
  }

  async close(): Promise<void> {
    await this.flushSettled();
    const { file } = this;
    this.file = undefined;
    this.sound = false;
    await file?.close();
  }

  /** Like `writeLarge`, it says whether every frame went out in one write. */
  private writeSmall(chunks: readonly Uint8Array[], length: number): boolean {
    const bytes = Buffer.allocUnsafe(length);
    let at = 0;
    for (const [index, chunk] of chunks.entries()) {
      writeFrameHeader(bytes, at, this.header.marker, {
        type: typeAt(index, chunks.length),
        offset: this.end + at,
        flushed: this.flushed,
        length: chunk.length,
        checksum: checksumOf(chunk),
      });
      bytes.set(chunk, at + frameHeaderBytes);
      at += frameHeaderBytes + chunk.length;
    }
    let written = this.openFile().writeNow(bytes, this.end);
    const unbroken = written === length;
    while (written < length) {
      const count = this.openFile().writeNow(bytes.subarray(written), this.end + written);
      if (count === 0) throw new Error('the disk accepted no bytes');
      written += count;
    }
    return unbroken;
  }

  private async writeLarge(chunks: readonly Uint8Array[]): Promise<boolean> {
    let unbroken = true;
    let batch: Uint8Array[] = [];
    let batchStart = this.end;
    let offset = this.end;
    for (const [index, chunk] of chunks.entries()) {
      const place = { type: typeAt(index, chunks.length), offset, flushed: this.flushed };
      batch.push(await frameHeaderFor(chunk, this.header.marker, place), chunk);
      offset += frameHeaderBytes + chunk.length;
      if (offset - batchStart < batchBytes && batch.length < batchParts && index < chunks.length - 1)
        continue;

      const written = await this.openFile().write(batch, batchStart);
      if (batchStart + written < offset) {
        unbroken = false;
        await writeFully(this.openFile(), Buffer.concat(batch).subarray(written), batchStart + written);
      }
      batch = [];
      batchStart = offset;
    }
    return unbroken;
  }

  private async rewriteUnflushed(file: OpenFile): Promise<void> {
    const buffer = Buffer.allocUnsafe(Math.min(batchBytes, this.end - this.flushed));
    for (let at = this.flushed; at < this.end; at += buffer.length) {
      const count = await readFully(file, buffer.subarray(0, this.end - at), at);
      await writeFully(file, buffer.subarray(0, count), at);
    }
    // The cache may have dropped what it could not write, and then zeros were copied.
    const reader = new FrameReader(file, this.header.marker, this.flushed, this.end);
    while (reader.offset < this.end) {
      if ((await reader.next()) === undefined) throw new Error('it lost writes that were not yet flushed');
    }
  }

  /** Waits out a flush in the background, whose failure is reported to whoever began it. */
  private async flushSettled(): Promise<void> {
    while (this.flushing !== undefined) await this.flushing.catch(() => {});
  }

  private openFile(): OpenFile {
    if (this.file === undefined) throw new Error('the journal is closed');
    return this.file;
  }
}

function typeAt(index: number, count: number): FrameType {
  if (count === 1) return frameTypes.whole;
  if (index === 0) return frameTypes.first;
  return index === count - 1 ? frameTypes.last : frameTypes.middle;
}
