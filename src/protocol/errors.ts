/** Every error code, with the HTTP status that carries it. */
export const errorStatus = {
  invalid_json: 400,
  invalid_argument: 400,
  unknown_op: 400,
  wrong_kind: 400,
  cross_group: 400,
  unauthorized: 401,
  forbidden: 403,
  not_found: 404,
  wrong_method: 405,
  conflict: 409,
  immutable: 409,
  stale_lock: 409,
  cursor_expired: 410,
  revision_mismatch: 412,
  expectation_failed: 412,
  too_large: 413,
  locked: 423,
  overloaded: 429,
  internal: 500,
  unavailable: 503,
  out_of_space: 507,
} as const;

export type ErrorCode = keyof typeof errorStatus;

/** An error as it travels. `index` is the place of the failed command in a batch. */
export interface WireError {
  readonly code: ErrorCode;
  readonly message: string;
  readonly index?: number;
}

/** An expected failure. Its message names the field or limit at fault, and what to do about it. */
export class ManymapError extends Error implements WireError {
  override readonly name = 'ManymapError';
  readonly index?: number;

  constructor(
    readonly code: ErrorCode,
    message: string,
    index?: number,
  ) {
    super(message);
    if (index !== undefined) this.index = index;
  }

  toJSON(): WireError {
    return { code: this.code, message: this.message, index: this.index };
  }
}

export function invalid(message: string): ManymapError {
  return new ManymapError('invalid_argument', message);
}

/** Cuts a user's text, so that a message never grows with its input. */
export function abridged(text: string): string {
  return text.length > 130 ? `${text.slice(0, 130)}…` : text;
}

export function quote(text: string): string {
  return JSON.stringify(abridged(text));
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** For a shard that will not be served until an operator acts. */
export function outOfService(
  shard: number,
  state: 'halted' | 'waiting for memory',
  reason: string,
): ManymapError {
  return new ManymapError('unavailable', `shard ${shard} is ${state}: ${reason}; see manymap cluster`);
}

/** Whether the same command may work shortly, unlike one for a shard that is `outOfService`. */
export function isBrieflyUnavailable(error: WireError | undefined): boolean {
  return error?.code === 'unavailable' && !/^shard \d+ is (?:halted|waiting for memory):/.test(error.message);
}
