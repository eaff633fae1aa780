import { type Outcome, workOf } from '../../collections/handler.js';
import type { Work } from '../../collections/work.js';
import type { Success } from '../../protocol/reply.js';

/** Steps that a read takes at once. If it needs more, it waits for the scheduler. */
const stepsAtOnce = 4;

/** A read that is not done yet. Whoever drives the work releases it afterwards, however it ends. */
export class LongRead {
  constructor(
    readonly work: Work<Success>,
    readonly release: () => void,
  ) {}
}

export type ReadResult = Success | LongRead;

/** Runs the first steps of a read, and releases what it holds unless there is more to do. */
export function beginRead(work: Work<Success>, held: { release(): void }): ReadResult {
  let unfinished: LongRead | undefined;
  try {
    for (let left = stepsAtOnce; left > 0; left--) {
      const step = work.next();
      if (step.done) return step.value;
    }
    unfinished = new LongRead(work, () => held.release());
    return unfinished;
  } finally {
    if (unfinished === undefined) held.release();
  }
}

export function* atRevision(outcome: Outcome, revision: number): Work<Success> {
  return { result: yield* workOf(outcome), revision };
}
