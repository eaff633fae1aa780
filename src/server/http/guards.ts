import type { IncomingHttpHeaders } from 'node:http';
import { commandsOf } from '../../commands/index.js';
import { invalid } from '../../protocol/errors.js';

/** The header that stands for each field. */
export const guardHeaders = {
  ifRevision: 'If-Match',
  lockToken: 'Manymap-Lock-Token',
  idempotencyKey: 'Idempotency-Key',
} as const;

export function hasGuards(headers: IncomingHttpHeaders): boolean {
  return (headers['if-match'] ?? headers['manymap-lock-token'] ?? headers['idempotency-key']) !== undefined;
}

/**
 * Adds a request's lock token and idempotency key to its command. A key means nothing to a read, and
 * gateways add one to any request. `If-Match` is left to the preconditions.
 */
export function applyGuards(
  command: Record<string, unknown>,
  { 'manymap-lock-token': token, 'idempotency-key': key }: IncomingHttpHeaders,
  takesKey = commandsOf(command.op).some(({ declaration }) => 'idempotencyKey' in declaration.common),
): void {
  const set = (field: keyof typeof guardHeaders, value: unknown): void => {
    if (command[field] !== undefined && command[field] !== value) {
      throw invalid(`${field} and the ${guardHeaders[field]} header differ; send only one`);
    }
    command[field] = value;
  };
  if (token !== undefined) {
    if (!/^\d{1,16}$/.test(String(token)))
      throw invalid('Manymap-Lock-Token must be the integer that lock gave');
    set('lockToken', Number(token));
  }
  if (key !== undefined && takesKey) set('idempotencyKey', String(key));
}
