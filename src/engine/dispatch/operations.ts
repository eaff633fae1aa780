import type { Collection } from '../../collections/collection.js';
import { type Context, count, flag, type Plan } from '../../collections/handler.js';
import type { View, Watch } from '../../collections/view.js';
import type { commonCommands } from '../../commands/general.js';
import { allCommands, commandsOf, type DeclaredCommand } from '../../commands/index.js';
import { implementationOf } from '../../kinds/definition.js';
import { families, familyOf } from '../../kinds/registry.js';
import { type Check, checkOf, type Declaration, viewSchemaOf } from '../../protocol/commands/declaration.js';
import type { ViewFields } from '../../protocol/commands/fields.js';
import { invalid, ManymapError, quote } from '../../protocol/errors.js';
import { isJsonObject } from '../../protocol/json.js';
import { namePattern } from '../../protocol/names.js';
import { type Catalogue, notFound, type Structure } from '../catalogue.js';
import type { Command } from './call.js';

type Handler<Result> = (collection: Collection, fields: object, context: Context) => Result;

export type ReadVariant = { readonly check: Check; readonly checkView: Check } & (
  | { readonly type: 'items'; readonly handler: Handler<View<Collection>> }
  | {
      readonly type: 'value';
      readonly handler: Handler<Plan<Collection>>;
      readonly watch?: Handler<Watch<Collection>>;
    }
);

export interface WriteVariant {
  readonly type: 'write';
  readonly check: Check;
  readonly declaration: Declaration;
  /** There is none for emptying a structure, which the transaction does by letting the collection go. */
  readonly handler: Handler<Plan<Collection>> | undefined;
}

/** A command on the contents of one kind of structure: its declaration joined to its handler. */
export type Variant = ReadVariant | WriteVariant;

/** An op of the commands on contents, with its variant for each kind that has it. */
export interface Operation {
  readonly op: string;
  readonly writes: boolean;
  readonly waits: boolean;
  readonly variants: Partial<Record<string, Variant>>;
}

const commonHandlers: Record<keyof typeof commonCommands, Handler<Plan<Collection>> | undefined> = {
  size: () => (collection) => count(collection.size),
  isEmpty: () => (collection) => flag(collection.size === 0),
  clear: undefined,
};

function variantFor({ op, section, declaration: declared }: DeclaredCommand, kind: string): Variant {
  // Each family's handlers are typed against its declarations; from here on, the kind picks the pair.
  const handlers: object = section === 'common' ? commonHandlers : implementationOf(kind).handlers;
  const handler = (handlers as Record<string, Handler<never>>)[op];
  const fields = section === 'common' ? (families[familyOf(kind)].commonFields ?? {}) : declared.fields;
  const declaration = { ...declared, fields };
  const check = checkOf(op, declaration);
  if (declaration.role !== 'read') return { type: 'write', check, handler, declaration };
  const checkView = checkOf(op, declaration, viewSchemaOf);
  if (declaration.items) return { type: 'items', check, checkView, handler };
  const watches = (implementationOf(kind).watches ?? {}) as Record<string, Handler<never>>;
  return { type: 'value', check, checkView, handler, watch: watches[op] };
}

function tableOfOperations(): ReadonlyMap<unknown, Operation> {
  const table = new Map<unknown, Operation>();
  for (const command of allCommands.filter(({ declaration }) => declaration.scope === 'contents')) {
    const { op, declaration } = command;
    const operation = table.get(op) ?? {
      op,
      writes: declaration.role !== 'read',
      waits: declaration.waits === true,
      variants: {},
    };
    table.set(op, operation);
    for (const kind of declaration.kinds ?? []) operation.variants[kind] = variantFor(command, kind);
  }
  return table;
}

export const operations = tableOfOperations();

export function asCommand(command: unknown): Command {
  if (!isJsonObject(command)) throw invalid('a command must be a JSON object, such as {"op":"ping"}');
  return command as Command;
}

/** The error for an op that cannot run here. `misplaced` says why, if it is known elsewhere. */
export function unknownOp(op: unknown, misplaced: string): ManymapError {
  if (typeof op !== 'string') return invalid('a command needs the field op, a string such as "get"');
  if (commandsOf(op).length > 0) return invalid(`${op} ${misplaced}`);
  const near = allCommands.find((command) => command.op.toLowerCase() === op.toLowerCase());
  return new ManymapError(
    'unknown_op',
    `there is no op ${quote(op)}; ${near ? `did you mean "${near.op}"?` : 'see the command reference'}`,
  );
}

/** The operation of a command inside a batch or pipeline. */
export function innerOperation({ op, idempotencyKey, waitMs }: Command, container: string): Operation {
  const operation = operations.get(op);
  if (operation === undefined) throw unknownOp(op, `cannot stand in a ${container}; send it alone`);
  if (idempotencyKey !== undefined)
    throw invalid(`idempotencyKey stands on the ${container}, not on a command inside it`);
  if (operation.waits && waitMs !== undefined)
    throw invalid(`waitMs cannot stand in a ${container}; send the ${op} alone`);
  return operation;
}

/** The structure that an unchecked command names. */
export function structureOf(structures: Pick<Catalogue, 'find'>, { op, name }: Command<unknown>): Structure {
  const structure = structures.find(name);
  if (structure !== undefined) return structure;
  if (typeof name === 'string' && namePattern.test(name)) throw notFound(name);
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
export function compileView(structure: Structure, fields: ViewFields, context: Context): View<Collection> {
  const operation = operations.get(fields.op);
  if (commandsOf(fields.op).length === 0) throw unknownOp(fields.op, '');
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

/** As `compileView`, for a subscription, whose view may also be a read with one answer. */
export function compileRead(
  structure: Structure,
  fields: ViewFields,
  context: Context,
):
  | { readonly view: View<Collection> }
  | { readonly plan: Plan<Collection>; readonly watch: Watch<Collection> } {
  const { collection } = structure;
  const variant = variantOf(watchedOperation(fields), structure) as ReadVariant;
  variant.checkView(fields);
  if (variant.type === 'items') return { view: variant.handler(collection, fields, context) };
  const plan = variant.handler(collection, fields, context);
  return { plan, watch: variant.watch?.(collection, fields, context) ?? { topic: { type: 'all' } } };
}

function watchedOperation({ op }: ViewFields): Operation {
  const operation = operations.get(op);
  if (commandsOf(op).length === 0) throw unknownOp(op, '');
  if (operation === undefined || operation.writes)
    throw invalid(
      `view must be a read of a structure's contents, such as {"op":"entries"}; ${op} is not one`,
    );
  if (commandsOf(op).some(({ declaration }) => declaration.unwatchable))
    throw invalid(`${op} cannot be watched, since its answer changes with the time`);
  return operation;
}
