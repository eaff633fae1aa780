import { generalCommands } from '../../commands/general.js';
import { bytesOf } from '../../protocol/bytes.js';
import { type Check, checkOf } from '../../protocol/commands/declaration.js';
import { type Success, trueBytes } from '../../protocol/reply.js';
import type { Structure } from '../catalogue.js';
import { type Call, type Effect, refuse } from '../dispatch/call.js';
import { structureOf } from '../dispatch/operations.js';
import { query } from '../query/query.js';
import { batch } from './batch.js';
import { pipeline } from './pipeline.js';
import { type CallOf, copy, create, describe, drop, equals, list } from './structures.js';

type GeneralOp = keyof typeof generalCommands;

/** What a handler gets beside its call. `structure` is there when the declaration has `kinds`. */
interface Given {
  readonly structure: Structure;
  readonly check: Check;
  /** The reply remembered under the call's key. Only a pipeline runs in spite of one. */
  readonly earlier: Success | undefined;
}

const pong = { result: bytesOf('"pong"') };

const handlers: { readonly [Op in GeneralOp]: (call: CallOf<Op>, given: Given) => Effect } = {
  create,
  drop,
  batch,
  describe: (call, { structure }) => describe(call, structure),
  list: (call, { check }) => list(call, check),
  copy: (call, { structure }) => copy(call, structure),
  equals: (call, { structure }) => equals(call, structure),
  pipeline: (call, { earlier }) => pipeline(call, earlier),
  query: (call, { structure, check }) => query(call, structure, check),
  lock: (call, { structure }) => void call.state.locks.lock(structure, call),
  renew: (call, { structure }) => void call.state.locks.renew(structure, call.command.lockToken, call),
  unlock: (call, { structure }) => void call.state.locks.unlock(structure, call.command.lockToken, call),
  ping: ({ respond }) => void respond(pong),

  snapshot({ state, respond }) {
    state.snapshots.save().then(
      () => respond({ result: trueBytes }),
      (error) => refuse(state, respond, error),
    );
    return undefined;
  },

  info({ state: { resources }, respond }) {
    const { version, limits } = resources;
    respond({ result: bytesOf(JSON.stringify({ version, limits, ...resources.figures() })) });
    return undefined;
  },
};

export type GeneralCommand = (call: Call, earlier: Success | undefined) => Effect;

/** The commands that are not on the contents of one structure, by op. */
export const generalCommandsByOp = new Map<unknown, GeneralCommand>(
  Object.entries(generalCommands).map(([op, declaration]) => {
    const check = checkOf(op, declaration);
    // The check makes the call what this op's handler takes.
    const handler = handlers[op as GeneralOp] as (call: Call<unknown>, given: Given) => Effect;
    const run: GeneralCommand = (call, earlier) => {
      const structure = declaration.kinds && structureOf(call.state.catalogue, call.command);
      check(call.command);
      return handler(call, { structure: structure as Structure, check, earlier });
    };
    return [op, run];
  }),
);
