interface BareSignal {
  readonly aborted: boolean;
  readonly reason: unknown;
  throwIfAborted(): void;
  addEventListener(type: 'abort', listener: () => void): void;
}

/** `AbortSignal`, also for programs that have neither DOM nor Node types. */
export type Signal = typeof globalThis extends { AbortSignal: { prototype: infer Own } } ? Own : BareSignal;

const callbacksOf = new WeakMap<Signal, Set<() => void>>();

/**
 * Calls back when the signal aborts, unless the returned function was called first. All callbacks share
 * one listener, since Node warns at eleven on a signal and removes each by a scan.
 */
export function whenAborted(signal: Signal, callback: () => void): () => void {
  const callbacks = callbacksOf.get(signal) ?? new Set();
  if (!callbacksOf.has(signal)) {
    callbacksOf.set(signal, callbacks);
    signal.addEventListener('abort', () => {
      for (const each of callbacks) each();
    });
  }
  callbacks.add(callback);
  return () => callbacks.delete(callback);
}
