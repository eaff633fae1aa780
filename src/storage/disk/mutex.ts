/** Runs asynchronous jobs one at a time, in the order given. With nothing ahead of it, a job starts at once. */
export class Mutex {
  private readonly waiting: (() => void)[] = [];
  private busy = false;

  async run<Result>(job: () => Promise<Result>): Promise<Result> {
    if (this.busy) await new Promise<void>((start) => this.waiting.push(start));
    this.busy = true;
    try {
      return await job();
    } finally {
      const startNext = this.waiting.shift();
      this.busy = startNext !== undefined;
      startNext?.();
    }
  }
}
