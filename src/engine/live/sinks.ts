import type { Sink } from '../backend.js';

/** The same queue, with its messages handed to `send`. */
export function sendingThrough(sink: Omit<Sink, 'send'>, send: Sink['send']): Sink {
  return {
    positionsOnly: sink.positionsOnly,
    get queuedBytes() {
      return sink.queuedBytes;
    },
    whenDrained: (callback) => sink.whenDrained(callback),
    send,
  };
}
