import { longestTimerMs } from '../../protocol/limits.js';
import { clearTimeout, performance, setTimeout } from '../../protocol/real-time.js';

export type Timer = ReturnType<typeof setTimeout>;

/** Says whether a timer keeps a Node process alive. In a browser a timer is a number, and nothing happens. */
export function keepAlive(timer: Timer, keep: boolean): Timer {
  if (keep) timer.ref?.();
  else timer.unref?.();
  return timer;
}

/** The pause after `failures` in a row: doubling from 50 ms to 2 s, less a random part so that clients spread. */
export function backoffMs(failures: number): number {
  return Math.min(50 * 2 ** failures, 2000) * (0.5 + Math.random() / 2);
}

/** One timer for many deadlines: it fires at the earliest. */
export class DeadlineTimer {
  private timer: Timer | undefined;
  private firesAtMs = Number.POSITIVE_INFINITY;
  private keepsAlive = false;

  constructor(private readonly callback: () => void) {}

  /** `atMs` is on the clock of `performance.now`. The timer may fire early, but never more than a little late. */
  fireBy(atMs: number): void {
    if (this.timer !== undefined && atMs >= this.firesAtMs) return;
    this.stop();
    this.firesAtMs = atMs;
    const delayMs = Math.min(Math.max(atMs - performance.now(), 0), longestTimerMs);
    this.timer = setTimeout(() => {
      this.timer = undefined;
      this.callback();
    }, delayMs);
    keepAlive(this.timer, this.keepsAlive);
  }

  keepProcessAlive(keep: boolean): void {
    if (keep === this.keepsAlive) return;
    this.keepsAlive = keep;
    if (this.timer !== undefined) keepAlive(this.timer, keep);
  }

  stop(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }
}
