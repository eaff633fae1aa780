/**
 * Journals, snapshots and backups share one layout: a file header, then frames. Integers are
 * little-endian, and checksums are CRC-32.
 *
 *     file header                              frame
 *      0  8  "MANYMAP\n"                        0  8  the file's marker
 *      8  2  format version                     8  2  type
 *     10  2  kind                              10  6  bytes of this file known to be flushed
 *     12  6  number, as in the file's name     16  4  payload length
 *     18  6  length of the previous journal    20  4  checksum of the payload
 *     24  8  marker                            24  4  checksum of bytes 0-23, seeded with the offset
 *     32  4  checksum of bytes 0-31            28     payload: one chunk
 *
 * The marker is random and never shown to clients. It lets a reader find the frames that follow a
 * damaged one, and no stored value can pass for a frame. The seed ties a frame to its place.
 */
import { randomBytes } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { DamageError, MisplacedFileError, type StoredFile } from '../errors.js';
import { type OpenFile, readFully } from '../files.js';

/** Covers the engine's records as well as this layout. */
export const formatVersion = 2;
export const fileHeaderBytes = 36;
export const frameHeaderBytes = 28;
export const markerBytes = 8;

const magic = Buffer.from('MANYMAP\n');
const fileKinds = { journal: 1, snapshot: 2, backup: 3 } as const;
/** About a millisecond of checksumming. */
const checksumSliceBytes = 1024 * 1024;

export type FileKind = keyof typeof fileKinds;

export const frameTypes = {
  /** The only chunk of an append, or any chunk of a snapshot. */
  whole: 1,
  first: 2,
  middle: 3,
  last: 4,
  /** A clean stop. It vouches for the append before it. */
  stop: 5,
  /** The next journal exists. */
  next: 6,
  /** A snapshot or backup is complete. */
  end: 7,
} as const;

export type FrameType = (typeof frameTypes)[keyof typeof frameTypes];

export interface FileHeader {
  readonly version: number;
  readonly kind: FileKind;
  readonly number: number;
  readonly previousLength: number;
  readonly marker: Buffer;
}

export interface FrameHeader {
  readonly type: number;
  readonly offset: number;
  readonly flushed: number;
  readonly length: number;
  readonly checksum: number;
}

export function newFileHeader(kind: FileKind, number: number, previousLength = 0): FileHeader {
  // No byte of a marker is zero, even with one bit flipped, so it never looks like an unwritten sector.
  const marker = Buffer.from(randomBytes(markerBytes).map((byte) => byte | 0x81));
  return { version: formatVersion, kind, number, previousLength, marker };
}

export function encodeFileHeader({ version, kind, number, previousLength, marker }: FileHeader): Buffer {
  const bytes = Buffer.alloc(fileHeaderBytes);
  bytes.set(magic);
  bytes.writeUInt16LE(version, 8);
  bytes.writeUInt16LE(fileKinds[kind], 10);
  bytes.writeUIntLE(number, 12, 6);
  bytes.writeUIntLE(previousLength, 18, 6);
  bytes.set(marker, 24);
  bytes.writeUInt32LE(crc32(bytes.subarray(0, 32)), 32);
  return bytes;
}

/** Throws unless the file has a sound header of this kind and number, in a version that we read. */
export async function readFileHeader(
  file: OpenFile,
  source: StoredFile,
  kind: FileKind,
  number: number,
): Promise<FileHeader> {
  const bytes = Buffer.alloc(fileHeaderBytes);
  if ((await readFully(file, bytes, 0)) < fileHeaderBytes || !bytes.subarray(0, 8).equals(magic)) {
    throw new DamageError(source, 0, `it does not start as a Manymap ${kind} does`);
  }
  const version = bytes.readUInt16LE(8);
  const sound = bytes.readUInt32LE(32) === crc32(bytes.subarray(0, 32));
  if (version > formatVersion) {
    const problem = `format version ${version} is newer than this Manymap reads (${formatVersion})`;
    if (!sound)
      throw new DamageError(source, 8, `${problem}, so upgrade Manymap; or else the header is damaged`);
    throw new Error(`${source.path}, offset 8: ${problem}. Upgrade Manymap.`);
  }
  if (!sound) throw new DamageError(source, 0, "the file's header fails its checksum");
  if (bytes.readUInt16LE(10) !== fileKinds[kind])
    throw new MisplacedFileError(source, 10, `it is not a ${kind}`);
  if (bytes.readUIntLE(12, 6) !== number)
    throw new MisplacedFileError(source, 12, 'it was written under another name');
  return { version, kind, number, previousLength: bytes.readUIntLE(18, 6), marker: bytes.subarray(24, 32) };
}

export function writeFrameHeader(into: Buffer, at: number, marker: Buffer, frame: FrameHeader): void {
  into.set(marker, at);
  into.writeUInt16LE(frame.type, at + 8);
  into.writeUIntLE(frame.flushed, at + 10, 6);
  into.writeUInt32LE(frame.length, at + 16);
  into.writeUInt32LE(frame.checksum, at + 20);
  into.writeUInt32LE(crc32(into.subarray(at, at + 24), frame.offset >>> 0), at + 24);
}

/** The header that precedes a payload of any size, made without holding up the event loop. */
export async function frameHeaderFor(
  payload: Uint8Array,
  marker: Buffer,
  place: Pick<FrameHeader, 'type' | 'offset' | 'flushed'>,
): Promise<Buffer> {
  const header = Buffer.allocUnsafe(frameHeaderBytes);
  writeFrameHeader(header, 0, marker, {
    ...place,
    length: payload.length,
    checksum: await checksumInSlices(payload),
  });
  return header;
}

/** Undefined unless `bytes` holds, at `at`, a header that was written at `offset` of this file. */
export function parseFrameHeader(
  bytes: Buffer,
  at: number,
  marker: Buffer,
  offset: number,
): FrameHeader | undefined {
  if (marker.compare(bytes, at, at + markerBytes) !== 0) return undefined;
  if (bytes.readUInt32LE(at + 24) !== crc32(bytes.subarray(at, at + 24), offset >>> 0)) return undefined;
  return {
    type: bytes.readUInt16LE(at + 8),
    offset,
    flushed: bytes.readUIntLE(at + 10, 6),
    length: bytes.readUInt32LE(at + 16),
    checksum: bytes.readUInt32LE(at + 20),
  };
}

export function checksumOf(payload: Uint8Array): number {
  return payload.length === 0 ? 0 : crc32(payload);
}

async function checksumInSlices(payload: Uint8Array): Promise<number> {
  let checksum = 0;
  for (let start = 0; start < payload.length; start += checksumSliceBytes) {
    if (start > 0) await nextTurn();
    checksum = crc32(payload.subarray(start, start + checksumSliceBytes), checksum);
  }
  return checksum;
}
