import { crc32 } from 'node:zlib';
import { FormatError } from '../../protocol/bytes.js';

/**
 * Chunks are stored as one stream, each after its length, and the stream is cut into pieces of bounded
 * size, one to a row. A piece starts with the CRC-32 of its remainder. Both numbers take four bytes,
 * lowest first. An append or a snapshot always ends at the end of a piece.
 */

export const maxPieceBytes = 1024 * 1024;
const numberBytes = 4;

export class PieceWriter {
  private parts: Uint8Array[] = [];
  private length = 0;

  /** Yields the pieces that the chunk fills. It always keeps some bytes back for `finish`. */
  *add(chunk: Uint8Array): Generator<Buffer> {
    const header = Buffer.allocUnsafe(numberBytes);
    header.writeUInt32LE(chunk.length);
    for (let rest of [header, chunk]) {
      while (rest.length > 0) {
        if (this.length === maxPieceBytes) yield this.finish();
        const part = rest.subarray(0, maxPieceBytes - this.length);
        this.parts.push(part);
        this.length += part.length;
        rest = rest.subarray(part.length);
      }
    }
  }

  finish(): Buffer {
    const piece = Buffer.concat([Buffer.alloc(numberBytes), ...this.parts]);
    piece.writeUInt32LE(crc32(piece.subarray(numberBytes)));
    this.parts = [];
    this.length = 0;
    return piece;
  }
}

export class PieceReader {
  private parts: Buffer[] = [];
  private length = 0;
  private neededBytes = numberBytes;

  /** Yields the chunks that the piece completes. Throws `FormatError` for a damaged piece. */
  *add(piece: Buffer): Generator<Buffer> {
    const body = piece.subarray(numberBytes);
    if (piece.length < numberBytes || piece.readUInt32LE() !== crc32(body)) {
      throw new FormatError('its checksum does not match');
    }
    this.parts.push(body);
    this.length += body.length;
    if (this.length < this.neededBytes) return;
    let rest = this.parts.length === 1 ? body : Buffer.concat(this.parts);
    for (;;) {
      this.neededBytes = numberBytes + (rest.length < numberBytes ? 0 : rest.readUInt32LE());
      if (rest.length < this.neededBytes) break;
      yield rest.subarray(numberBytes, this.neededBytes);
      rest = rest.subarray(this.neededBytes);
    }
    this.parts = rest.length > 0 ? [rest] : [];
    this.length = rest.length;
  }

  finish(): void {
    if (this.length > 0) throw new FormatError('it ends within a chunk');
  }
}
