import { generalCommands } from '../../commands/general.js';
import { type Check, checkOf } from '../../protocol/commands/declaration.js';
import type { Success } from '../../protocol/reply.js';
import type { Catalogue, Structure } from '../catalogue.js';
import type { Call, CallOf, Pending } from '../dispatch/call.js';
import type { CommandRunner } from '../dispatch/dispatcher.js';
import { structureOf } from '../dispatch/operations.js';

type GeneralOp = keyof typeof generalCommands;

/** What a handler gets beside its call. `structure` is there when the declaration has `kinds`. */
interface HandlerInput {
  readonly structure: Structure;
  readonly check: Check;
  /** The reply remembered under the call's key. Only a pipeline runs in spite of one. */
  readonly earlier: Success | undefined;
}

/** A handler for each command that is not on the contents of one structure. */
export type GeneralHandlers = {
  readonly [Op in GeneralOp]: (call: CallOf<Op>, input: HandlerInput) => Pending;
};

const checks = Object.entries(generalCommands).map(([op, declaration]) => ({
  op: op as GeneralOp,
  needsStructure: declaration.kinds !== undefined,
  check: checkOf(op, declaration),
}));

/** Each handler behind the checks of its declaration, by op. */
export function generalRunners(handlers: GeneralHandlers, catalogue: Catalogue): [string, CommandRunner][] {
  return checks.map(({ op, needsStructure, check }) => {
    // The check makes the call what this op's handler takes.
    const handler = handlers[op] as (call: Call<unknown>, input: HandlerInput) => Pending;
    const runner: CommandRunner = (call, earlier) => {
      const structure = (needsStructure ? structureOf(catalogue, call.command) : undefined) as Structure;
      check(call.command);
      return handler(call, { structure, check, earlier });
    };
    return [op, runner];
  });
}
