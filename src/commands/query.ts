import { z } from 'zod';
import type { Kind, Options } from '../kinds/registry.js';
import { kind, options } from '../kinds/registry.js';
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
import type { Json } from '../protocol/json.js';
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

export type LiveStep = { readonly filter: Predicate } | { readonly transform: string | readonly string[] };

export type Step =
  | LiveStep
  | { readonly flatten: true }
  | { readonly reverse: true }
  | { readonly distinct: string }
  | { readonly sort: { readonly path?: string; readonly descending?: boolean } }
  | { readonly skip: number }
  | { readonly limit: number }
  | { readonly partition: number }
  | { readonly append: Source }
  | { readonly product: Source };

export interface Into {
  readonly name: string;
  readonly kind: Kind;
  readonly options?: Options;
  readonly immutable?: boolean;
  readonly merge?: Merge;
}

/** The collectors that can be watched. */
export type LiveCollect =
  'size' | 'first' | 'last' | { readonly anyMatch: Predicate } | { readonly allMatch: Predicate };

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
const liveSteps = {
  filter: predicateLevel,
  transform: z.union([pointer, z.array(pointer)], { error: 'must be a JSON Pointer or an array of them' }),
};

export const liveStep = oneField<LiveStep>(liveSteps);

export const step = oneField<Step>({
  ...liveSteps,
  flatten: z.literal(true),
  reverse: z.literal(true),
  distinct: pointer,
  sort: z.strictObject({ path: pointer.optional(), descending: flag.optional() }),
  skip: count,
  limit: count,
  partition: positive,
  append: source,
  product: source,
});

const collectors = oneField<Exclude<Collect, string>>({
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
    'must be "size", "first", "last", or one of {anyMatch}, {allMatch}, {join}, {index}, {uniqueIndex} and {into: {name, kind, options?, immutable?, merge?}}',
});
