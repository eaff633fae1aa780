import type { Json, JsonObject } from './json.js';

export const pointerPattern = /^(?:\/(?:[^~]|~[01])*)?$/;
const arrayIndex = /^(?:0|[1-9]\d*)$/;

/** Compiles a JSON Pointer (RFC 6901). The function gives `undefined` for a missing part. */
export function compilePointer(pointer: string): (value: Json) => Json | undefined {
  const names = pointer
    .split('/')
    .slice(1)
    .map((name) => name.replaceAll('~1', '/').replaceAll('~0', '~'));
  const indexes = names.map((name) => (arrayIndex.test(name) ? Number(name) : -1));
  return (value) => {
    let part: Json | undefined = value;
    for (let at = 0; at < names.length; at++) {
      if (typeof part !== 'object' || part === null) return undefined;
      if (Array.isArray(part)) part = part[indexes[at]];
      else part = Object.hasOwn(part, names[at]) ? (part as JsonObject)[names[at]] : undefined;
    }
    return part;
  };
}
