import { setImmediate as nextTurn } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import yauzl from 'yauzl';
import { ManymapError, messageOf, quote } from '../../protocol/errors.js';
import { type Limits, pastLimit } from '../../protocol/limits.js';
import type { Room } from '../reading.js';
import { Unpacking } from '../unpack.js';
import { damaged, type XmlListener, XmlReader } from './xml.js';

const mostParts = 20_000;
/** Small enough to be parsed and stored within a few milliseconds. */
const pieceBytes = 32 * 1024;
const copyBytes = 4 * 1024 * 1024;

/** The zip file that a workbook is. Its list of parts comes last, so it is held whole; the parts are streamed. */
export class Archive {
  readonly unpacking: Unpacking;
  private readonly parts = new Map<string, yauzl.Entry>();
  private zip: yauzl.ZipFile | undefined;
  private heldBytes = 0;

  constructor(
    private readonly limits: Limits,
    private readonly room: Room,
  ) {
    this.unpacking = new Unpacking(limits);
  }

  async load(source: AsyncIterable<Uint8Array>): Promise<void> {
    const bytes = await this.gather(source);
    try {
      this.zip = await yauzl.fromBufferPromise(bytes, { lazyEntries: true });
      if (this.zip.entryCount > mostParts) throw new Error(`it has more than ${mostParts} parts`);
      for await (const entry of this.zip.eachEntry()) this.parts.set(entry.fileName.toLowerCase(), entry);
    } catch (error) {
      throw damaged(messageOf(error));
    }
  }

  has(path: string): boolean {
    return this.parts.has(path.toLowerCase());
  }

  /** Reads a part whose contents the listener keeps. */
  async keep(path: string, listener: XmlListener): Promise<void> {
    // A string may take two bytes for each character.
    this.hold(2 * this.partAt(path).uncompressedSize);
    for await (const _ of this.stream(path, listener));
  }

  /** Reads a part, and pauses after each piece of it. */
  stream(path: string, listener: XmlListener): AsyncGenerator<void> {
    return this.parse(path, new XmlReader(listener, this.limits));
  }

  close(): void {
    this.room.bytes += this.heldBytes;
    this.heldBytes = 0;
  }

  private async *parse(path: string, xml: XmlReader): AsyncGenerator<void> {
    for await (const text of this.unpacking.timing(this.textOf(path))) {
      xml.push(text);
      yield;
      await nextTurn();
    }
    xml.end();
    yield;
  }

  private async *textOf(path: string): AsyncGenerator<string> {
    const part = this.partAt(path);
    // yauzl fails a part that outgrows the size that it declares.
    this.unpacking.addUnpacked(part.uncompressedSize);
    let decoder: TextDecoder | undefined;
    let checksum = 0;
    try {
      for await (const chunk of await (this.zip as yauzl.ZipFile).openReadStreamPromise(part)) {
        checksum = crc32(chunk, checksum);
        decoder ??= new TextDecoder(chunk[0] === 0xff ? 'utf-16le' : 'utf-8', { fatal: true });
        for (let at = 0; at < chunk.length; at += pieceBytes) {
          yield decoder.decode(chunk.subarray(at, at + pieceBytes), { stream: true });
        }
      }
    } catch (error) {
      throw error instanceof ManymapError ? error : damaged(messageOf(error));
    }
    if (checksum !== part.crc32) throw damaged(`the checksum of ${quote(path)} is wrong`);
  }

  private partAt(path: string): yauzl.Entry {
    const part = this.parts.get(path.toLowerCase());
    if (part === undefined) throw damaged(`it lacks the part ${quote(path)}`);
    return part;
  }

  private async gather(source: AsyncIterable<Uint8Array>): Promise<Buffer> {
    const chunks: Uint8Array[] = [];
    for await (const chunk of this.unpacking.counting(source)) {
      // It is there twice while it is joined, and a small chunk costs more than its bytes.
      this.hold(2 * chunk.length + 128);
      chunks.push(chunk);
    }
    const whole = Buffer.allocUnsafe(this.unpacking.packedBytes);
    let at = 0;
    for (const chunk of chunks) {
      whole.set(chunk, at);
      if ((at % copyBytes) + chunk.length >= copyBytes) await nextTurn();
      at += chunk.length;
    }
    this.close();
    this.hold(whole.length);
    return whole;
  }

  private hold(bytes: number): void {
    const { limits, room } = this;
    if (this.heldBytes + bytes > limits.maxWorkbookBytes) {
      throw pastLimit('the memory for this workbook', 'maxWorkbookBytes', limits, 'save the sheet as CSV');
    }
    if (bytes > room.bytes) {
      const what = 'the memory for the workbooks being read';
      throw pastLimit(what, 'maxWorkbookBytes', limits, 'try again soon', 'overloaded');
    }
    room.bytes -= bytes;
    this.heldBytes += bytes;
  }
}
