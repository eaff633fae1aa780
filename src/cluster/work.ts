import { reachOf } from '../commands/reach.js';
import { isJsonObject, type JsonObject } from '../protocol/json.js';
import type { ShardWork } from './owner.js';

/** Why work whose outcome is unknown may be sent again: it changes nothing, or a key guards it. */
export function repeatability(work: ShardWork): 'harmless' | 'keyed' | 'never' {
  if (work.type === 'subscribe') return 'harmless';
  const command = commandOf(work);
  if (command === undefined) return 'never';
  if (reachOf(command).role === 'read') return 'harmless';
  return typeof command.idempotencyKey === 'string' ? 'keyed' : 'never';
}

/** How long the work may wait for a lock. */
export function waitMsOf(work: ShardWork): number {
  const command = commandOf(work);
  return command?.op === 'lock' && typeof command.waitMs === 'number' ? Math.max(command.waitMs, 0) : 0;
}

export function withWaitMs(work: ShardWork, waitMs: number): ShardWork {
  return { type: 'execute', command: { ...commandOf(work), waitMs: Math.max(Math.round(waitMs), 0) } };
}

function commandOf(work: ShardWork): JsonObject | undefined {
  return work.type === 'execute' && isJsonObject(work.command) ? work.command : undefined;
}
