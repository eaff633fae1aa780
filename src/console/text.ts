import type { Range } from '../client/index.js';
import { messageOf } from '../protocol/errors.js';
import { isJsonObject, type Json, parseJson, stringifyJson } from '../protocol/json.js';

const startsAsJson = /^\s*[{["]/;

/**
 * What the user types is JSON if it parses as JSON, and otherwise a string. But text that starts as an object,
 * an array or a quoted string and does not parse is most likely a slip, so it is refused.
 */
export function jsonOf(text: string): Json {
  try {
    return parseJson(text);
  } catch (error) {
    if (!startsAsJson.test(text)) return text;
    throw new Error(
      `This is ${messageOf(error)}. If you mean it as text, write it as a string in double quotes.`,
    );
  }
}

/** As `jsonOf`, for a search, where half-typed JSON is simply text. */
export function looseJsonOf(text: string): Json {
  try {
    return parseJson(text);
  } catch {
    return text;
  }
}

const wouldMislead = /^$|^\s|\s$|[\p{Cc}\p{Cs}\p{Bidi_Control}\u200b\ufeff]/u;
const unseen = /[\p{Cc}\p{Bidi_Control}\u200b\ufeff]/gu;

/** The inverse of `jsonOf`. A string goes without quotes unless it would then read as something else. */
export function textOf(value: Json): string {
  const isPlain = typeof value === 'string' && !wouldMislead.test(value) && !startsAsJson.test(value);
  return isPlain && looseJsonOf(value) === value ? value : visibleJson(value);
}

function visibleJson(value: Json): string {
  return stringifyJson(value).replace(
    unseen,
    (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

const prettyWidth = 72;

/** JSON for an editor. A part stays on one line if it fits there. */
export function prettyText(value: Json, indent = ''): string {
  if (typeof value !== 'object' || value === null) return visibleJson(value);
  const inner = `${indent}  `;
  const parts = isJsonObject(value)
    ? Object.entries(value).map(([name, member]) => `${visibleJson(name)}: ${prettyText(member, inner)}`)
    : value.map((item) => prettyText(item, inner));
  const [open, close] = isJsonObject(value) ? '{}' : '[]';
  const line = open + parts.join(', ') + close;
  if (parts.length === 0 || (indent !== '' && indent.length + line.length <= prettyWidth)) return line;
  return `${open}\n${inner}${parts.join(`,\n${inner}`)}\n${indent}${close}`;
}

export function shortened(text: string, length = 200): string {
  return text.length > length ? `${text.slice(0, length)}…` : text;
}

export function rangeText({ gt, gte, lt, lte }: Range<Json>): string {
  const lower = gte === undefined ? `(${gt === undefined ? '−∞' : textOf(gt)}` : `[${textOf(gte)}`;
  const upper = lte === undefined ? `${lt === undefined ? '∞' : textOf(lt)})` : `${textOf(lte)}]`;
  return `${lower}, ${upper}`;
}

export function countText(count: number): string {
  return Math.round(count).toLocaleString('en');
}

export function bytesText(bytes: number): string {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), units.length - 1);
  const amount = bytes / 1024 ** power;
  return `${amount.toFixed(power > 0 && amount < 100 ? 1 : 0)} ${units[power]}`;
}
