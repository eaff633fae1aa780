import { ManymapError, type WireError } from '../protocol/errors.js';

/** A call got no answer. A `ManymapError`, in contrast, is an answer: the command was refused. */
export class ConnectionError extends Error {
  override readonly name = 'ConnectionError';
  readonly code: 'timeout' | 'disconnected' | 'closed';
  /** Whether the command was sent, and so may have taken effect. */
  readonly sent: boolean;

  constructor(code: ConnectionError['code'], message: string, sent = false, cause?: Error) {
    super(cause === undefined ? message : `${message}: ${cause.message}`, { cause });
    this.code = code;
    this.sent = sent;
  }
}

export function errorOf({ code, message, index }: WireError): ManymapError {
  return new ManymapError(code, message, index);
}

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return (error instanceof ManymapError || error instanceof ConnectionError) && codes.includes(error.code);
}

/** Runs a user's callback. What it throws surfaces as an uncaught error, and other callbacks still run. */
export function notify<Value>(listener: (value: Value) => void, value: Value): void {
  try {
    listener(value);
  } catch (error) {
    queueMicrotask(() => {
      throw error;
    });
  }
}
