import type { Work } from '../../collections/work.js';
import type { Clock } from '../clock.js';

/** How long work may run before waiting input gets its turn. */
const sliceMs = 2;

export type JobResult<Result> = { readonly value: Result } | { readonly error: unknown };

/** Stops a job that has not ended, which then ends with `reason`. */
export type Cancel = (reason: unknown) => void;

/** `background` is for work that no caller is waiting for. A `queued` job waits while too many others of its lane run. */
export type Lane = 'foreground' | 'queued' | 'background';

interface Job {
  readonly work: Work<unknown>;
  readonly queue: Set<Job>;
  readonly done: (outcome: JobResult<never>) => void;
}

/** Runs long work in short slices. Callers and the background get every other slice, and their jobs take turns in it. */
export class Scheduler {
  /** Each in the order of their next turns. */
  private readonly foreground = new Set<Job>();
  private readonly background = new Set<Job>();
  private lastServed = this.background;
  private readonly admitted = new Set<Job>();
  private readonly waiting = new Set<Job>();
  private scheduled = false;

  /** Jobs that build up a reply take memory as they run, so only `mostAdmitted` of those run at once. */
  constructor(
    private readonly clock: Clock,
    private readonly mostAdmitted: number,
  ) {}

  /** The `queued` jobs that have not ended. */
  get backlog(): number {
    return this.admitted.size + this.waiting.size;
  }

  /** Starts work in a later slice. `done` is called once, never before this returns, and must not throw. */
  run<Result>(lane: Lane, work: Work<Result>, done: (outcome: JobResult<Result>) => void): Cancel {
    const job = { work, done, queue: lane === 'background' ? this.background : this.foreground };
    (lane === 'queued' ? this.waiting : job.queue).add(job);
    this.admit();
    return (reason) => this.end(job, { error: reason });
  }

  complete<Result>(work: Work<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.run('background', work, (outcome) =>
        'error' in outcome ? reject(outcome.error) : resolve(outcome.value),
      );
    });
  }

  private admit(): void {
    for (const job of this.waiting) {
      if (this.admitted.size >= this.mostAdmitted) break;
      this.waiting.delete(job);
      this.admitted.add(job);
      job.queue.add(job);
    }
    this.schedule();
  }

  private schedule(): void {
    if (this.scheduled || this.foreground.size + this.background.size === 0) return;
    this.scheduled = true;
    this.clock.defer(() => this.slice());
  }

  private slice(): void {
    const endMs = this.clock.elapsedMs() + sliceMs;
    // A stopped clock must not make a slice endless, so steps are counted too.
    let steps = 64;
    const next = this.lastServed === this.foreground ? this.background : this.foreground;
    if (next.size > 0) this.lastServed = next;
    // A set's iterator also reaches what is added while it runs, so this goes round and round.
    for (const job of this.lastServed) {
      this.step(job);
      if (--steps === 0 || this.clock.elapsedMs() >= endMs) break;
    }
    this.scheduled = false;
    this.schedule();
  }

  private step(job: Job): void {
    let outcome: JobResult<unknown>;
    try {
      const { done, value } = job.work.next();
      if (!done) {
        if (job.queue.delete(job)) job.queue.add(job);
        return;
      }
      outcome = { value };
    } catch (error) {
      outcome = { error };
    }
    this.end(job, outcome);
  }

  private end(job: Job, outcome: JobResult<unknown>): void {
    if (!job.queue.delete(job) && !this.waiting.delete(job)) return;
    if (this.admitted.delete(job)) this.admit();
    job.done(outcome as JobResult<never>);
  }
}
