import type { Work } from '../../collections/work.js';
import type { Resources } from '../resources.js';
import type { Cancel, JobResult, Lane } from './scheduler.js';

/** The long commands and background work of one engine, which stop if the engine does. */
export class Jobs {
  private readonly cancels = new Set<Cancel>();

  constructor(private readonly resources: Pick<Resources, 'scheduler' | 'log'>) {}

  /** Gives work to the scheduler. */
  run<Result>(
    lane: Lane,
    work: Work<Result>,
    done: (outcome: JobResult<Result>, stopped: boolean) => void,
  ): Cancel {
    const cancel = this.resources.scheduler.run(lane, work, (outcome) => done(outcome, !untrack()));
    const untrack = this.track(cancel);
    return cancel;
  }

  /** `what` names the work in the log, should it fail. Work that is `awaited` takes its turns among callers. */
  runInBackground(work: Work<void>, what: string, done?: () => void, awaited = false): void {
    this.run(awaited ? 'foreground' : 'background', work, (outcome, stopped) => {
      if ('error' in outcome && !stopped) this.resources.log.error({ err: outcome.error }, `${what} failed`);
      done?.();
    });
  }

  /** Has `cancel` called if the engine stops, until the returned function is. That says whether it came first. */
  track(cancel: Cancel): () => boolean {
    this.cancels.add(cancel);
    return () => this.cancels.delete(cancel);
  }

  stop(reason: unknown): void {
    const cancels = [...this.cancels];
    this.cancels.clear();
    for (const cancel of cancels) cancel(reason);
  }
}
