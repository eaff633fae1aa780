import { lengthOf } from '../../protocol/bytes.js';
import { ManymapError } from '../../protocol/errors.js';
import { type Limits, pastLimit } from '../../protocol/limits.js';
import type { Success } from '../../protocol/reply.js';
import type { Respond } from '../backend.js';
import type { Idempotency } from '../coordination/idempotency.js';
import type { CommitGroup, Journal } from '../persistence/journal.js';
import type { Resources } from '../resources.js';
import type { Call } from './call.js';

/** Results smaller than this are bounded well enough by their number. */
const countedBytes = 1024;

/** Gives replies, each only once what it tells of is durable. */
export class Replies {
  constructor(
    private readonly resources: Pick<Resources, 'explain'>,
    private readonly journal: Journal,
    private readonly idempotency: Idempotency,
  ) {}

  /** The group that holds the last commit so far. */
  get newest(): CommitGroup {
    return this.journal.newest;
  }

  /** Journals the reply under the call's idempotency key, if it has one. Call it in the turn of the commit. */
  remember({ keyed }: Call<unknown>, reply: Success): void {
    if (keyed === undefined) return;
    this.idempotency.remember(keyed, reply, this.journal.records);
    this.journal.commit();
  }

  /** Answers once `group` is durable; by default, once everything committed so far is. */
  answer({ caller, respond }: Call<unknown>, reply: Success, group = this.journal.newest): undefined {
    const bytes = lengthOf(reply.result);
    if (bytes < countedBytes) {
      group.whenDurable(respond, reply);
      return;
    }
    caller.pendingBytes += bytes;
    group.whenDurable((outcome) => {
      caller.pendingBytes -= bytes;
      respond(outcome);
    }, reply);
  }

  acknowledge(call: Call<unknown>, reply: Success): undefined {
    this.remember(call, reply);
    this.answer(call, reply);
  }

  /** An error tells of the state too, so it waits like any other reply. */
  refuse(respond: Respond, error: unknown, group = this.journal.newest): undefined {
    group.whenDurable(respond, { error: this.resources.explain(error) });
  }
}

/**
 * For a call whose writes may lie in an earlier append than the one that its reply waits for: a repeat, or a
 * pipeline that went on in a later turn. It must not get `out_of_space`, which promises that nothing was stored.
 */
export function mayBeStored<Fields>(call: Call<Fields>): Call<Fields> {
  const respond: Respond = (reply) => {
    if (reply.error?.code !== 'out_of_space') return call.respond(reply);
    const message = `the command may have been stored, in whole or in part: ${reply.error.message}`;
    call.respond({ error: new ManymapError('unavailable', message) });
  };
  return { ...call, respond };
}

export function checkReplySize(reply: Success, limits: Limits): Success {
  if (lengthOf(reply.result) <= limits.maxReplyBytes) return reply;
  throw pastLimit('the reply', 'maxReplyBytes', limits, 'ask for less at a time');
}
