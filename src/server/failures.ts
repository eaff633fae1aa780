import type { Log } from '../engine/resources.js';
import { ManymapError } from '../protocol/errors.js';

/** Anything but an expected failure is our own fault: it is logged, and the caller learns no details. */
export function asManymapError(error: unknown, log: Log): ManymapError {
  if (error instanceof ManymapError) return error;
  log.error({ err: error }, 'a request failed unexpectedly');
  return new ManymapError('internal', 'the server failed unexpectedly; its log has the cause');
}
