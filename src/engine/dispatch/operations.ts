import type { Collection } from '../../collections/collection.js';
import { type Context, count, flag, type Plan } from '../../collections/handler.js';
import type { View } from '../../collections/view.js';
import { allCommands, commandsOf } from '../../commands/index.js';
import { implementationOf } from '../../kinds/definition.js';
import { families, familyOf } from '../../kinds/registry.js';
import { type Check, checkOf, viewSchemaOf } from '../../protocol/commands/declaration.js';
import type { ViewFields } from '../../protocol/commands/fields.js';
import { invalid, ManymapError, quote } from '../../protocol/errors.js';
import { isJsonObject } from '../../protocol/json.js';
import { namePattern } from '../../protocol/names.js';
import type { Lookup, Structure } from '../catalogue.js';
import type { Command } from './call.js';

type Handler<Result> = (collection: Collection, fields: object, context: Context) => Result;

interface Checked {
  readonly check: Check;
}

export type ItemsRead = Checked & {
  readonly type: 'items';
  readonly checkView: Check;
  readonly handler: Handler<View<Collection>>;
};
export type Read = Checked & { readonly type: 'read'; readonly handler: Handler<Plan<Collection>> };
export type Write = Checked & {
  readonly type: 'write';
  readonly handler: Handler<Plan<Collection>>;
  /** Whether it only takes things out, and so goes on at the memory cap. */
  readonly removes: boolean;
};
export type Clear = Checked & { readonly type: 'clear' };

/** A command on the contents of one kind of structure: its declaration joined to its handler. */
export type Variant = ItemsRead | Read | Write | Clear;

/** An op of the commands that a batch may hold. */
export interface Operation {
  readonly op: string;
  readonly writes: boolean;
  readonly variants: Partial<Record<string, Variant>>;
}

const commonHandlers = {
  size: () => (collection: Collection) => count(collection.size),
  isEmpty: () => (collection: Collection) => flag(collection.size === 0),
};

const operations = new Map<unknown, Operation>();

for (const { op, section, declaration } of allCommands) {
  if (declaration.scope !== 'contents') continue;
  const operation = operations.get(op) ?? { op, writes: declaration.role === 'write', variants: {} };
  operations.set(op, operation);
  for (const kind of declaration.kinds ?? []) {
    const handler = (
      { ...commonHandlers, ...implementationOf(kind).handlers } as object as Record<string, Handler<never>>
    )[op];
    const declared =
      section === 'common'
        ? { ...declaration, fields: families[familyOf(kind)].commonFields ?? {} }
        : declaration;
    const check = checkOf(op, declared);
    if (op === 'clear') operation.variants[kind] = { type: 'clear', check };
    else if (operation.writes)
      operation.variants[kind] = { type: 'write', check, handler, removes: declaration.removes === true };
    else if (!declaration.items) operation.variants[kind] = { type: 'read', check, handler };
    else
      operation.variants[kind] = {
        type: 'items',
        check,
        handler,
        checkView: checkOf(op, declared, viewSchemaOf),
      };
  }
}

export function findOperation(op: unknown): Operation | undefined {
  return operations.get(op);
}

export function asCommand(command: unknown): Command {
  if (!isJsonObject(command)) throw invalid('a command must be a JSON object, such as {"op":"ping"}');
  return command as Command;
}

export function unknownOp(op: unknown): ManymapError {
  if (typeof op !== 'string') return invalid('a command needs the field op, a string such as "get"');
  const near = allCommands.find((command) => command.op.toLowerCase() === op.toLowerCase());
  return new ManymapError(
    'unknown_op',
    `there is no op ${quote(op)}; ${near ? `did you mean "${near.op}"?` : 'see the command reference'}`,
  );
}

/** The operation of a command inside a batch or pipeline. */
export function innerOperation({ op, idempotencyKey }: Command, container: string): Operation {
  const operation = operations.get(op);
  if (operation === undefined) {
    throw commandsOf(op).length > 0
      ? invalid(`${op} cannot stand in a ${container}; send it alone`)
      : unknownOp(op);
  }
  if (idempotencyKey !== undefined)
    throw invalid(`idempotencyKey stands on the ${container}, not on a command inside it`);
  return operation;
}

/** The structure that an unchecked command names. */
export function structureOf(catalogue: Lookup, { op, name }: Command<unknown>): Structure {
  const structure = catalogue.find(name);
  if (structure !== undefined) return structure;
  if (typeof name === 'string' && namePattern.test(name)) return catalogue.require(name);
  throw invalid(
    `${op} needs the field name: 1 to 128 letters, digits or _ . : - that start with a letter, a digit or _`,
  );
}

export function variantOf({ op, variants }: Operation, { name, collection }: Structure): Variant {
  const { kind } = collection.definition;
  const variant = variants[kind];
  if (variant !== undefined) return variant;
  const needed = Object.keys(variants)
    .join(', ')
    .replace(/, (\w+)$/, ' or $1');
  throw new ManymapError('wrong_kind', `${quote(name)} is a ${kind}; ${op} needs a ${needed}`);
}

/** Checks the `view` of a query or subscription against the structure's kind. */
export function viewOf(structure: Structure, fields: ViewFields, context: Context): View<Collection> {
  const operation = operations.get(fields.op);
  if (commandsOf(fields.op).length === 0) throw unknownOp(fields.op);
  if (operation === undefined || !commandsOf(fields.op).some(({ declaration }) => declaration.items)) {
    throw invalid(`view must be a read that gives items, such as {"op":"entries"}; ${fields.op} is not one`);
  }
  const variant = variantOf(operation, structure);
  if (variant.type !== 'items') {
    throw invalid(
      `view must be a read that gives items; on a ${structure.collection.definition.kind}, ${fields.op} does not`,
    );
  }
  variant.checkView(fields);
  return variant.handler(structure.collection, fields, context);
}
