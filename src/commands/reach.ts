import type { Mark } from '../protocol/commands/fields.js';
import { type FieldPath, pathsOf, stringsAt } from '../protocol/commands/paths.js';
import { ManymapError, quote } from '../protocol/errors.js';
import { isJsonObject, type Json, type JsonObject } from '../protocol/json.js';
import { type Limits, pastLimit } from '../protocol/limits.js';
import { groupOf } from '../protocol/names.js';
import { type Role, roles } from '../protocol/rights.js';
import { allCommands, commandsOf, traitsOf } from './index.js';
import { sourcesIn } from './query.js';

/** The role that a command needs, and every structure that it names. */
export interface Reach {
  role: Role;
  readonly names: string[];
  /** The structure that it writes, when that is not the one in its field `name`. */
  target?: string;
}

/** What a command does to one structure. */
export interface Use {
  readonly name: string;
  role: Role;
  /** The commands and views that it runs there, unchecked. Undefined stands for taking the structure as a whole. */
  readonly actions: (JsonObject | undefined)[];
  hasLockToken: boolean;
}

/** Where the commands of an op have the fields with a mark. */
function markedPaths(mark: Mark): ReadonlyMap<unknown, readonly FieldPath[]> {
  const pathsFor = (op: string): FieldPath[] => {
    const paths = commandsOf(op).flatMap(({ declaration }) =>
      Object.entries(declaration.fields).flatMap(([name, field]) => pathsOf(field, mark, [name])),
    );
    return [...new Map(paths.map((path) => [path.join(), path])).values()];
  };
  return new Map(allCommands.map(({ op }) => [op, pathsFor(op)]));
}

const sourcePaths = markedPaths('structure');
const targetPaths = markedPaths('target');

/** Whether a command of this op can read a structure beside the one in its field `name`. */
export function mayNameOthers(op: unknown): boolean {
  return (sourcePaths.get(op)?.length ?? 0) > 0;
}

/** Reads a command that has not been checked yet, since access and routing come first. */
export function reachOf(command: unknown): Reach {
  const reach: Reach = { role: 'read', names: [], target: undefined };
  reach.target = extend(reach, command);
  for (const inner of commandsIn(command)) extend(reach, inner);
  return reach;
}

/** What an unchecked command does to each structure that it names, leaving aside any commands that it holds. */
export function usesOf(command: unknown): Iterable<Use> {
  if (!isJsonObject(command)) return [];
  const uses = new Map<string, Use>();
  const add = (name: Json | undefined, action: Json | undefined): void => {
    if (typeof name !== 'string') return;
    const use = uses.get(name) ?? { name, role: 'read', actions: [], hasLockToken: false };
    uses.set(name, use);
    use.actions.push(isJsonObject(action) ? action : undefined);
  };
  const { role, target } = reachOf(command);
  const readsView = commandsOf(command.op).some(({ declaration }) => 'view' in declaration.fields);
  add(command.name, readsView ? command.view : command);
  add(target, undefined);
  for (const { name, view } of othersIn(command)) add(name, view);
  const subject = uses.get(target ?? (command.name as string));
  if (subject !== undefined) Object.assign(subject, { role, hasLockToken: command.lockToken !== undefined });
  return uses.values();
}

/** The commands that an unchecked batch or pipeline holds. */
export function commandsIn(command: unknown): readonly Json[] {
  const commands = traitsOf(command)?.holds && (command as JsonObject).commands;
  return Array.isArray(commands) ? commands : [];
}

/**
 * Whether an unchecked command may run on a full disk. A batch may if it removes, and its other commands only
 * read. A pipeline may if any of its commands removes, since the other writes fail alone.
 */
export function freesSpace(command: unknown): boolean {
  const holds = traitsOf(command)?.holds;
  if (holds === undefined) return removes(command);
  const inner = commandsIn(command);
  return (
    inner.some(removes) &&
    (holds === 'apart' || inner.every((each) => removes(each) || reachOf(each).role === 'read'))
  );
}

function removes(command: unknown): boolean {
  const declared = isJsonObject(command) ? commandsOf(command.op) : [];
  return declared.length > 0 && declared.every(({ declaration }) => declaration.removes);
}

/** How many commands an unchecked list stands for. A command with `each` counts once for each item. */
export function commandCountOf(commands: readonly Json[]): number {
  let count = 0;
  for (const command of commands) {
    const each = isJsonObject(command) ? command.each : undefined;
    count += Array.isArray(each) ? each.length || 1 : 1;
  }
  return count;
}

export function checkCommandCount(commands: readonly Json[], limits: Limits): void {
  const count = commandCountOf(commands);
  if (count > limits.maxCommands) throw pastLimit(`commands, with ${count},`, 'maxCommands', limits);
}

/** Throws `cross_group` unless the names share one group. */
export function requireOneGroup(names: readonly string[]): void {
  const stray = names.find((name) => groupOf(name) !== groupOf(names[0]));
  if (stray === undefined) return;
  throw new ManymapError(
    'cross_group',
    `${quote(names[0])} and ${quote(stray)} are in different groups; give them the same part before the first ":"`,
  );
}

/** The other structures that a command reads. Steps name theirs beside a view, and may nest deeper than a path goes. */
function othersIn(command: JsonObject): JsonObject[] {
  const names: string[] = [];
  for (const path of sourcePaths.get(command.op) ?? [])
    if (path[0] !== 'steps') stringsAt(command, path, names);
  return [...names.map((name) => ({ name })), ...sourcesIn(command.steps)];
}

/** Returns the command's target. */
function extend(reach: Reach, command: unknown): string | undefined {
  if (!isJsonObject(command)) return undefined;
  const { names } = reach;
  if (typeof command.name === 'string') names.push(command.name);
  const { length } = names;
  for (const path of targetPaths.get(command.op) ?? []) stringsAt(command, path, names);
  const target = names.length > length ? names[length] : undefined;
  if (mayNameOthers(command.op))
    for (const { name } of othersIn(command)) if (typeof name === 'string') names.push(name);
  const { role: least = 'read', adminWith } = traitsOf(command) ?? {};
  const declared = adminWith !== undefined && command[adminWith] === true ? 'admin' : least;
  const role = target !== undefined || (declared === 'edit' && names.length > length) ? 'write' : declared;
  if (roles.indexOf(role) > roles.indexOf(reach.role)) reach.role = role;
  return target;
}
