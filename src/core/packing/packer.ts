import { type Bytes, copyBytes } from '../../protocol/bytes.js';
import type { Json } from '../../protocol/json.js';
import {
  anchorBytes,
  dashByte,
  decimalCharacters,
  fieldEnd,
  hexCharacters,
  longestShortPlain,
  longestShortString,
  noCharacter,
  quoteByte,
  setWideNumber,
  tags,
} from './fields.js';

const restingBytes = 64 * 1024;
const backslashByte = 0x5c;
const pastNumbers = 1 << 28;
const notListed = 0xff;

function codesOf(characters: Uint8Array): Uint8Array {
  return Uint8Array.from({ length: 256 }, (_, byte) => characters.indexOf(byte));
}

const decimalCodes = codesOf(decimalCharacters);
const hexCodes = codesOf(hexCharacters);

/** Builds fields in a buffer that it uses again and again. It stands for what it has built since `reset`. */
export class Packer implements Bytes {
  buffer: Uint8Array = Buffer.alloc(256);
  readonly start = 0;
  end = 0;

  reset(): this {
    if (this.buffer.length > restingBytes) this.buffer = Buffer.alloc(256);
    this.end = 0;
    return this;
  }

  /** A whole number below 2^28, such as a handle. */
  number(value: number): this {
    if (value >= 1 << 20) return this.wideNumber(value);
    const buffer = this.reserve(3);
    if (value >= 1 << 12) {
      buffer[this.end++] = tags.number20 | (value >> 16);
      buffer[this.end++] = value >> 8;
    } else if (value >= tags.number12) {
      buffer[this.end++] = tags.number12 | (value >> 8);
    }
    buffer[this.end++] = value;
    return this;
  }

  wideNumber(value: number): this {
    setWideNumber(this.reserve(4), this.end, value);
    this.end += 4;
    return this;
  }

  /** Starts an item with its anchor, unless that is nil. */
  anchor(anchor: number): this {
    if (anchor === 0) return this;
    this.reserve(anchorBytes)[this.end++] = tags.anchor;
    return this.wideNumber(anchor);
  }

  plain({ buffer: source, start, end }: Bytes): this {
    const length = end - start;
    const buffer = this.reserve(length + 5);
    if (length <= longestShortPlain) {
      buffer[this.end++] = tags.plain | length;
    } else {
      const form = length < 1 << 8 ? 0 : length < 1 << 16 ? 1 : 2;
      buffer[this.end++] = tags.plain8 + form;
      for (let shift = ((1 << form) - 1) * 8; shift >= 0; shift -= 8) buffer[this.end++] = length >> shift;
    }
    this.end = copyBytes(buffer, this.end, source, start, end);
    return this;
  }

  /** Canonical JSON, in its shortest form. */
  json(json: Bytes): this {
    const { buffer: source, start, end } = json;
    const length = end - start;
    if (length < 1 || length > longestShortString + 2) return this.plain(json);
    if (source[start] !== quoteByte) return this.decimal(source, start, end) ? this : this.plain(json);
    if (length < 2 || source[end - 1] !== quoteByte) return this.plain(json);
    copyBytes(this.reserve(length), this.end + 1, source, start + 1, end - 1);
    return this.closeString(length - 2);
  }

  /** Packs a small whole number or a short, plain string as `json` would, and says whether the value was one. */
  simple(value: Json): boolean {
    if (typeof value === 'number') {
      const isSmall = (value | 0) === value && value >= 0 && value < pastNumbers;
      if (isSmall) this.number(value | 0);
      return isSmall;
    }
    if (typeof value !== 'string' || value.length > longestShortString) return false;
    const buffer = this.reserve(value.length + 1);
    const start = this.end + 1;
    for (let at = 0; at < value.length; at++) {
      const unit = value.charCodeAt(at);
      if (unit < 0x20 || unit > 0x7f || unit === quoteByte || unit === backslashByte) return false;
      buffer[start + at] = unit;
    }
    this.closeString(value.length);
    return true;
  }

  /** Fields that are packed already. */
  fields({ buffer, start, end }: Bytes): this {
    return this.copy(buffer, start, end);
  }

  field(source: Uint8Array, at: number): this {
    return this.copy(source, at, fieldEnd(source, at));
  }

  copy(source: Uint8Array, start: number, end: number): this {
    this.end = copyBytes(this.reserve(end - start), this.end, source, start, end);
    return this;
  }

  private reserve(count: number): Uint8Array {
    if (this.end + count > this.buffer.length) {
      const buffer = Buffer.allocUnsafeSlow(this.end * 2 + count);
      copyBytes(buffer, 0, this.buffer, 0, this.end);
      this.buffer = buffer;
    }
    return this.buffer;
  }

  private decimal(source: Uint8Array, start: number, end: number): boolean {
    if (end - start > 32) return false;
    let whole = 0;
    let isWhole = end - start <= 9 && (source[start] !== 0x30 || end - start === 1);
    for (let at = start; at < end; at++) {
      const code = decimalCodes[source[at]];
      if (code === notListed) return false;
      if (code > 9) isWhole = false;
      whole = (whole * 10 + code) | 0;
    }
    if (isWhole && whole < pastNumbers) {
      this.number(whole);
      return true;
    }
    const buffer = this.reserve(17);
    buffer[this.end++] = tags.decimal | ((end - start - 1) >> 1);
    for (let at = start; at < end; at += 2)
      buffer[this.end++] =
        (decimalCodes[source[at]] << 4) | (at + 1 < end ? decimalCodes[source[at + 1]] : noCharacter);
    return true;
  }

  /** Tags the text that lies after the next byte, and halves it if it is hex. */
  private closeString(length: number): this {
    const { buffer, end } = this;
    const isUuid = length === 36 && isUuidAt(buffer, end + 1);
    if (!isUuid && !(length > 0 && length <= 32 && length % 2 === 0 && isHex(buffer, end + 1, length))) {
      buffer[end] = tags.string | length;
      this.end += 1 + length;
      return this;
    }
    buffer[this.end++] = isUuid ? tags.uuid : tags.hex | (length / 2 - 1);
    for (let at = end + 1; at <= end + length; at += 2) {
      if (buffer[at] === dashByte) at++;
      buffer[this.end++] = (hexCodes[buffer[at]] << 4) | hexCodes[buffer[at + 1]];
    }
    return this;
  }
}

function isHex(bytes: Uint8Array, start: number, length: number): boolean {
  for (let at = start; at < start + length; at++) if (hexCodes[bytes[at]] === notListed) return false;
  return true;
}

function isUuidAt(bytes: Uint8Array, start: number): boolean {
  for (let at = 0; at < 36; at++) {
    const isDash = at === 8 || at === 13 || at === 18 || at === 23;
    if (isDash ? bytes[start + at] !== dashByte : hexCodes[bytes[start + at]] === notListed) return false;
  }
  return true;
}
