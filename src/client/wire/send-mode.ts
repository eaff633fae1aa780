import { isJsonObject } from '../../protocol/json.js';
import type { OutgoingCommand } from '../types.js';
import { type OpTraits, traitsOfOp } from './op-table.js';

/**
 * How a command travels.
 * - `pipelinedRead`, `pipelinedWrite`: in a pipeline with its neighbours, under one key if any of them writes.
 * - `keyed`: alone, under an idempotency key.
 * - `plain`: alone, and harmless to repeat.
 */
export type SendMode = 'pipelinedRead' | 'pipelinedWrite' | 'keyed' | 'plain';

export function sendModeOf(command: OutgoingCommand): SendMode {
  const { scope, writes, holds, overtakes, waits, sources } = traitsOfOp(command.op);
  if (command.idempotencyKey !== undefined && (writes || holds || scope === undefined)) return 'keyed';
  if (scope === undefined && !hasAny(command, sources) && !(waits && command.waitMs !== undefined)) {
    return writes ? 'pipelinedWrite' : 'pipelinedRead';
  }
  // A command that may overtake others has no place in their order, so a repeat of it does no harm.
  return isWrite(command) && !overtakes ? 'keyed' : 'plain';
}

export function isWrite(command: unknown): boolean {
  if (!isJsonObject(command)) return false;
  const { writes, holds, targets } = traitsOfOp(command.op);
  if (!holds) return writes === true || hasAny(command, targets);
  return (
    Array.isArray(command.commands) &&
    command.commands.some((inner) => isJsonObject(inner) && traitsOfOp(inner.op).writes)
  );
}

function hasAny(command: unknown, paths: OpTraits['sources']): boolean {
  const member = (value: unknown, name: string): unknown => (isJsonObject(value) ? value[name] : undefined);
  return paths?.some((path) => path.reduce(member, command) !== undefined) ?? false;
}

/** How long the server may hold a command back while later ones pass it. */
export function waitMsOf({ op, waitMs }: OutgoingCommand): number {
  return typeof waitMs === 'number' && traitsOfOp(op).waits ? Math.max(waitMs, 0) : 0;
}

/** Whether a command takes values out when its wait is served. Unlike a lock, those cannot be given back. */
export function takesWhenServed({ op }: OutgoingCommand): boolean {
  const { waits, scope } = traitsOfOp(op);
  return waits === true && scope === undefined;
}
