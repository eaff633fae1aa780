import { z } from 'zod';
import { isJsonObject, type Json } from '../json.js';
import { type Mark, marks } from './fields.js';

/** The way to a field of a command. `*` stands for each item of a list, and a number for one of them. */
export type FieldPath = readonly (string | number)[];

/** Where the fields that have this mark lie. */
export function pathsOf(schema: z.core.$ZodType, mark: Mark, path: FieldPath = []): FieldPath[] {
  const below = (parts: Iterable<[string | number, z.core.$ZodType]>): FieldPath[] =>
    [...parts].flatMap(([step, part]) => pathsOf(part, mark, [...path, step]));
  if (schema instanceof z.ZodOptional) return pathsOf(schema.unwrap(), mark, path);
  if (schema instanceof z.ZodUnion) return schema.options.flatMap((each) => pathsOf(each, mark, path));
  if (schema instanceof z.ZodObject) return below(Object.entries(schema.shape));
  if (schema instanceof z.ZodTuple) return below(schema.def.items.entries());
  if (schema instanceof z.ZodArray) return below([['*', schema.element]]);
  const marked = marks.get(schema);
  return marked?.mark === mark || marked?.side === mark ? [path] : [];
}

/** Adds what an unchecked command holds at a path to `found`. */
export function partsAt(value: Json | undefined, path: FieldPath, found: Json[], depth = 0): void {
  if (depth === path.length) {
    if (value !== undefined) found.push(value);
  } else if (Array.isArray(value)) {
    if (path[depth] !== '*') partsAt(value[path[depth] as number], path, found, depth + 1);
    else for (const item of value) partsAt(item, path, found, depth + 1);
  } else if (isJsonObject(value)) {
    partsAt(value[path[depth]], path, found, depth + 1);
  }
}

/** Adds the strings that an unchecked command holds at a path to `found`. */
export function stringsAt(value: Json, path: FieldPath, found: string[]): void {
  const parts: Json[] = [];
  partsAt(value, path, parts);
  for (const part of parts) if (typeof part === 'string') found.push(part);
}
