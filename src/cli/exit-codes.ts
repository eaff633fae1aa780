import { type ErrorCode, ManymapError } from '../protocol/errors.js';

export const exitCodes = {
  failed: 1,
  usage: 2,
  notFound: 3,
  conflict: 4,
  denied: 5,
  unavailable: 6,
  negative: 7,
} as const;

const byErrorCode: Readonly<Record<ErrorCode, keyof typeof exitCodes>> = {
  invalid_json: 'usage',
  invalid_argument: 'usage',
  unknown_op: 'usage',
  wrong_kind: 'usage',
  wrong_method: 'usage',
  cross_group: 'usage',
  too_large: 'usage',
  not_found: 'notFound',
  conflict: 'conflict',
  immutable: 'conflict',
  stale_lock: 'conflict',
  revision_mismatch: 'conflict',
  locked: 'conflict',
  unauthorized: 'denied',
  forbidden: 'denied',
  overloaded: 'unavailable',
  unavailable: 'unavailable',
  cursor_expired: 'failed',
  internal: 'failed',
  out_of_space: 'failed',
};

export function exitCodeOf(error: unknown): number {
  return exitCodes[(error instanceof ManymapError && byErrorCode[error.code]) || 'failed'];
}

export const exitCodesHelp = `Exit codes:
  0 done      1 failed  2 bad arguments or input  3 no such structure
  4 conflict  5 denied  6 server unavailable      7 false or empty, with --test`;
