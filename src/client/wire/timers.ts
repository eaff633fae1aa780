export type Timer = ReturnType<typeof setTimeout>;

/** A longer timer would fire at once. */
export const longestTimerMs = 2 ** 31 - 1;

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

/** One timer for many deadlines: it rings at the earliest. While held, it keeps a Node process alive. */
export class Alarm {
  private timer: Timer | undefined;
  private ringsAtMs = Number.POSITIVE_INFINITY;
  private held = false;

  constructor(private readonly ring: () => void) {}

  /** `atMs` is on the clock of `performance.now`. The alarm may ring early, never more than a little late. */
  ringBy(atMs: number): void {
    if (this.timer !== undefined && atMs >= this.ringsAtMs) return;
    this.stop();
    this.ringsAtMs = atMs;
    const delayMs = Math.min(Math.max(atMs - performance.now(), 0), longestTimerMs);
    this.timer = setTimeout(() => {
      this.timer = undefined;
      this.ring();
    }, delayMs);
    keepAlive(this.timer, this.held);
  }

  hold(held: boolean): void {
    if (held === this.held) return;
    this.held = held;
    if (this.timer !== undefined) keepAlive(this.timer, held);
  }

  stop(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }
}
