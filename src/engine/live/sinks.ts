import type { Sink } from '../backend.js';

/** A class, because an object literal with a getter has a shape of its own, which makes each use of it slow. */
class Through implements Sink {
  readonly positionsOnly: boolean | undefined;

  constructor(
    private readonly sink: Omit<Sink, 'send'>,
    readonly send: Sink['send'],
  ) {
    this.positionsOnly = sink.positionsOnly;
  }

  get queuedBytes(): number {
    return this.sink.queuedBytes;
  }

  whenDrained(callback: () => void): void {
    this.sink.whenDrained(callback);
  }
}

/** The same queue, with its messages handed to `send`. */
export function sendingThrough(sink: Omit<Sink, 'send'>, send: Sink['send']): Sink {
  return new Through(sink, send);
}
