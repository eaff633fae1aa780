import { randomUUID } from 'node:crypto';
import { type FileHandle, open, statfs, unlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { performance } from '../../protocol/real-time.js';

/** Well within the 60 seconds for which proxies commonly wait for the head of a response. */
const longestFillMs = 20_000;

/** The bytes that the spools of one server may still take. */
export interface SpoolRoom {
  bytes: number;
}

/** A temporary file that takes a body before it is sent, so that its length is known. */
export class Spool {
  sizeBytes = 0;
  private file: FileHandle | undefined;
  /** The piece that was taken from the source and found no room. */
  private unwritten: Uint8Array | undefined;

  constructor(private readonly room: SpoolRoom) {}

  /** Answers whether it took all of the pieces. It stops when room or time runs out, or the disk fails. */
  async fill(pieces: AsyncIterator<Uint8Array>, isWanted: () => boolean): Promise<boolean> {
    const deadlineMs = performance.now() + longestFillMs;
    const diskBytes = await this.create().catch(() => 0);
    while (performance.now() < deadlineMs && isWanted()) {
      const { done, value } = await pieces.next();
      if (done) return true;
      if (this.sizeBytes + value.length > diskBytes || !(await this.append(value))) {
        this.unwritten = value;
        break;
      }
    }
    return false;
  }

  /** All that `fill` took from its source. */
  async *read(): AsyncGenerator<Uint8Array> {
    if (this.file !== undefined && this.sizeBytes > 0) {
      yield* this.file.createReadStream({ start: 0, end: this.sizeBytes - 1, autoClose: false });
    }
    if (this.unwritten !== undefined) yield this.unwritten;
  }

  async close(): Promise<void> {
    this.room.bytes += this.sizeBytes;
    await this.file?.close();
  }

  /** Answers how much it may write: half of what is free, since the data may be on the same disk. */
  private async create(): Promise<number> {
    const path = join(tmpdir(), `manymap-${randomUUID()}`);
    this.file = await open(path, 'wx+', 0o600);
    // Without a name, the file is gone even if the process is killed.
    await unlink(path);
    const { bavail, bsize } = await statfs(tmpdir());
    return (bavail * bsize) / 2;
  }

  private async append(piece: Uint8Array): Promise<boolean> {
    if (piece.length > this.room.bytes) return false;
    this.room.bytes -= piece.length;
    const written = await this.file?.write(piece, 0, piece.length, this.sizeBytes).catch(() => undefined);
    const isWritten = written?.bytesWritten === piece.length;
    if (isWritten) this.sizeBytes += piece.length;
    else this.room.bytes += piece.length;
    return isWritten;
  }
}
