import { stepsPerYield, type Work } from '../../collections/work.js';
import { lengthOf } from '../../protocol/bytes.js';
import type { Success } from '../../protocol/reply.js';
import type { Jobs } from '../background/jobs.js';
import type { JobResult } from '../background/scheduler.js';
import type { Idempotency } from '../coordination/idempotency.js';
import type { Call, Pending } from '../dispatch/call.js';
import { checkReplySize, type Replies } from '../dispatch/replies.js';
import type { Resources } from '../resources.js';
import type { Latches } from './latches.js';
import type { Transaction } from './transaction.js';

/** Steps that a write may take in place, a few milliseconds' worth. */
const stepsInPlace = 64 * stepsPerYield;
/** Whatever its steps, a write that has taken this long moves to forks too. */
const mostMsInPlace = 10;
/** A short list is then mostly near its end, and on a fork would copy a page for each item. So it may go on. */
const shortListItems = 4096;
const mostMsForShortList = 20;

/** What one commit does, whether that is a command, a batch or an import. */
export interface Write {
  /** Checks what it can, and returns the function that makes the change. That runs again if the write is long. */
  prepare(transaction: Transaction): () => Success | Work<Success>;
  /** The structures that no other write may touch while a long one runs. */
  names(): readonly string[];
  /** How many items the request itself holds. A bulk load is allowed more steps in place, which spares it a fork. */
  itemCount?(): number;
  /** Runs once the write has ended, either way. */
  release?(): void;
}

/** Hears how a write ends. A lone command and a pipeline differ in nothing else. */
export interface WriteListener {
  /** Runs just before the commit, and throws to prevent it. */
  check(reply: Success): void;
  /** Runs in the turn of the commit, so whatever it journals is in the same append. */
  committed(reply: Success): void;
  failed(error: unknown): void;
}

/**
 * Carries out every write that a client asks for. A write is tried in place; if that takes too many steps it is
 * undone, and runs again on forks, in slices, with its structures latched.
 */
export class Executor {
  constructor(
    private readonly resources: Pick<Resources, 'limits' | 'meter' | 'clock'>,
    private readonly begin: () => Transaction,
    private readonly latches: Latches,
    private readonly jobs: Jobs,
    private readonly idempotency: Idempotency,
    private readonly replies: Replies,
  ) {}

  /** Runs a write that is the whole of a call, and answers that. */
  runAlone(call: Call<unknown>, write: Write): Pending {
    return this.run(write, {
      check: (reply) => {
        checkReplySize(reply, this.resources.limits);
        if (call.keyed !== undefined) this.idempotency.requireRoomFor(call.keyed, lengthOf(reply.result));
      },
      committed: (reply) => this.replies.acknowledge(call, reply),
      failed: (error) => this.replies.refuse(call.respond, error),
    });
  }

  run(write: Write, listener: WriteListener): Pending {
    const transaction = this.begin();
    let outcome: JobResult<Success>;
    try {
      const change = write.prepare(transaction);
      const begun = change();
      const value = 'result' in begun ? begun : this.tryInPlace(begun, write, transaction);
      if (value === undefined) return this.runLong(write, transaction, change, listener);
      outcome = { value };
    } catch (error) {
      outcome = { error };
    }
    return this.conclude(write, transaction, outcome, listener);
  }

  private tryInPlace(work: Work<Success>, write: Write, transaction: Transaction): Success | undefined {
    // This fixes the time at which the write began.
    transaction.nowMs();
    const {
      clock,
      meter: { effort },
    } = this.resources;
    const items = write.itemCount?.() ?? 0;
    const mostSteps = stepsInPlace + Math.min(items * 8, stepsInPlace * 3);
    const mostMs = items > stepsPerYield && items <= shortListItems ? mostMsForShortList : mostMsInPlace;
    const [firstStep, endMs] = [effort.steps, clock.elapsedMs() + mostMs];
    for (let yields = 1; ; yields++) {
      const step = work.next();
      if (step.done) return step.value;
      const steps = Math.max(yields * stepsPerYield, effort.steps - firstStep);
      if (steps > mostSteps || (yields > 1 && clock.elapsedMs() > endMs)) return undefined;
    }
  }

  private runLong(
    write: Write,
    transaction: Transaction,
    change: () => Success | Work<Success>,
    listener: WriteListener,
  ): Promise<void> {
    const startMs = transaction.nowMs();
    transaction.detach();
    const unlatch = this.latches.close(write.names(), startMs);
    function* work(): Work<Success> {
      const begun = change();
      return 'result' in begun ? begun : yield* begun;
    }
    return new Promise((resolve) => {
      // It does not queue behind long reads, since others wait for its latches.
      this.jobs.run('foreground', work(), (outcome) => {
        unlatch();
        resolve();
        this.conclude(write, transaction, outcome, listener);
      });
    });
  }

  private conclude(
    write: Write,
    transaction: Transaction,
    outcome: JobResult<Success>,
    listener: WriteListener,
  ): undefined {
    write.release?.();
    try {
      if ('error' in outcome) throw outcome.error;
      listener.check(outcome.value);
    } catch (error) {
      transaction.rollback();
      return void listener.failed(error);
    }
    transaction.commit();
    listener.committed(outcome.value);
  }
}
