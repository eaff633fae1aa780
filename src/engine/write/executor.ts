import type { Work } from '../../collections/work.js';
import { lengthOf } from '../../protocol/bytes.js';
import type { Success } from '../../protocol/reply.js';
import { attempt, type Ending } from '../background/scheduler.js';
import { answer, type Call, type Effect, refuse, remember } from '../dispatch/call.js';
import { checkReplySize } from '../read/reading.js';
import type { Transaction } from './transaction.js';

/** Steps that a write may take in place, a few milliseconds' worth. */
const stepsInPlace = 64;

export interface LongWrite {
  /** Makes the work afresh. It is called a second time if the write has to move to forks. */
  readonly work: () => Work<Success>;
  /** The structures that no other write may touch meanwhile. */
  readonly names: () => readonly string[];
  /** How many items the request itself holds. A bulk load is allowed more steps in place, which spares it a fork. */
  readonly itemCount?: number;
  /** Runs once the write has ended, either way. */
  readonly release?: () => void;
}

/** Commits, unless the reply is too large to give, and answers once that is durable. */
export function conclude(call: Call<unknown>, transaction: Transaction, reply: Success): undefined {
  try {
    checkReplySize(reply, transaction.limits);
    if (call.claim !== undefined) call.state.idempotency.requireRoomFor(lengthOf(reply.result));
  } catch (error) {
    transaction.rollback();
    throw error;
  }
  transaction.commit(call.claim && (() => remember(call, reply)));
  answer(call, reply);
}

/**
 * Carries out a write whose cost is not known beforehand. It is tried in place; if that takes too many
 * steps it is undone, and runs again on forks behind closed gates, in slices. Steps are counted, not
 * timed, so the same write always takes the same path.
 */
export function runWrite(
  call: Call<unknown>,
  transaction: Transaction,
  write: LongWrite,
  begun = write.work(),
): Effect {
  let step: IteratorResult<void, Success>;
  try {
    step = attempt(begun, stepsInPlace + Math.min((write.itemCount ?? 0) / 32, stepsInPlace * 3));
  } catch (error) {
    transaction.rollback();
    write.release?.();
    throw error;
  }
  if (!step.done) return runDetached(call, transaction, write);
  write.release?.();
  return conclude(call, transaction, step.value);
}

function runDetached(call: Call<unknown>, transaction: Transaction, write: LongWrite): Promise<void> {
  const { state, respond } = call;
  transaction.detach();
  const openGates = state.gates.close(write.names());
  return new Promise((resolve) => {
    const done = (ending: Ending<Success>): void => {
      state.jobs.delete(cancel);
      write.release?.();
      openGates();
      resolve();
      try {
        if ('error' in ending) {
          transaction.rollback();
          throw ending.error;
        }
        conclude(call, transaction, ending.value);
      } catch (error) {
        refuse(state, respond, error);
      }
    };
    // It does not queue behind long reads, since others wait at its gates.
    const cancel = state.resources.scheduler.run(write.work(), done);
    state.jobs.add(cancel);
  });
}
