import { ManymapError, quote } from '../protocol/errors.js';
import { isJsonObject, type Json, type JsonObject } from '../protocol/json.js';
import { groupOf } from '../protocol/names.js';
import { type Role, roles } from '../protocol/rights.js';
import { commandsOf } from './index.js';

/** The role that a command needs, and every structure that it names. */
export interface Reach {
  role: Role;
  readonly names: string[];
}

/** Reads a command that has not been checked yet, since access and routing come first. */
export function reachOf(command: unknown): Reach {
  const reach: Reach = { role: 'read', names: [] };
  if (!isJsonObject(command)) return reach;
  extend(reach, command);
  for (const inner of objectsIn(command.commands)) extend(reach, inner);
  return reach;
}

/** How many commands an unchecked list stands for. A put with `each` counts once for each item. */
export function commandCountOf(commands: readonly Json[]): number {
  let count = 0;
  for (const command of commands) {
    const each = memberOf(command, 'each');
    count += Array.isArray(each) ? each.length || 1 : 1;
  }
  return count;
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

function extend(reach: Reach, command: JsonObject): void {
  const into = memberOf(command.collect, 'into');
  const role = into === undefined ? (commandsOf(command.op)[0]?.declaration.role ?? 'read') : 'write';
  if (roles.indexOf(role) > roles.indexOf(reach.role)) reach.role = role;
  const named = [command.name, command.from, command.to, command.other, memberOf(into, 'name')];
  for (const step of objectsIn(command.steps)) {
    named.push(memberOf(step.append, 'name'), memberOf(step.product, 'name'));
  }
  for (const name of named) if (typeof name === 'string') reach.names.push(name);
}

function memberOf(value: Json | undefined, name: string): Json | undefined {
  return isJsonObject(value) ? value[name] : undefined;
}

function objectsIn(list: Json | undefined): JsonObject[] {
  return Array.isArray(list) ? list.filter(isJsonObject) : [];
}
