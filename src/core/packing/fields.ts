import { type Bytes, type ByteWriter, copyBytes } from '../../protocol/bytes.js';

/**
 * A _field_ is a number, a piece of canonical JSON or some plain bytes, packed behind a tag that also tells its
 * length. Equal JSON packs to equal bytes. Snapshots hold fields as they are, so a tag never changes its meaning.
 */
export const tags = {
  /** A whole number below 32 is its own tag. These three hold four high bits, and one, two or three bytes follow. */
  number12: 0x20,
  number20: 0x30,
  number28: 0x40,
  /** Any other JSON number, two characters to a byte. The tag holds the count of bytes, less one. */
  decimal: 0x50,
  /** A string of lower-case hex digits, in the same way. */
  hex: 0x60,
  /** A UUID in lower case, as sixteen bytes. */
  uuid: 0x70,
  /** Plain bytes after their length, which takes one, two or four bytes. */
  plain8: 0x71,
  plain16: 0x72,
  plain32: 0x73,
  /** A JSON string without its quotes. The tag holds its length. */
  string: 0x80,
  /** Plain bytes. The tag holds their length. */
  plain: 0xc0,
  /** No field, and never stored: the handle of an item's anchor, in four bytes. */
  anchor: 0xff,
} as const;

export const longestShortString = 63;
export const longestShortPlain = 62;
export const anchorBytes = 5;
export const decimalCharacters = Buffer.from('0123456789.-+e00');
export const hexCharacters = Buffer.from('0123456789abcdef');
/** Fills the last byte of a decimal with an odd number of characters. */
export const noCharacter = 0xf;
export const quoteByte = 0x22;
export const dashByte = 0x2d;

/** A field's whole length by its tag; zero where that takes more bytes to tell. */
const lengths = Uint8Array.from({ length: 256 }, (_, tag) => {
  if (tag < tags.decimal) return Math.max(1, tag >> 4);
  if (tag < tags.uuid) return 2 + (tag & 0xf);
  if (tag < tags.string) return tag === tags.uuid ? 17 : 0;
  return tag === tags.anchor ? anchorBytes : 1 + (tag & 0x3f);
});

export function fieldEnd(bytes: Uint8Array, at: number): number {
  const length = lengths[bytes[at]];
  return length === 0 ? longFieldEnd(bytes, at) : at + length;
}

function longFieldEnd(bytes: Uint8Array, at: number): number {
  const start = plainStart(bytes, at);
  let length = 0;
  for (let part = at + 1; part < start; part++) length = length * 256 + bytes[part];
  return start + length;
}

function plainStart(bytes: Uint8Array, at: number): number {
  return at + 1 + (bytes[at] >= tags.plain ? 0 : 1 << (bytes[at] - tags.plain8));
}

export function isField(tag: number): boolean {
  return tag <= tags.plain32 || (tag >= tags.string && tag !== tags.anchor);
}

export function numberAt(bytes: Uint8Array, at: number): number {
  const tag = bytes[at];
  if (tag < tags.number12) return tag;
  const high = ((tag & 0xf) << 8) | bytes[at + 1];
  if (tag < tags.number20) return high;
  return tag < tags.number28
    ? (high << 8) | bytes[at + 2]
    : (high << 16) | (bytes[at + 2] << 8) | bytes[at + 3];
}

/** Writes a number in four bytes whatever its size, so that another can take its place. */
export function setWideNumber(bytes: Uint8Array, at: number, value: number): void {
  bytes[at] = tags.number28 | (value >> 24);
  bytes[at + 1] = value >> 16;
  bytes[at + 2] = value >> 8;
  bytes[at + 3] = value;
}

/** The contents of a field of plain bytes, where they lie. */
export function plainAt(bytes: Uint8Array, at: number): Bytes {
  return { buffer: bytes, start: plainStart(bytes, at), end: fieldEnd(bytes, at) };
}

/** Whether the field at `at` is this one. Values that differ mostly do so at the end, so it starts there. */
export function isSameField(
  bytes: Uint8Array,
  at: number,
  other: Uint8Array,
  start: number,
  end: number,
): boolean {
  if (bytes[at] !== other[start]) return false;
  if (end - start > 256) {
    const field = bytes.subarray(at, fieldEnd(bytes, at));
    return Buffer.compare(field, other.subarray(start, end)) === 0;
  }
  for (let place = end - start - 1; place > 0; place--)
    if (bytes[at + place] !== other[start + place]) return false;
  return true;
}

/** Writes the JSON that a field holds. */
export function unpack(out: ByteWriter, bytes: Uint8Array, at: number): void {
  const tag = bytes[at];
  if (tag < tags.decimal) {
    out.digits(numberAt(bytes, at));
    return;
  }
  const end = fieldEnd(bytes, at);
  out.reserve(tag <= tags.uuid ? 38 : end - at + 1);
  const { buffer } = out;
  if (tag < tags.hex) {
    out.end = unpackPairs(buffer, out.end, bytes, at + 1, end, decimalCharacters);
    if ((bytes[end - 1] & 0xf) === noCharacter) out.end--;
  } else if (tag >= tags.plain || (tag > tags.uuid && tag < tags.string)) {
    out.end = copyBytes(buffer, out.end, bytes, plainStart(bytes, at), end);
  } else {
    buffer[out.end++] = quoteByte;
    if (tag >= tags.string) out.end = copyBytes(buffer, out.end, bytes, at + 1, end);
    else if (tag < tags.uuid) out.end = unpackPairs(buffer, out.end, bytes, at + 1, end, hexCharacters);
    else out.end = unpackUuid(buffer, out.end, bytes, at + 1);
    buffer[out.end++] = quoteByte;
  }
}

function unpackPairs(
  target: Uint8Array,
  to: number,
  bytes: Uint8Array,
  start: number,
  end: number,
  characters: Uint8Array,
): number {
  let next = to;
  for (let at = start; at < end; at++) {
    target[next++] = characters[bytes[at] >> 4];
    target[next++] = characters[bytes[at] & 0xf];
  }
  return next;
}

function unpackUuid(target: Uint8Array, to: number, bytes: Uint8Array, start: number): number {
  let next = unpackPairs(target, to, bytes, start, start + 4, hexCharacters);
  for (let at = start + 4; at <= start + 10; at += 2) {
    target[next++] = dashByte;
    next = unpackPairs(target, next, bytes, at, at === start + 10 ? start + 16 : at + 2, hexCharacters);
  }
  return next;
}
