import type { generalCommands } from '../../commands/general.js';
import type { CommonFields, FieldsOf } from '../../protocol/commands/declaration.js';
import type { JsonObject } from '../../protocol/json.js';
import type { Rights } from '../../protocol/rights.js';
import type { Respond } from '../backend.js';
import type { Cancel } from '../background/scheduler.js';
import type { KeyedRequest } from '../coordination/idempotency.js';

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
  readonly caller: Caller;
  readonly command: Command<Fields>;
  readonly keyed: KeyedRequest | undefined;
  readonly respond: Respond;
  /** Ends its wait, if it has one. */
  readonly signal?: AbortSignal;
}

/** Undefined when a command has taken effect; otherwise it resolves once it has. */
export type Pending = Promise<void> | undefined;

/** A call of a command that is not on the contents of one structure, after its declaration's check. */
export type CallOf<Op extends keyof typeof generalCommands> = Call<FieldsOf<(typeof generalCommands)[Op]>>;
