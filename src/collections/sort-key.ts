import { type Bytes, ByteWriter } from '../protocol/bytes.js';
import { parseCanonical } from '../protocol/canonical.js';
import { exactInteger, type Json, type JsonObject, narrow } from '../protocol/json.js';
import { sortedNames } from '../protocol/order.js';

/**
 * A sort key is a value written so that comparing bytes gives the order of `compareJson`. No key is
 * the start of another, and none starts with 0xff. Each value is a tag and then:
 *
 * - a number: its nearest double with the bits arranged to sort, then in three bytes how far an exact
 *   integer lies from that double;
 * - a string: its code points as UTF-8, lone surrogates too, with each byte raised by one; then a zero;
 * - an array or object: its items, or its sorted names each with its value; then a zero.
 */
const tags = { null: 1, false: 2, true: 3, number: 4, string: 5, array: 6, object: 7 } as const;
const residueBias = 1 << 23;
export const numberKeyBytes = 12;

const scratch = new ByteWriter();
const doubleBytes = new Uint8Array(8);
const double = new DataView(doubleBytes.buffer);

export function sortKeyOf(value: Json): Bytes {
  writeSortKey(scratch, value);
  return scratch.finish();
}

/** A key by which the first value decides first. Each that is `descending` has its bytes inverted. */
export function sortKeyOfParts(values: readonly Json[], descending: readonly boolean[]): Bytes {
  for (let part = 0; part < values.length; part++) {
    const { length } = scratch;
    writeSortKey(scratch, values[part]);
    if (!descending[part]) continue;
    const { buffer, end } = scratch;
    for (let at = end - (scratch.length - length); at < end; at++) buffer[at] ^= 0xff;
  }
  return scratch.finish();
}

/** The sort key of canonical JSON. Most keys are whole numbers or plain strings, which need no parser. */
export function sortKeyIn(json: Bytes): Bytes {
  const { buffer, start, end } = json;
  const isString = buffer[start] === 0x22;
  let whole = 0;
  let at = start + Number(isString);
  if (isString) while (at < end - 1 && buffer[at] !== 0x5c) at++;
  else for (; at < end && (buffer[at] ^ 0x30) < 10; at++) whole = whole * 10 + (buffer[at] ^ 0x30);
  if (at !== end - Number(isString) || whole > 1e15) return sortKeyOf(parseCanonical(json));
  if (!isString) return sortKeyOf(whole);
  scratch.reserve(end - start);
  scratch.buffer[scratch.end++] = tags.string;
  for (at = start + 1; at < end - 1; at++) scratch.buffer[scratch.end++] = buffer[at] + 1;
  scratch.buffer[scratch.end++] = 0;
  return scratch.finish();
}

function writeSortKey(out: ByteWriter, value: Json): void {
  if (typeof value === 'number' || typeof value === 'bigint') {
    writeNumber(out, value);
  } else if (typeof value === 'string') {
    writeString(out, value);
  } else if (value === null || typeof value === 'boolean') {
    out.byte(tags[`${value}`]);
  } else if (Array.isArray(value)) {
    out.byte(tags.array);
    for (const item of value) writeSortKey(out, item);
    out.byte(0);
  } else {
    out.byte(tags.object);
    for (const name of sortedNames(value as JsonObject)) {
      writeString(out, name);
      writeSortKey(out, (value as JsonObject)[name]);
    }
    out.byte(0);
  }
}

function writeNumber(out: ByteWriter, value: number | bigint): void {
  // Adding zero turns -0 into 0.
  const near = Number(value) + 0;
  const exact = Math.abs(near) > Number.MAX_SAFE_INTEGER ? exactInteger(value) : undefined;
  const residue = residueBias + (exact === undefined ? 0 : Number(exact - BigInt(near)));
  double.setFloat64(0, near);
  out.reserve(numberKeyBytes);
  const { buffer, end } = out;
  buffer[end] = tags.number;
  const flip = near < 0 ? 0xff : 0;
  for (let at = 0; at < 8; at++) buffer[end + 1 + at] = doubleBytes[at] ^ flip;
  if (near >= 0) buffer[end + 1] ^= 0x80;
  for (let at = 0; at < 3; at++) buffer[end + 9 + at] = residue >> (16 - at * 8);
  out.end += numberKeyBytes;
}

/** Negative doubles sort backwards, and after the positive ones, until their bits are flipped. */
function flipFor(negative: boolean, place: number): number {
  return negative ? 0xff : place === 0 ? 0x80 : 0;
}

function writeString(out: ByteWriter, text: string): void {
  out.reserve(text.length * 3 + 2);
  const { buffer } = out;
  buffer[out.end++] = tags.string;
  for (let at = 0; at < text.length; at++) {
    const point = text.codePointAt(at) as number;
    const trailing = point < 0x80 ? 0 : point < 0x800 ? 1 : point < 0x10000 ? 2 : 3;
    const lead = trailing === 0 ? 0 : (0xff80 >> trailing) & 0xff;
    buffer[out.end++] = (lead | (point >> (trailing * 6))) + 1;
    for (let rest = trailing - 1; rest >= 0; rest--)
      buffer[out.end++] = 0x81 + ((point >> (rest * 6)) & 0x3f);
    if (trailing === 3) at++;
  }
  buffer[out.end++] = 0;
}

/** The double nearest to the number whose sort key starts `key`. */
export function nearestOfSortKey({ buffer, start }: Bytes): number {
  const negative = buffer[start + 1] < 0x80;
  for (let at = 0; at < 8; at++) double.setUint8(at, buffer[start + 1 + at] ^ flipFor(negative, at));
  return double.getFloat64(0);
}

/** The number whose sort key starts `key`. */
export function numberOfSortKey(key: Bytes): number | bigint {
  const { buffer, start } = key;
  const near = nearestOfSortKey(key);
  if (Math.abs(near) <= Number.MAX_SAFE_INTEGER) return near;
  const residue = ((buffer[start + 9] << 16) | (buffer[start + 10] << 8) | buffer[start + 11]) - residueBias;
  return Math.abs(near) >= 1e21 && residue === 0 ? near : narrow(BigInt(near) + BigInt(residue));
}

/** Whether `stringOfSortKey` can read these bytes: none begins a code point above U+10FFFF. */
export function isStringKey({ buffer, start, end }: Bytes): boolean {
  for (let at = start + 1; at < end; at++) {
    const lead = buffer[at] - 1;
    if (lead > 0xf4 || (lead === 0xf4 && ((buffer[at + 1] - 1) & 0x3f) > 0x0f)) return false;
  }
  return true;
}

/** The string whose sort key starts `key`. */
export function stringOfSortKey({ buffer, start, end }: Bytes): string {
  let text = '';
  for (let at = start + 1; at < end && buffer[at] !== 0; ) {
    const lead = buffer[at++] - 1;
    const trailing = lead < 0x80 ? 0 : lead < 0xe0 ? 1 : lead < 0xf0 ? 2 : 3;
    let point = trailing === 0 ? lead : lead & (0x3f >> trailing);
    for (let rest = 0; rest < trailing; rest++) point = (point << 6) | ((buffer[at++] - 1) & 0x3f);
    text += String.fromCodePoint(point);
  }
  return text;
}
