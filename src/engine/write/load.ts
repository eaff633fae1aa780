import { z } from 'zod';
import { ItemError, mapItems, workOf } from '../../collections/handler.js';
import type { Work } from '../../collections/work.js';
import { familyOf } from '../../kinds/registry.js';
import { cell, entry, range } from '../../protocol/commands/fields.js';
import { invalid, ManymapError } from '../../protocol/errors.js';
import type { Json } from '../../protocol/json.js';
import type { Merge } from '../../protocol/options.js';
import type { Structure } from '../catalogue.js';
import { findOperation, type Operation, variantOf, type Write } from '../dispatch/operations.js';
import type { Transaction } from './transaction.js';

export interface LoadOptions {
  readonly merge?: Merge;
  readonly transposed?: boolean;
  readonly ttlMs?: number;
}

/** For each family: the bulk write, its list, what an item must be, and the options that apply. */
const loaders = {
  multimap: {
    op: 'putAll',
    field: 'entries',
    item: z.compile(entry),
    wanted: '[key, value]',
    options: ['ttlMs'],
  },
  table: {
    op: 'putAll',
    field: 'cells',
    item: z.compile(cell),
    wanted: '[row, column, value]',
    options: ['merge', 'transposed', 'ttlMs'],
  },
  rangeSet: {
    op: 'addAll',
    field: 'ranges',
    item: z.compile(range),
    wanted: 'a range such as {"gte":1,"lt":5}',
    options: [] as string[],
  },
};

export function checkLoadOptions(kind: string, { merge, transposed, ttlMs }: LoadOptions): void {
  for (const [name, value] of Object.entries({ merge, transposed: transposed || undefined, ttlMs })) {
    if (value !== undefined && !loaders[familyOf(kind)].options.includes(name))
      throw invalid(`${name} is not for a ${kind}`);
  }
}

/** Adds entries, cells or ranges that have not been checked. The error for a bad one starts with what `locate` calls its place. */
export function* loadItems(
  transaction: Transaction,
  structure: Structure,
  items: readonly Json[],
  { merge, transposed, ttlMs }: LoadOptions,
  locate: (item: number) => string,
): Work<void> {
  const collection = transaction.read(structure);
  const { kind } = collection.definition;
  const { op, field, item, wanted } = loaders[familyOf(kind)];
  const { handler } = variantOf(findOperation(op) as Operation, structure) as Write;
  try {
    mapItems(items, field, (given) => {
      if (!z.validate(item, given)) throw invalid(`an item of a ${kind} must be ${wanted}`);
    });
    const plan = handler(collection, { [field]: items, merge, transposed, ttlMs }, transaction);
    yield* workOf(transaction.write(structure, plan));
  } catch (error) {
    throw error instanceof ItemError
      ? new ManymapError(error.code, `${locate(error.item)}: ${error.fault}`)
      : error;
  }
}
