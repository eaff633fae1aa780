import { z } from 'zod';
import { type Kind, kind, type Options, options } from '../kinds/registry.js';
import {
  count,
  flag,
  json,
  merge,
  name,
  pointer,
  positive,
  target,
  type ViewFields,
  view,
} from '../protocol/commands/fields.js';
import { isJsonObject, type Json, type JsonObject } from '../protocol/json.js';
import type { Merge } from '../protocol/options.js';
import { jsonTypes } from '../protocol/order.js';

/** Tests on the part at `path`, all of which must hold; or one of `all`, `any` and `not`. */
export interface Predicate {
  readonly path?: string;
  readonly eq?: Json;
  readonly ne?: Json;
  readonly gt?: Json;
  readonly gte?: Json;
  readonly lt?: Json;
  readonly lte?: Json;
  readonly in?: readonly Json[];
  readonly prefix?: string;
  readonly type?: (typeof jsonTypes)[number];
  readonly all?: readonly Predicate[];
  readonly any?: readonly Predicate[];
  readonly not?: Predicate;
}

export interface Source {
  readonly name: string;
  readonly view: ViewFields;
  readonly steps?: readonly Step[];
}

export interface SortPart {
  readonly path?: string;
  readonly descending?: boolean;
}

/** What can be worked out for all of the items, or for each group of them. */
export type Total = 'size' | { readonly sum: string } | { readonly min: string } | { readonly max: string };

/** What each step takes, by its name. */
export interface StepArguments {
  readonly filter: Predicate;
  readonly transform: string | readonly string[];
  readonly flatten: true;
  readonly reverse: true;
  readonly distinct: string;
  readonly sort: SortPart | readonly SortPart[];
  readonly skip: number;
  readonly limit: number;
  readonly partition: number;
  readonly group: { readonly by: string; readonly collect: Total };
  readonly append: Source;
  readonly intersect: Source & { readonly path?: string };
  readonly except: Source & { readonly path?: string };
  readonly product: Omit<Source, 'steps'>;
}

export type Step = { [Name in keyof StepArguments]: Pick<StepArguments, Name> }[keyof StepArguments];

export interface Into {
  readonly name: string;
  readonly kind: Kind;
  readonly options?: Options;
  readonly immutable?: boolean;
  readonly merge?: Merge;
}

/** The collectors that can be watched. */
export type LiveCollect =
  Total | 'first' | 'last' | { readonly anyMatch: Predicate } | { readonly allMatch: Predicate };

export type Collect =
  | LiveCollect
  | { readonly join: string }
  | { readonly index: string }
  | { readonly uniqueIndex: string }
  | { readonly into: Into };

/** One level of a predicate. The levels below are checked as it is compiled, within a limit. */
export const predicateLevel = z.strictObject({
  path: pointer.optional(),
  eq: json.optional(),
  ne: json.optional(),
  gt: json.optional(),
  gte: json.optional(),
  lt: json.optional(),
  lte: json.optional(),
  in: z.array(json).optional(),
  prefix: z.string().optional(),
  type: z.enum(jsonTypes).optional(),
  all: z.array(json).optional().describe('Predicates'),
  any: z.array(json).optional().describe('Predicates'),
  not: json.optional().describe('A predicate'),
});

/** An object with exactly one of the fields. Unlike a union, it can say which field is wrong. */
function oneField<Choice>(shape: Record<string, z.ZodType>): z.ZodType<Choice, Choice> {
  const schema = z
    .strictObject(shape)
    .partial()
    .refine(
      (given) => Object.keys(given).length === 1,
      `must have exactly one of ${Object.keys(shape).join(', ')}`,
    )
    .meta({ minProperties: 1, maxProperties: 1 });
  return schema as z.ZodType as z.ZodType<Choice, Choice>;
}

const source = z.strictObject({ name, view });
/** Steps inside a step are checked as they are compiled, within a limit. */
const steppedSource = source.extend({ steps: z.array(json).optional().describe('Steps') });
const comparedSource = steppedSource.extend({ path: pointer.optional() });
const sortPart = z.strictObject({ path: pointer.optional(), descending: flag.optional() });
const totals = { sum: pointer, min: pointer, max: pointer };

export const step = oneField<Step>({
  filter: predicateLevel,
  transform: z.union([pointer, z.array(pointer)], { error: 'must be a JSON Pointer or an array of them' }),
  flatten: z.literal(true),
  reverse: z.literal(true),
  distinct: pointer,
  sort: z.union([sortPart, z.array(sortPart).min(1)], {
    error:
      'must be {path?, descending?}, with a JSON Pointer as the path, or an array of one or more of those',
  }),
  skip: count,
  limit: count,
  partition: positive,
  group: z.strictObject({
    by: pointer,
    collect: z.union([z.literal('size'), oneField<Total>(totals)], {
      error: 'must be "size", or one of {sum}, {min} and {max} with a JSON Pointer',
    }),
  }),
  append: steppedSource,
  intersect: comparedSource,
  except: comparedSource,
  product: source,
} satisfies Record<keyof StepArguments, z.ZodType>);

/** The other views that unchecked steps read, at any depth. */
export function sourcesIn(steps: unknown): JsonObject[] {
  const sources: JsonObject[] = [];
  const lists = [steps];
  for (const list of lists) {
    for (const given of Array.isArray(list) ? list.filter(isJsonObject).flatMap(Object.values) : []) {
      if (!isJsonObject(given) || given.name === undefined) continue;
      sources.push(given);
      lists.push(given.steps);
    }
  }
  return sources;
}

const collectors = oneField<Exclude<Collect, string>>({
  ...totals,
  anyMatch: predicateLevel,
  allMatch: predicateLevel,
  join: z.string(),
  index: pointer,
  uniqueIndex: pointer,
  into: z.strictObject({
    name: target,
    kind,
    options: options.optional(),
    immutable: flag.optional(),
    merge: merge.optional(),
  }),
});

export const collect: z.ZodType<Collect, Collect> = z.union([z.enum(['size', 'first', 'last']), collectors], {
  error:
    'must be "size", "first", "last", or one of {sum}, {min}, {max}, {anyMatch}, {allMatch}, {join}, {index}, {uniqueIndex} and {into: {name, kind, options?, immutable?, merge?}}',
});
