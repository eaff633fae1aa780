import { commandsOf, traitsOf } from '../../commands/index.js';
import { commandsIn, reachOf } from '../../commands/reach.js';
import { viewOf } from '../../protocol/bytes.js';
import { commandCanonical } from '../../protocol/canonical.js';
import { isJsonObject, type Json, type JsonObject } from '../../protocol/json.js';
import type { Limits } from '../../protocol/limits.js';
import { groupOf, namePattern } from '../../protocol/names.js';
import { hasRole, mayTouch, permissionsOf, type Rights, scopeOf } from '../../protocol/rights.js';
import type { Command } from '../dispatch/call.js';
import { fingerprintOf, type KeyedRequest } from './idempotency.js';

/** What an unchecked command's idempotency key stands for. Undefined if it cannot take one; its check then says why. */
export function keyedRequestOf(command: Command, rights: Rights, limits: Limits): KeyedRequest | undefined {
  const { idempotencyKey: key } = command;
  if (typeof key !== 'string' || !permissionsOf(rights).some((each) => hasRole(each, 'edit')))
    return undefined;
  const isUsable = (name: unknown): name is string =>
    typeof name === 'string' && namePattern.test(name) && mayTouch(rights, name);
  const holds = traitsOf(command)?.holds;
  const inner = commandsIn(command);
  const target = holds
    ? (inner.find((each) => isJsonObject(each) && isUsable(each.name)) as JsonObject | undefined)?.name
    : (reachOf(command).target ?? command.name);
  if (!isUsable(target)) return undefined;
  const sequence = Number.isSafeInteger(command.sequence) ? Number(command.sequence) : 0;
  // An outline names no keys, so a reply could go to a command on other keys than those that earned it.
  const isNumbered = holds === 'apart' && sequence > 0 && scopeOf(rights) === undefined;
  const described = isNumbered ? outlineOf(inner) : viewOf(commandCanonical(essenceOf(command), limits));
  return { group: groupOf(target), key, fingerprint: fingerprintOf(described), sequence, ...ownerOf(rights) };
}

export function ownerOf(rights: Rights): Pick<KeyedRequest, 'owner' | 'scope'> {
  return {
    owner: rights.id,
    scope: scopeOf(rights) === undefined ? 'shared' : rights.isUser ? 'user' : 'token',
  };
}

/** Without what a retry may change: ids, and a lock's wait, of which it asks only for what is left. */
function essenceOf(command: Command): Json {
  const essence: Record<string, Json> = { ...command, id: null, waitMs: null };
  if (Array.isArray(command.commands)) essence.commands = command.commands.map(withoutId);
  return essence;
}

function withoutId(command: Json): Json {
  if (!isJsonObject(command)) return command;
  const { id: _, ...rest } = command;
  return rest;
}

/**
 * A sequence already tells one pipeline from the next, and printing every command again would take a sixth
 * of its time. The op and name at every place are enough: each reply then goes only to a command on the
 * same structure as the one that earned it, and that command's rights are checked.
 */
function outlineOf(commands: readonly Json[]): string {
  let outline = `${commands.length}`;
  let last: { readonly op?: Json; readonly name?: Json } | undefined;
  for (let at = 0; at < commands.length; at++) {
    const command = isJsonObject(commands[at]) ? (commands[at] as JsonObject) : {};
    if (last !== undefined && command.op === last.op && command.name === last.name) continue;
    last = command;
    // An unknown op is left out, since its text could pass for other lines.
    const { op, name } = command;
    outline += `\n${at} ${commandsOf(op).length > 0 && op} ${typeof name === 'string' && JSON.stringify(name)}`;
  }
  return outline;
}
