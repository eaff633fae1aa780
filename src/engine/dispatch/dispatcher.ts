import { traitsOf } from '../../commands/index.js';
import type { Reach } from '../../commands/reach.js';
import type { Success } from '../../protocol/reply.js';
import type { Respond } from '../backend.js';
import type { Idempotency, KeyedRequest } from '../coordination/idempotency.js';
import { keyedRequestOf } from '../coordination/keyed-request.js';
import { durableGroup } from '../persistence/journal.js';
import type { Reader } from '../read/reader.js';
import type { Resources } from '../resources.js';
import type { Admission } from './admission.js';
import type { Call, Caller, Pending } from './call.js';
import { asCommand, unknownOp } from './operations.js';
import { mayBeStored, type Replies } from './replies.js';

/** Runs a command that has been admitted. `earlier` is the reply remembered under its key, if it holds commands apart. */
export type CommandRunner = (call: Call, earlier: Success | undefined) => Pending;

/** Takes a command through the checks that all share, to its handler. Every fault becomes a reply. */
export class Dispatcher {
  constructor(
    private readonly resources: Pick<Resources, 'clock' | 'counts' | 'limits'>,
    private readonly admission: Admission,
    private readonly idempotency: Idempotency,
    private readonly replies: Replies,
    private readonly reader: Reader,
    private readonly runners: ReadonlyMap<unknown, CommandRunner>,
  ) {}

  execute(caller: Caller, given: unknown, respond: Respond, signal?: AbortSignal, sinceMs?: number): Pending {
    try {
      const command = asCommand(given);
      const obstacle = this.admission.admit(caller.rights, command, sinceMs);
      if (obstacle !== undefined) {
        sinceMs ??= this.resources.clock.nowMs();
        return obstacle.then(() => this.execute(caller, command, respond, signal, sinceMs));
      }
      this.resources.counts.commands++;
      const runner = this.runners.get(command.op);
      if (runner === undefined) throw unknownOp(command.op, 'is only for WebSockets, at /v1/ws');
      const keyed = keyedRequestOf(command, caller.rights, this.resources.limits);
      const call = { caller, command, keyed, respond, signal };
      // A key that cannot be used is left for the command's own check to refuse.
      if (keyed === undefined && command.idempotencyKey !== undefined)
        this.admission.requireSpaceFor(command);
      const page = this.reader.paging.later(caller.rights, command);
      if (page !== undefined) return this.reader.deliver(call, page, durableGroup);
      return keyed === undefined ? runner(call, undefined) : this.runOnce(call, keyed, runner);
    } catch (error) {
      return this.replies.refuse(respond, error);
    }
  }

  /** For what does not arrive through `execute`: a subscription, or an import, which gives its own reach. */
  submit(call: Call<unknown>, run: () => Pending, reach?: Reach, sinceMs?: number): Pending {
    try {
      const obstacle = this.admission.admit(call.caller.rights, call.command, sinceMs, reach);
      if (obstacle !== undefined) {
        sinceMs ??= this.resources.clock.nowMs();
        return obstacle.then(() => this.submit(call, run, reach, sinceMs));
      }
      this.resources.counts.commands++;
      return call.keyed === undefined ? run() : this.runOnce(call as Call, call.keyed, run, reach);
    } catch (error) {
      return this.replies.refuse(call.respond, error);
    }
  }

  /** A repeat gets the first reply. If the first attempt is still running, the repeat waits for it. */
  private runOnce(call: Call, keyed: KeyedRequest, run: CommandRunner, reach?: Reach): Pending {
    const { idempotency } = this;
    const first = idempotency.runningUnder(keyed);
    if (first !== undefined) {
      return first.then(() =>
        this.submit({ ...call, keyed: undefined }, () => this.runOnce(call, keyed, run, reach), reach),
      );
    }
    const earlier = idempotency.recall(keyed);
    if (earlier === undefined) this.admission.requireSpaceFor(call.command);
    else if (traitsOf(call.command)?.holds !== 'apart')
      return this.replies.answer(mayBeStored(call), earlier);
    const pending = run(earlier ? mayBeStored(call) : call, earlier);
    return pending && idempotency.noteRunning(keyed, pending);
  }
}
