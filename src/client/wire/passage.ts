import { isJsonObject } from '../../protocol/json.js';
import type { Draft, OpsOf } from '../types.js';

/**
 * How a command travels.
 * - `sharedRead`, `sharedWrite`: in a pipeline with its neighbours, under one key if any of them writes.
 * - `keyed`: alone, under an idempotency key.
 * - `plain`: alone, and harmless to repeat.
 */
export type Passage = 'sharedRead' | 'sharedWrite' | 'keyed' | 'plain';

type Shared = 'common' | 'multimap' | 'table' | 'rangeSet';

/** The declarations need zod, so the client repeats this much of them. The compiler keeps both in step. */
const passages = {
  clear: 'sharedWrite',
  put: 'sharedWrite',
  putAll: 'sharedWrite',
  remove: 'sharedWrite',
  removeAll: 'sharedWrite',
  replaceValues: 'sharedWrite',
  removeAt: 'sharedWrite',
  setAt: 'sharedWrite',
  insertAt: 'sharedWrite',
  removeRow: 'sharedWrite',
  removeColumn: 'sharedWrite',
  add: 'sharedWrite',
  addAll: 'sharedWrite',
  retainAll: 'sharedWrite',
  create: 'keyed',
  drop: 'keyed',
  copy: 'keyed',
  lock: 'keyed',
  unlock: 'keyed',
  batch: 'keyed',
  pipeline: 'keyed',
  renew: 'plain',
  describe: 'plain',
  list: 'plain',
  equals: 'plain',
  query: 'plain',
  snapshot: 'plain',
  ping: 'plain',
  info: 'plain',
  subscribe: 'plain',
  unsubscribe: 'plain',
  auth: 'plain',
} satisfies Record<OpsOf<Shared, { role: 'write' }>, 'sharedWrite'> &
  Record<OpsOf<'general' | 'socket', unknown>, 'keyed' | 'plain'>;

const passageByOp = new Map<string, Passage>(Object.entries(passages));

export function passageOf(command: Draft): Passage {
  const passage = passageByOp.get(command.op) ?? 'sharedRead';
  if (passage === 'plain')
    return isJsonObject(command.collect) && 'into' in command.collect ? 'keyed' : 'plain';
  if (command.idempotencyKey !== undefined) return 'keyed';
  if (passage === 'keyed' && Array.isArray(command.commands) && command.commands.every(isRead))
    return 'plain';
  if (command.from === undefined) return passage;
  return passage === 'sharedRead' ? 'plain' : 'keyed';
}

function isRead(command: unknown): boolean {
  return isJsonObject(command) && !passageByOp.has(command.op as string);
}

/** How long the server may hold a command back while later ones pass it. */
export function waitMsOf(command: Draft): number {
  return command.op === 'lock' && typeof command.waitMs === 'number' ? Math.max(command.waitMs, 0) : 0;
}
