import { type Bytes, ByteWriter, lengthOf, textOf } from './bytes.js';
import { invalid } from './errors.js';
import { type Json, type JsonObject, maxIntegerDigits, parseJson } from './json.js';
import { defaultLimits, type Limits, limitDeclarations, pastLimit } from './limits.js';
import { sortedNames } from './order.js';

/**
 * Canonical JSON is compact UTF-8 with members sorted by code point, and numbers and escapes as
 * `JSON.stringify` prints them. Two values are structurally equal exactly when their bytes are.
 */

const scratch = new ByteWriter();
const quoteByte = 0x22;
const backslashByte = 0x5c;

/** For values that were checked when they came in, and for the few levels that items add around them. */
const trusted: Limits = { ...defaultLimits, maxDepth: limitDeclarations.maxDepth.most * 4 };

export function writeCanonical(out: ByteWriter, value: Json): void {
  writeValue(out, value, 0, 'a value', trusted);
}

export function canonical(value: Json): Bytes {
  return encode(value, 'a value', trusted);
}

/** Encodes what a user sent in `field`, checking its numbers, its nesting and its size. */
export function checkedCanonical(
  value: Json,
  field: string,
  limits: Limits,
  sizeLimit: 'maxKeyBytes' | 'maxValueBytes',
): Bytes {
  const bytes = encode(value, field, limits);
  // `limits[sizeLimit]` would take V8's slow lookup, for every entry of a bulk load.
  if (lengthOf(bytes) > (sizeLimit === 'maxKeyBytes' ? limits.maxKeyBytes : limits.maxValueBytes)) {
    throw pastLimit(`${field}, at ${lengthOf(bytes)} bytes,`, sizeLimit, limits);
  }
  return bytes;
}

/** Encodes a command, or part of one, that has not been checked yet. Its values lie some levels down. */
export function commandCanonical(command: Json, limits: Limits): Bytes {
  return encode(command, 'a value', limits, -8 - limits.maxQueryTerms * 3);
}

export function parseCanonical(bytes: Bytes): Json {
  return parseJson(textOf(bytes));
}

/** A copy that outlives the memory which `bytes` points into. */
export function retain(bytes: Bytes): Bytes {
  scratch.truncate(0);
  scratch.bytes(bytes);
  return scratch.finish();
}

function encode(value: Json, field: string, limits: Limits, depth = 0): Bytes {
  scratch.truncate(0);
  writeValue(scratch, value, depth, field, limits);
  return scratch.finish();
}

function writeValue(out: ByteWriter, value: Json, depth: number, field: string, limits: Limits): void {
  if (typeof value === 'string') {
    writeString(out, value);
  } else if (typeof value !== 'object' || value === null) {
    if (typeof value === 'number' && !Number.isFinite(value)) {
      throw invalid(
        `${field} holds a number that overflows a double or an integer of more than ${maxIntegerDigits} digits; send it as a string`,
      );
    }
    out.ascii(String(value));
  } else if (depth >= limits.maxDepth) {
    throw pastLimit(`the nesting of ${field}`, 'maxDepth', limits, 'flatten it');
  } else if (Array.isArray(value)) {
    out.ascii('[');
    for (let at = 0; at < value.length; at++) {
      if (at > 0) out.ascii(',');
      writeValue(out, value[at], depth + 1, field, limits);
    }
    out.ascii(']');
  } else {
    const names = sortedNames(value as JsonObject);
    out.ascii('{');
    for (let at = 0; at < names.length; at++) {
      if (at > 0) out.ascii(',');
      writeString(out, names[at]);
      out.ascii(':');
      writeValue(out, (value as JsonObject)[names[at]], depth + 1, field, limits);
    }
    out.ascii('}');
  }
}

/** Short, plain ASCII is copied here; `JSON.stringify` escapes the rest, lone surrogates included. */
function writeString(out: ByteWriter, text: string): void {
  if (text.length <= 128) {
    out.reserve(text.length + 2);
    const { buffer } = out;
    let end = out.end;
    buffer[end++] = quoteByte;
    let at = 0;
    for (; at < text.length; at++) {
      const unit = text.charCodeAt(at);
      if (unit < 0x20 || unit > 0x7f || unit === quoteByte || unit === backslashByte) break;
      buffer[end++] = unit;
    }
    if (at === text.length) {
      buffer[end++] = quoteByte;
      out.end = end;
      return;
    }
  }
  out.utf8(JSON.stringify(text));
}
