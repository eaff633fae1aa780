import { z } from 'zod';
import type { CommandId } from '../events.js';
import type { Json } from '../json.js';
import { namePattern } from '../names.js';
import { domains, type KeyedOptions, merges, type RangeOptions } from '../options.js';
import { pointerPattern } from '../pointer.js';
import { isCommandId, maxIdLength } from '../reply.js';

/**
 * Users' values pass through zod untouched, since its JSON types drop `__proto__` and recurse.
 * Their numbers, nesting and size are checked when they are encoded.
 */
export const json = z.unknown() as z.ZodType<Json, Json>;

export const id = z
  .unknown()
  .refine(isCommandId, `must be a number, or a string of at most ${maxIdLength} characters`)
  .meta({
    type: ['string', 'number'],
    description: "The command's id, which its reply repeats",
  }) as z.ZodType<CommandId, CommandId>;

/** What a field is to access, routing and the shell. Every command that uses a marked field gets its meaning. */
export type Mark = 'structure' | 'target' | 'key' | 'row' | 'column' | 'value' | 'point';
/** A table's keys have a second mark, which says on what `side` they lie. */
export const marks = z.registry<{ mark: Mark; side?: 'row' | 'column' }>();

/** A field's schema, whether or not the field is optional. */
export function requiredPart(schema: z.core.$ZodType): z.core.$ZodType {
  return schema instanceof z.ZodOptional ? requiredPart(schema.unwrap()) : schema;
}

/** Names a structure that the command touches. */
export const name = z
  .string()
  .regex(namePattern, 'must be 1 to 128 letters, digits or _ . : - and start with a letter, a digit or _')
  .describe("The structure's name")
  .register(marks, { mark: 'structure' });
/** Names the structure that the command writes, when that is not the one in its field `name`. */
export const target = name.describe('The name of the structure to write').register(marks, { mark: 'target' });
/** A multimap's key, or a table's row or column. */
export const key = json.describe("A multimap's key").register(marks, { mark: 'key' });
export const row = json.describe("A table's row").register(marks, { mark: 'key', side: 'row' });
export const column = json.describe("A table's column").register(marks, { mark: 'key', side: 'column' });
export const value = json.describe('The value of an entry or cell').register(marks, { mark: 'value' });
export const point = json
  .describe("Range sets and range maps: a point of the structure's domain")
  .register(marks, { mark: 'point' });

export const flag = z.boolean();
export const count = z.int().nonnegative();
export const positive = z.int().positive();
export const pointer = z
  .string()
  .max(1024)
  .regex(pointerPattern, 'must be a JSON Pointer, such as "" or "/id" or "/0"');

export const merge = z.enum(merges).describe('What happens when the cell exists; "replace" by default');
export const ttlMs = positive.describe('Remove what is written after this many milliseconds');
export const keepTtl = flag.describe(
  'An entry that has a deadline keeps it; ttlMs serves those that have none',
);
export const coalesce = flag.describe('Range maps: absorb touching entries with the same value and deadline');
export const timeLeft = count.nullable();
export const quiet = flag.describe('Answer with a count instead of the items');
export const descending = flag.describe('List the items in reverse');
export const from = name.describe('Another structure to read from');

export const bounds = z.strictObject({
  gt: json.optional(),
  gte: json.optional(),
  lt: json.optional(),
  lte: json.optional(),
});
export type Bounds = z.infer<typeof bounds>;

export const range = z
  .union([bounds, z.string().describe('A CIDR block or one address, in the ip domain')], {
    error: 'must be a range such as {"gte":1,"lt":5}, with no fields but gt, gte, lt and lte',
  })
  .describe('A range of the structure\'s domain, such as {"gte":1,"lt":5}');

export const entry = z.tuple([key, value], { error: 'must be [key, value]' });
export const cell = z.tuple([row, column, value], { error: 'must be [row, column, value]' });

const equivalence = z.union([z.enum(['exact', 'caseInsensitive']), z.strictObject({ path: pointer })], {
  error: 'must be "exact", "caseInsensitive" or {"path":"/a/json/pointer"}',
});

/** The options of `create` that a family of kinds takes, and the value of each that is not given. */
export interface OptionSet<Filled> {
  readonly fields: { readonly [Name in keyof Filled]-?: z.ZodOptional<z.ZodType<Filled[Name]>> };
  readonly defaults: Filled;
}

export const keyedOptions: OptionSet<KeyedOptions> = {
  fields: {
    keyEquivalence: equivalence.optional().describe('Multimaps and tables: when two keys are the same'),
    valueEquivalence: equivalence.optional().describe('Multimaps and tables: when two values are the same'),
    indexValues: flag.optional().describe('Multimaps and tables: keep a reverse index'),
  },
  defaults: { keyEquivalence: 'exact', valueEquivalence: 'exact', indexValues: false },
};

export const rangeOptions: OptionSet<RangeOptions> = {
  fields: {
    domain: z.enum(domains).optional().describe('Range sets and range maps: what the endpoints are'),
  },
  defaults: { domain: 'number' },
};

export const lockToken = count.describe('The token of the lock held');
export const idempotencyKey = z.string().min(1).max(256).describe('A repeat gets the first reply');

/** Checked on reads too, where they assert what the caller believes. */
export const guards = {
  ifRevision: count.optional().describe('Run only at this revision; 0 means that the structure is absent'),
  lockToken: lockToken.optional(),
};

export const writeFields = { ...guards, idempotencyKey: idempotencyKey.optional() };

/** It is checked as it is compiled. */
export const expect = json
  .optional()
  .describe('A predicate that the result must match, or the command fails');

export const paging = {
  limit: positive.optional().describe('The most items in a page'),
  cursor: z.string().min(1).max(1024).optional().describe('From the reply that held the page before'),
};

/** An items read without its name. Its other fields are checked against that read's declaration. */
export const view = z
  .looseObject({ op: z.string() })
  .describe('A read without its name, such as {"op":"entries"}');
export type ViewFields = { readonly op: string; readonly [field: string]: unknown };
