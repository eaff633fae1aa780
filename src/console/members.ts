import { isJsonObject, type Json, type JsonObject } from '../protocol/json.js';

/**
 * The members to show as columns, commonest first. There are none unless more than half of the values are
 * objects with a member in common.
 */
export function sharedMembers(values: readonly Json[], most = 8): string[] {
  const counts = new Map<string, number>();
  for (const name of values.filter(isJsonObject).flatMap(Object.keys)) {
    counts.set(name, (counts.get(name) ?? 0) + 1);
  }
  const ranked = [...counts].sort(([, left], [, right]) => right - left);
  if (ranked.length === 0 || ranked[0][1] * 2 <= values.length) return [];
  return ranked.slice(0, most).map(([name]) => name);
}

export function memberOf(object: JsonObject, name: string): Json | undefined {
  return Object.hasOwn(object, name) ? object[name] : undefined;
}

/** A copy of the object with another value for one member, or without it. */
export function withMember(object: JsonObject, name: string, value: Json | undefined): JsonObject {
  const others = Object.entries(object).filter(([each]) => each !== name);
  return Object.fromEntries(value === undefined ? others : [...others, [name, value]]);
}

/** The JSON Pointer to a member, or to the whole value. */
export function pointerTo(name: string | undefined): string {
  return name === undefined ? '' : `/${name.replaceAll('~', '~0').replaceAll('/', '~1')}`;
}
