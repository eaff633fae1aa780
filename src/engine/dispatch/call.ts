import { lengthOf } from '../../protocol/bytes.js';
import type { CommonFields } from '../../protocol/commands/declaration.js';
import type { JsonObject } from '../../protocol/json.js';
import type { Success } from '../../protocol/reply.js';
import type { Rights } from '../../protocol/rights.js';
import type { Respond } from '../backend.js';
import type { Cancel } from '../background/scheduler.js';
import type { Claim } from '../coordination/idempotency.js';
import type { State } from '../state.js';

/** A command, typed as it will be once its declaration's check has passed. */
export type Command<Fields = JsonObject> = Fields & CommonFields;

/** The client behind a session. */
export interface Caller {
  readonly rights: Rights;
  /** Bytes of large results that wait for the store, and an allowance for each that is still being made. */
  pendingBytes: number;
  /** Has `cancel` called if the client leaves, until the returned function is. */
  onLeave(cancel: Cancel): () => void;
}

/** One command on its way through the engine. */
export interface Call<Fields = JsonObject> {
  readonly state: State;
  readonly caller: Caller;
  readonly command: Command<Fields>;
  readonly claim: Claim | undefined;
  readonly respond: Respond;
}

/** Undefined when a command has taken effect; otherwise it resolves once it has. */
export type Effect = Promise<void> | undefined;

/** Journals the reply under the call's idempotency key, if it has one. */
export function remember({ state, claim }: Call<unknown>, reply: Success): void {
  if (claim === undefined) return;
  state.idempotency.remember(claim, reply, state.journal.records);
  state.journal.commit();
}

/** Results smaller than this are bounded well enough by their number. */
const countedBytes = 1024;

/** Answers once `group` is durable; by default, once everything committed so far is. */
export function answer(
  { state, caller, respond }: Call<unknown>,
  reply: Success,
  group = state.journal.newest,
): undefined {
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

export function acknowledge(call: Call<unknown>, reply: Success): undefined {
  remember(call, reply);
  answer(call, reply);
}

/** An error tells of the state too, so it waits like any other reply. */
export function refuse(state: State, respond: Respond, error: unknown): undefined {
  state.journal.newest.whenDurable(respond, { error: state.resources.explain(error) });
}
