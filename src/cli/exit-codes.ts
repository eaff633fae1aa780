import { errorStatus, ManymapError } from '../protocol/errors.js';

export const exitCodes = {
  failed: 1,
  usage: 2,
  notFound: 3,
  conflict: 4,
  denied: 5,
  unavailable: 6,
  negative: 7,
} as const;

/** The HTTP statuses that each exit code stands for. Any other error has `failed`. */
const statuses = {
  usage: [400, 405, 413],
  notFound: [404],
  conflict: [409, 412, 423],
  denied: [401, 403],
  unavailable: [429, 503],
};

export function exitCodeOf(error: unknown): number {
  const status = error instanceof ManymapError ? errorStatus[error.code] : 500;
  const [name = 'failed'] = Object.entries(statuses).find(([, each]) => each.includes(status)) ?? [];
  return exitCodes[name as keyof typeof exitCodes];
}

export const exitCodesHelp = `Exit codes:
  0 done      1 failed  2 bad arguments or input  3 no such structure
  4 conflict  5 denied  6 server unavailable      7 false or empty, with --test`;
