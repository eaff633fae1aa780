import type { IncomingHttpHeaders } from 'node:http';
import { commandsOf } from '../../commands/index.js';
import { invalid, quote } from '../../protocol/errors.js';

export interface GuardFields {
  ifRevision?: number;
  lockToken?: number;
  idempotencyKey?: string;
}

export const guardHeaders = {
  ifRevision: 'If-Match',
  lockToken: 'Manymap-Lock-Token',
  idempotencyKey: 'Idempotency-Key',
} as const;

export function hasGuards(headers: IncomingHttpHeaders): boolean {
  return (headers['if-match'] ?? headers['manymap-lock-token'] ?? headers['idempotency-key']) !== undefined;
}

/** The fields that a request's headers stand for. */
export function guardsOf(headers: IncomingHttpHeaders): GuardFields {
  const guards: GuardFields = {};
  const { 'if-match': match, 'manymap-lock-token': token, 'idempotency-key': key } = headers;
  // `*` asks only that the structure exists. A proxy that compresses replies makes their tags weak.
  if (match !== undefined && match !== '*') {
    const digits = /^(?:W\/)?"(\d{1,16})"$|^(\d{1,16})$/.exec(match);
    if (digits === null) throw invalid(`If-Match must be one ETag, such as "7"; got ${quote(match)}`);
    guards.ifRevision = Number(digits[1] ?? digits[2]);
  }
  if (token !== undefined) {
    if (!/^\d{1,16}$/.test(String(token)))
      throw invalid('Manymap-Lock-Token must be the integer that lock gave');
    guards.lockToken = Number(token);
  }
  if (key !== undefined) guards.idempotencyKey = String(key);
  return guards;
}

/** Adds the headers' fields to a command. A key means nothing to a read, and gateways add one to any request. */
export function applyGuards(
  command: Record<string, unknown>,
  headers: IncomingHttpHeaders,
  takesKey = commandsOf(command.op).some(({ declaration }) => 'idempotencyKey' in declaration.common),
): void {
  for (const [field, value] of Object.entries(guardsOf(headers))) {
    if (field === 'idempotencyKey' && !takesKey) continue;
    if (command[field] !== undefined && command[field] !== value) {
      throw invalid(
        `${field} and the ${guardHeaders[field as keyof GuardFields]} header differ; send only one`,
      );
    }
    command[field] = value;
  }
}
