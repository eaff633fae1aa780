import { type OpenFile, readFully } from '../files.js';
import type { Frame } from '../format/frame-reader.js';
import { checksumOf, type FrameHeader, frameHeaderBytes, parseFrameHeader } from '../format/layout.js';

const crcPolynomial = 0xedb88320;
/** With more ways to be wrong than this, wider damage would pass for one byte over once in 1,000 times. */
const mostCandidates = 2 ** 32 / 1000;

/** The frame at `offset` with its one wrong byte put right; undefined if more is wrong than that. */
export async function mendFrame(file: OpenFile, marker: Buffer, offset: number): Promise<Frame | undefined> {
  const bytes = Buffer.alloc(frameHeaderBytes);
  if ((await readFully(file, bytes, offset)) < bytes.length) return undefined;
  const soundHeader = parseFrameHeader(bytes, 0, marker, offset);
  const header = soundHeader ?? mendHeader(bytes, marker, offset);
  if (header === undefined || offset + frameHeaderBytes + header.length > (await file.size()))
    return undefined;

  const payload = Buffer.alloc(header.length);
  await readFully(file, payload, offset + frameHeaderBytes);
  const isWhole = soundHeader
    ? mendPayload(payload, header.checksum)
    : checksumOf(payload) === header.checksum;
  return isWhole ? { header, payload } : undefined;
}

function mendHeader(bytes: Buffer, marker: Buffer, offset: number): FrameHeader | undefined {
  for (let at = 0; at < bytes.length; at++) {
    for (let flips = 1; flips < 256; flips++) {
      bytes[at] ^= flips;
      const header = parseFrameHeader(bytes, 0, marker, offset);
      if (header !== undefined) return header;
      bytes[at] ^= flips;
    }
  }
  return undefined;
}

/**
 * A CRC is linear: two checksums differ by the flipped bits, shifted once for each bit from them to the
 * end. So the difference is shifted back, a byte at a time, until it fits in one byte.
 */
function mendPayload(payload: Buffer, checksum: number): boolean {
  let difference = checksumOf(payload) ^ checksum;
  for (let at = payload.length - 1; at >= 0; at--) {
    for (let bit = 0; bit < 8; bit++) {
      difference = difference < 0 ? ((difference ^ crcPolynomial) << 1) | 1 : difference << 1;
    }
    const isOneBit = (difference & (difference - 1)) === 0;
    if (difference >>> 8 === 0 && payload.length * (isOneBit ? 8 : 255) <= mostCandidates) {
      payload[at] ^= difference;
      return true;
    }
  }
  return false;
}
