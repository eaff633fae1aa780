import { longestTimerMs } from '../protocol/limits.js';
import { clearTimeout, performance, setImmediate, setTimeout } from '../protocol/real-time.js';

/** All that the engine knows of time, so that a simulation can stand in for it. */
export interface Clock {
  /** Milliseconds since 1970, for deadlines and leases. */
  nowMs(): number;
  /** A steady count of milliseconds, for slicing long work. */
  elapsedMs(): number;
  /** Returns a function that cancels the timer. A very long timer may fire early, so check the time. */
  setTimer(delayMs: number, callback: () => void): () => void;
  /** Calls back after the input that is waiting has had its turn. */
  defer(callback: () => void): void;
}

/**
 * Its time is the wall clock's when it was started, plus what has elapsed since. So a step of the wall clock
 * moves no deadline and no lease.
 */
export function startSystemClock(): Clock {
  const originMs = Date.now() - performance.now();
  return {
    nowMs: () => Math.floor(originMs + performance.now()),
    elapsedMs: () => performance.now(),
    setTimer(delayMs, callback) {
      const timer = setTimeout(callback, Math.min(Math.max(delayMs, 0), longestTimerMs));
      return () => clearTimeout(timer);
    },
    defer(callback) {
      setImmediate(callback);
    },
  };
}
