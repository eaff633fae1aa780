import { z } from 'zod';
import { invalid } from '../errors.js';
import type { Json } from '../json.js';
import type { Role } from '../rights.js';
import * as field from './fields.js';
import { describeIssue } from './issues.js';
import { scannedListOf, withSample } from './scanned-list.js';

/** How a command runs. Commands that share an op must agree on these, since the structure's kind is not yet known. */
export interface Traits {
  /** The least role that may run it. It needs `write` if it names a `target`, or writes what it reads from another structure. */
  readonly role: Role;
  /** A flag with which it needs `admin`. */
  readonly adminWith?: string;
  /**
   * What it is about, and so who answers it: the `contents` of one structure (only these may stand in a batch
   * or pipeline), whole `structures` of one group, all `shards`, any one `node`, or the WebSocket `connection`.
   */
  readonly scope: 'contents' | 'structures' | 'shards' | 'node' | 'connection';
  /** Its field `commands` holds others, which succeed or fail `together`, or each `apart`. */
  readonly holds?: 'together' | 'apart';
  /** It may wait for `waitMs`, while later commands of its connection pass it. */
  readonly waits?: true;
  /** It is answered even while a long write to its structure, or an earlier command of its connection, is running. */
  readonly overtakes?: true;
  /** It looks at no entry, so it need not wait while overdue ones are removed. */
  readonly ignoresContents?: true;
}

export interface Outline<Shape extends z.ZodRawShape, Result extends z.ZodType>
  extends Partial<Omit<Traits, 'role' | 'scope'>> {
  readonly summary: string;
  readonly cost: string;
  /** The command's own fields, without those that every command of its sort takes. */
  readonly fields: Shape;
  /** For an items read, the shape of one item. */
  readonly result: Result;
  /** Names the parts of a result or item, for showing it as a table. A part called `range` is shown as an interval. */
  readonly headings?: readonly string[];
  /** The kinds that the named structure may have; absent when the command needs none to exist. */
  readonly kinds?: readonly string[];
  /** Exactly one of these groups of fields must be given. */
  readonly oneOf?: readonly (readonly string[])[];
  /**
   * It shows and changes nothing but the keys, the row, the column or the cells that its fields name; or nothing
   * but the structure's definition. A command that does not say so is refused to a grant with `keys`.
   */
  readonly confinedTo?: 'key' | 'row' | 'column' | 'cell' | 'definition';
  /** It only takes things out, so it goes on when memory or the disk is full. */
  readonly removes?: true;
  /** Its result changes with the time, not only with commits, so no live view can show it. */
  readonly unwatchable?: true;
  /** In a pipeline, the field `each` may stand for many of this command. Each of its items gives these fields. */
  readonly each?: readonly (keyof Shape & string)[];
  /** A field that lists tuples of any JSON. Its handler reads it with `tuplesIn`, so a long one need not be parsed. */
  readonly scans?: string;
  /** Its schema is compiled only once it is much used, because that keeps every client waiting for 20 ms. */
  readonly uncompiled?: true;
}

/**
 * Everything that is known about a command. The engine, access, routing, REST, OpenAPI, the shell and the
 * reference read it. Which structures it touches, and which fields are keys, is told by the fields' `marks`.
 */
export interface Declaration<
  Shape extends z.ZodRawShape = z.ZodRawShape,
  Result extends z.ZodType = z.ZodType,
> extends Omit<Outline<Shape, Result>, 'each'>,
    Traits {
  readonly each?: readonly string[];
  /** Whether the result is a list that can be paged. If it has `kinds`, it can be watched and queried too. */
  readonly items: boolean;
  /** The fields that it shares with every command of its sort. */
  readonly common: z.ZodRawShape;
}

type Declare<ItsRole extends Role, Items extends boolean, Scope = 'contents'> = <
  Shape extends z.ZodRawShape,
  Result extends z.ZodType,
>(
  outline: Outline<Shape, Result>,
) => Declaration<Shape, Result> & { readonly role: ItsRole; readonly items: Items; readonly scope: Scope };

export function declarer<ItsRole extends Role, Items extends boolean, Scope extends Traits['scope']>(
  scope: Scope,
  role: ItsRole,
  items: Items,
  common: z.ZodRawShape,
  kinds?: readonly string[],
): Declare<ItsRole, Items, Scope> {
  return (outline) => ({ kinds, ...outline, scope, role, items, common });
}

/** The three sorts of command on the contents of a structure of one of `kinds`. */
export function declarersFor(kinds: readonly string[]): {
  read: Declare<'read', false>;
  items: Declare<'read', true>;
  write: Declare<'edit', false>;
} {
  const { name, guards, paging, writeFields, expect } = field;
  return {
    read: declarer('contents', 'read', false, { name, ...guards, expect }, kinds),
    items: declarer('contents', 'read', true, { name, ...guards, expect, ...paging }, kinds),
    write: declarer('contents', 'edit', false, { name, ...writeFields, expect }, kinds),
  };
}

export type FieldsOf<Declared extends Declaration> = z.infer<z.ZodObject<Declared['fields']>>;

/** The fields that commands share, as they stand after a check. */
export interface CommonFields {
  readonly op: string;
  readonly name: string;
  readonly ifRevision?: number;
  readonly lockToken?: number;
  readonly idempotencyKey?: string;
  readonly expect?: Json;
  readonly limit?: number;
  readonly cursor?: string;
}

/** The whole command as it travels. */
export function schemaOf(op: string, declaration: Declaration): z.ZodObject {
  const { common, fields } = declaration;
  return z.strictObject({ op: z.literal(op), id: field.id.optional(), ...common, ...fields });
}

/** Throws `invalid_argument` for a command that does not fit. It never changes or copies the command. */
export type Check = (command: object) => void;

export function checkOf(op: string, declaration: Declaration, build = schemaOf): Check {
  let schema: z.ZodType | undefined;
  const { oneOf, uncompiled, scans } = declaration;
  let usesUntilCompiled = uncompiled ? 10_000 : 0;
  return (given) => {
    const list = scans === undefined ? undefined : scannedListOf(given);
    const command = list !== undefined && list.field === scans ? withSample(given, list) : given;
    schema ??= build(op, declaration);
    if (usesUntilCompiled-- === 0) schema = z.compile(schema);
    if (!z.validate(schema, command)) throw invalid(describeIssue(op, build(op, declaration), command));
    if (oneOf !== undefined) checkChoice(op, oneOf, declaration.fields, command);
  };
}

/** The command as a view: without its name, its guards and paging. */
export function viewSchemaOf(op: string, { fields }: Declaration): z.ZodObject {
  return z.strictObject({ op: z.literal(op), ...fields });
}

/** A flag that is false counts as absent. */
function checkChoice(
  op: string,
  groups: readonly (readonly string[])[],
  fields: z.ZodRawShape,
  command: object,
): void {
  const isOff = (name: string): boolean =>
    Reflect.get(command, name) === false && (fields[name] as z.ZodOptional).unwrap() instanceof z.ZodBoolean;
  const given = groups.filter((group) => group.some((name) => name in command && !isOff(name)));
  if (given.length === 1 && given[0].every((name) => name in command)) return;
  throw invalid(`${op} takes exactly one of: ${groups.map((group) => group.join(' and ')).join('; ')}`);
}
