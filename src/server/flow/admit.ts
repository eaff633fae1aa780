import { waitMsOf } from '../../commands/index.js';
import { commandCountOf, commandsIn } from '../../commands/reach.js';
import type { Respond } from '../../engine/backend.js';
import type { ManymapError } from '../../protocol/errors.js';
import { isJsonObject } from '../../protocol/json.js';
import { type Limits, pastLimit } from '../../protocol/limits.js';
import { performance } from '../../protocol/real-time.js';
import type { Principal } from '../access/principal.js';
import type { Metrics } from '../metrics.js';

/** Whether the command may stay unanswered for as long as its sender likes. */
export function mayWait(command: unknown): boolean {
  return waitMsOf(command) > 0;
}

/** Counts a command, and says why it may not run. Each one inside a batch or pipeline counts toward the rate. */
export function admit(
  command: unknown,
  principal: Principal,
  metrics: Metrics,
  limits: Limits,
): ManymapError | undefined {
  metrics.noteCommand(isJsonObject(command) ? command.op : undefined);
  const count = principal.rate > 0 ? commandCountOf(commandsIn(command)) : 1;
  return principal.charge(count <= limits.maxCommands ? count || 1 : 1);
}

export function checkArrayLength(commands: readonly unknown[], limits: Limits): void {
  if (commands.length > limits.maxCommands) {
    throw pastLimit(`an array of ${commands.length} commands`, 'maxCommands', limits, 'split it');
  }
}

/** Wraps `respond` so that the time from now until the reply is recorded. */
export function timed(metrics: Metrics, respond: Respond): Respond {
  const startedMs = performance.now();
  return (reply) => {
    metrics.noteTiming('command', performance.now() - startedMs);
    respond(reply);
  };
}
