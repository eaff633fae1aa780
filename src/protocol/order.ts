import { exactInteger, type Json, type JsonObject } from './json.js';

/** JSON's six types, in their order. */
export const jsonTypes = ['null', 'boolean', 'number', 'string', 'array', 'object'] as const;

/** The place of a value's type in `jsonTypes`. */
export function typeRank(value: Json): number {
  switch (typeof value) {
    case 'boolean':
      return 1;
    case 'number':
    case 'bigint':
      return 2;
    case 'string':
      return 3;
    default:
      return value === null ? 0 : Array.isArray(value) ? 4 : 5;
  }
}

/** Compares by code point, which `<` does not: it puts U+10000 before U+FFFF. */
export function compareStrings(left: string, right: string): number {
  const shared = Math.min(left.length, right.length);
  let at = 0;
  while (at < shared && left.charCodeAt(at) === right.charCodeAt(at)) at++;
  if (at === shared) return left.length - right.length;
  const pointAt = (text: string, index: number): number => text.codePointAt(index) ?? 0;
  // The first difference may lie in the second half of a surrogate pair.
  const straddling = at > 0 ? pointAt(left, at - 1) - pointAt(right, at - 1) : 0;
  return straddling || pointAt(left, at) - pointAt(right, at);
}

export function sortedNames(object: JsonObject): string[] {
  return Object.keys(object).sort(compareStrings);
}

/**
 * The one order of all values: null, false, true, numbers, strings, arrays item by item, and objects
 * as arrays of their `[name, value]` pairs sorted by name. Zero means structurally equal.
 */
export function compareJson(left: Json, right: Json): number {
  const rank = typeRank(left);
  const ranks = rank - typeRank(right);
  if (ranks !== 0) return ranks;
  switch (jsonTypes[rank]) {
    case 'null':
    case 'boolean':
      return Number(left) - Number(right);
    case 'number':
      return compareNumbers(left as number | bigint, right as number | bigint);
    case 'string':
      return compareStrings(left as string, right as string);
    case 'array':
      return compareArrays(left as Json[], right as Json[]);
    default:
      return compareArrays(pairsOf(left as JsonObject), pairsOf(right as JsonObject));
  }
}

function compareNumbers(left: number | bigint, right: number | bigint): number {
  const mixed = typeof left !== typeof right;
  const first = mixed ? (exactInteger(left) ?? left) : left;
  const second = mixed ? (exactInteger(right) ?? right) : right;
  return first < second ? -1 : first > second ? 1 : 0;
}

function compareArrays(left: readonly Json[], right: readonly Json[]): number {
  for (let at = 0; at < left.length && at < right.length; at++) {
    const order = compareJson(left[at], right[at]);
    if (order !== 0) return order;
  }
  return left.length - right.length;
}

function pairsOf(object: JsonObject): Json[] {
  return sortedNames(object).map((name) => [name, object[name]]);
}
