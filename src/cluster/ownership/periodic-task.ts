/** Work that is done again and again, never twice at once. */
export class PeriodicTask {
  private timer: NodeJS.Timeout | undefined;
  private running: Promise<void> | undefined;
  private following: Promise<void> | undefined;
  private stopped = false;

  /** `work` must not reject. It resolves to the milliseconds until it should run again. */
  constructor(private readonly work: () => Promise<number>) {}

  /** Resolves after a run that began no earlier than this call. */
  runNow(): Promise<void> {
    if (this.stopped) return Promise.resolve();
    if (this.running === undefined) {
      clearTimeout(this.timer);
      this.running = this.work().then((pauseMs) => {
        this.running = undefined;
        if (!this.stopped) this.timer = setTimeout(() => this.runNow(), Math.max(pauseMs, 0));
      });
      return this.running;
    }
    this.following ??= this.running.then(() => {
      this.following = undefined;
      return this.runNow();
    });
    return this.following;
  }

  stop(): void {
    this.stopped = true;
    clearTimeout(this.timer);
  }
}
