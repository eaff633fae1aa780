import { z } from 'zod';
import { ItemError, mapItems, workOf } from '../../collections/handler.js';
import type { Work } from '../../collections/work.js';
import type { FamilyDeclaration, FileShape } from '../../kinds/family.js';
import { families, familyOf } from '../../kinds/registry.js';
import { invalid, ManymapError } from '../../protocol/errors.js';
import type { Json } from '../../protocol/json.js';
import type { Merge } from '../../protocol/options.js';
import type { Structure } from '../catalogue.js';
import { operations, type WriteVariant } from '../dispatch/operations.js';
import type { Transaction } from './transaction.js';

export interface LoadOptions {
  readonly merge?: Merge;
  readonly transposed?: boolean;
  readonly ttlMs?: number;
  readonly keepTtl?: boolean;
  readonly coalesce?: boolean;
}

const itemSchemas = Object.fromEntries(
  Object.entries<FamilyDeclaration>(families).map(([name, { commands, file }]) => {
    const list = commands[file.load.op].fields[file.load.field] as z.ZodOptional<z.ZodArray<z.ZodType>>;
    return [name, z.compile(list.unwrap().element)];
  }),
);

/** The write that adds many items to a kind, with its list and what an item of that must be. */
function loaderOf(kind: string): FileShape['load'] & WriteVariant {
  const { load } = families[familyOf(kind)].file;
  return { ...load, ...(operations.get(load.op)?.variants[kind] as WriteVariant) };
}

/** Only the fields that go into the write. */
function fieldsOf({ merge, transposed, ttlMs, keepTtl, coalesce }: LoadOptions): LoadOptions {
  return { merge, transposed, ttlMs, keepTtl, coalesce };
}

export function checkLoadOptions(kind: string, options: LoadOptions): void {
  for (const [name, value] of Object.entries(fieldsOf(options))) {
    if (value && !(name in loaderOf(kind).declaration.fields)) throw invalid(`${name} is not for a ${kind}`);
  }
}

/** Adds entries, cells or ranges that have not been checked. The error for a bad one starts with what `locate` calls its place. */
export function* loadItems(
  transaction: Transaction,
  structure: Structure,
  items: readonly Json[],
  options: LoadOptions,
  locate: (item: number) => string,
): Work<void> {
  const collection = transaction.read(structure);
  const { kind } = collection.definition;
  const { field, item, handler } = loaderOf(kind);
  const schema = itemSchemas[familyOf(kind)];
  try {
    mapItems(items, field, (given) => {
      if (!z.validate(schema, given)) throw invalid(`an item of a ${kind} must be ${item}`);
    });
    const plan = handler?.(collection, { [field]: items, ...fieldsOf(options) }, transaction);
    if (plan !== undefined) yield* workOf(transaction.write(structure, plan));
  } catch (error) {
    throw error instanceof ItemError
      ? new ManymapError(error.code, `${locate(error.item)}: ${error.fault}`)
      : error;
  }
}
