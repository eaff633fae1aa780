import type { Collection } from '../../collections/collection.js';
import type { Context } from '../../collections/handler.js';
import type { Work } from '../../collections/work.js';
import { lengthOf } from '../../protocol/bytes.js';
import { type Limits, pastLimit } from '../../protocol/limits.js';
import type { Success } from '../../protocol/reply.js';
import { attempt, type Ending } from '../background/scheduler.js';
import { answer, type Call } from '../dispatch/call.js';
import type { Group } from '../persistence/journal.js';
import type { State } from '../state.js';

/** Steps that a read takes at once. If it needs more, it waits for the scheduler. */
const stepsAtOnce = 4;

/** What a read holds, so that it sees one moment however long it takes. */
export class Reading implements Context {
  readonly limits: Limits;
  private readonly state: State;
  private held: { release(): void }[] | undefined = undefined;

  constructor(state: State) {
    this.state = state;
    this.limits = state.resources.limits;
  }

  nowMs(): number {
    return this.state.resources.clock.nowMs();
  }

  source(name: string): Collection {
    return this.keep(this.state.catalogue.require(name).collection.hold());
  }

  cancelledOut(): void {}

  /** Takes over the duty to release something. */
  keep<Held extends { release(): void }>(held: Held): Held {
    this.held ??= [];
    this.held.push(held);
    return held;
  }

  /** Passes all that is held to a new owner, who releases it through the returned function. */
  handOver(): () => void {
    const { held = [] } = this;
    this.held = undefined;
    return () => {
      for (const each of held) each.release();
    };
  }

  release(): void {
    if (this.held !== undefined) this.handOver()();
  }
}

/** A read that is not done yet. Whoever drives the work releases it afterwards, however it ends. */
export class Later<Result = Success> {
  readonly work: Work<Result>;
  readonly release: () => void;

  constructor(work: Work<Result>, release: () => void) {
    this.work = work;
    this.release = release;
  }
}

export type ReadResult = Success | Later;

/** Runs the first steps of a read, and releases what it holds unless there is more to do. */
export function begin(work: Work<Success>, reading: { release(): void }): ReadResult {
  let later: Later | undefined;
  try {
    const step = attempt(work, stepsAtOnce);
    if (step.done) return step.value;
    later = new Later(work, () => reading.release());
    return later;
  } finally {
    if (later === undefined) reading.release();
  }
}

/** Answers a read once it is done and `group`, which holds the last commit that it could see, is durable. */
export function deliver(call: Call<unknown>, result: ReadResult, group: Group): undefined {
  if (!(result instanceof Later)) return answer(call, result, group);
  const { state, caller, respond } = call;
  // An eighth of a socket's queue, so that one client has only a few long reads under way.
  const allowance = Math.floor(state.resources.limits.maxQueueBytes / 8);
  const done = (ending: Ending<Success>): void => {
    caller.pendingBytes -= allowance;
    result.release();
    if ('error' in ending) group.whenDurable(respond, { error: state.resources.explain(ending.error) });
    else answer(call, ending.value, group);
  };
  caller.pendingBytes += allowance;
  runLong(call, result.work, done);
}

export function requireLongRoom({ resources: { scheduler, limits } }: State): void {
  if (scheduler.backlog < limits.maxLongCommands) return;
  throw pastLimit('one more long command', 'maxLongCommands', limits, 'retry later', 'overloaded');
}

/** Gives a read's work to the scheduler. It stops if its client leaves. */
function runLong(
  { state, caller }: Call<unknown>,
  work: Work<Success>,
  done: (ending: Ending<Success>) => void,
): void {
  try {
    requireLongRoom(state);
  } catch (error) {
    done({ error });
    return;
  }
  const cancel = state.resources.scheduler.enqueue(work, (ending) => {
    state.jobs.delete(cancel);
    stay();
    done(ending);
  });
  state.jobs.add(cancel);
  const stay = caller.onLeave(cancel);
}

export function checkReplySize(reply: Success, limits: Limits): Success {
  if (lengthOf(reply.result) <= limits.maxReplyBytes) return reply;
  throw pastLimit('the reply', 'maxReplyBytes', limits, 'ask for less at a time');
}
