import type { Clock } from '../clock.js';
import type { Call } from '../dispatch/call.js';

/** The ways in which a wait can end before it is served. */
export interface WaitEndings {
  timeUp(): void;
  /** The call's signal was aborted. */
  aborted(): void;
  /** Its client has left. */
  left(reason: unknown): void;
}

/** Listens for the endings of a call's wait, until the returned function is called. */
export function beginWait(
  clock: Clock,
  { caller, signal }: Call<unknown>,
  waitMs: number,
  { timeUp, aborted, left }: WaitEndings,
): () => void {
  const endMs = clock.nowMs() + waitMs;
  const wait = (): (() => void) =>
    clock.setTimer(endMs - clock.nowMs(), () => {
      if (clock.nowMs() < endMs) cancelTimer = wait();
      else timeUp();
    });
  let cancelTimer = wait();
  const stay = caller.onLeave(left);
  signal?.addEventListener('abort', aborted);
  return () => {
    cancelTimer();
    stay();
    signal?.removeEventListener('abort', aborted);
  };
}
