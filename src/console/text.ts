import type { Range } from '../client/index.js';
import { type Json, parseJson, stringifyJson } from '../protocol/json.js';

/** What the user types is JSON if it parses as JSON, and otherwise a string. */
export function jsonOf(text: string): Json {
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
  if (typeof value === 'string' && !wouldMislead.test(value) && jsonOf(value) === value) return value;
  return stringifyJson(value).replace(
    unseen,
    (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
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
