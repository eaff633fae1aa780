import { ManymapError, messageOf } from './errors.js';

/** Any JSON. An integer past 2^53 is a bigint. */
export type Json = null | boolean | number | bigint | string | readonly Json[] | JsonObject;
export type JsonObject = { readonly [name: string]: Json };

export const maxIntegerDigits = 21;

export function isJsonObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Every integer of fewer digits is a double. */
const longDigits = 16;
const numberToken = /-?\d+[.eE]?[\d.eE+-]*/y;
const longInteger = /^-?[1-9]\d{15,}$/;
const colonAhead = /\s*:/y;

/**
 * Parses JSON and keeps integers of up to 21 digits exact. A longer integer becomes an infinity, as
 * `1e999` does, so that it is refused where it is used and fails only its own command.
 *
 * Long integers are wrapped in marked strings and handed to the native parser, because lossless
 * parsers written in JavaScript recurse on nesting and assign `__proto__`.
 */
export function parseJson(text: string): Json {
  try {
    if (!mayHoldLongInteger(text)) return JSON.parse(text);
    const mark = `${Math.random()}${Math.random()}:`;
    const marked = markLongIntegers(text, mark);
    return marked === text ? JSON.parse(text) : reviveIntegers(JSON.parse(marked), mark);
  } catch (error) {
    throw new ManymapError('invalid_json', `not valid JSON: ${syntaxFault(text) ?? messageOf(error)}`);
  }
}

/**
 * Whether a run of sixteen digits starts where a number can. Each window is read from its end and left
 * at the first other character, so most of the text is never looked at.
 */
function mayHoldLongInteger(text: string): boolean {
  const isDigit = (at: number): boolean => (text.charCodeAt(at) ^ 0x30) < 10;
  for (let end = longDigits - 1; end < text.length; ) {
    let at = end;
    while (at > end - longDigits && isDigit(at)) at--;
    if (at === end - longDigits && (at < 0 || ' \t\r\n:,[-'.includes(text[at]))) return true;
    end = at === end - longDigits ? end + longDigits : at + longDigits;
  }
  return false;
}

/** The parser's complaint about the text as it was sent, so that positions are the sender's. */
function syntaxFault(text: string): string | undefined {
  try {
    JSON.parse(text);
    return undefined;
  } catch (error) {
    return messageOf(error);
  }
}

function markLongIntegers(text: string, mark: string): string {
  let marked = '';
  let copied = 0;
  for (let at = 0; at < text.length; at++) {
    const character = text[at];
    if (character === '"') {
      for (at++; at < text.length && text[at] !== '"'; at++) if (text[at] === '\\') at++;
    } else if (character === '-' || (character >= '0' && character <= '9')) {
      numberToken.lastIndex = at;
      const token = numberToken.exec(text)?.[0] ?? character;
      colonAhead.lastIndex = at + token.length;
      if (longInteger.test(token) && !colonAhead.test(text)) {
        marked += `${text.slice(copied, at)}"${mark}${token}"`;
        copied = at + token.length;
      }
      at += token.length - 1;
    }
  }
  return copied === 0 ? text : marked + text.slice(copied);
}

function reviveIntegers(parsed: Json, mark: string): Json {
  const root = [parsed];
  const pending: object[] = [root];
  for (let next = pending.pop(); next !== undefined; next = pending.pop()) {
    const holder = next as Record<string | number, Json>;
    for (const name of Array.isArray(next) ? next.keys() : Object.keys(next)) {
      const member = holder[name];
      if (typeof member === 'object' && member !== null) pending.push(member);
      // The member is already an own property, so assigning even `__proto__` only replaces it.
      else if (typeof member === 'string' && member.startsWith(mark)) {
        holder[name] = integerOf(member.slice(mark.length));
      }
    }
  }
  return root[0];
}

function integerOf(digits: string): number | bigint {
  if (digits.replace('-', '').length > maxIntegerDigits) return Number.POSITIVE_INFINITY;
  return narrow(BigInt(digits));
}

/** A number when the integer fits one exactly. */
export function narrow(integer: bigint): number | bigint {
  const near = Number(integer);
  return Number.isSafeInteger(near) ? near : integer;
}

/** The integer that a value stands for, if it is one of at most 21 digits. */
export function exactInteger(value: Json): bigint | undefined {
  if (typeof value === 'bigint') return value;
  const whole = typeof value === 'number' && Number.isInteger(value) && Math.abs(value) < 1e21;
  return whole ? BigInt(String(value)) : undefined;
}

/** `JSON.stringify`, with a bigint written as its digits. */
export function stringifyJson(value: unknown): string {
  try {
    return JSON.stringify(value);
  } catch {
    const mark = `${Math.random()}${Math.random()}:`.replaceAll('.', '');
    const text = JSON.stringify(value, (_, part) => (typeof part === 'bigint' ? mark + part : part));
    return text.replace(new RegExp(`"${mark}(-?\\d+)"`, 'g'), '$1');
  }
}

const strictDecoder = new TextDecoder('utf-8', { fatal: true });

/** Parses a body or frame. Bytes that are not UTF-8 are refused, never repaired. */
export function parseJsonBytes(bytes: Uint8Array): Json {
  let text: string;
  try {
    text = strictDecoder.decode(bytes);
  } catch {
    throw new ManymapError('invalid_json', 'not valid JSON: the bytes are not UTF-8');
  }
  return parseJson(text);
}
