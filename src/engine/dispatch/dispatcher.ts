import { commandsOf } from '../../commands/index.js';
import { type Reach, reachOf, requireOneGroup } from '../../commands/reach.js';
import { invalid, type ManymapError } from '../../protocol/errors.js';
import { isUnrestricted, requireRights } from '../../protocol/rights.js';
import type { ImportRequest, Respond, Sink } from '../backend.js';
import { runOnContents } from '../commands/contents.js';
import { generalCommandsByOp } from '../commands/general.js';
import { claimOf } from '../coordination/claim.js';
import type { Claim } from '../coordination/idempotency.js';
import { durableGroup } from '../persistence/journal.js';
import { laterPage } from '../read/paging.js';
import { deliver } from '../read/reading.js';
import type { State } from '../state.js';
import { runImport, type Staging } from '../write/import.js';
import { answer, type Call, type Caller, type Command, type Effect, refuse } from './call.js';
import { asCommand, findOperation, unknownOp } from './operations.js';

/** Whether an engine takes commands. */
export type Phase =
  | { readonly type: 'serving' }
  /** Memory is being loaded again after a failed append. Commands wait. */
  | { readonly type: 'reloading'; readonly error: ManymapError; readonly done: Promise<void> }
  /** The store fails, so writes are refused. */
  | { readonly type: 'readOnly'; readonly error: ManymapError }
  /** Not started yet, or stopped. */
  | { readonly type: 'closed'; readonly error: ManymapError };

/** Takes a command through the checks that all share, to its handler. Every fault becomes a reply. */
export class Dispatcher {
  phase: Phase;
  readonly state: State;
  private readonly strictGroups: boolean;

  constructor(state: State, strictGroups: boolean, phase: Phase) {
    this.state = state;
    this.strictGroups = strictGroups;
    this.phase = phase;
  }

  execute(caller: Caller, given: unknown, respond: Respond): Effect {
    const { state } = this;
    try {
      const command = asCommand(given);
      const obstacle = this.isClear(caller) ? undefined : this.admit(caller, reachOf(command), command);
      if (obstacle !== undefined) return obstacle.then(() => this.execute(caller, command, respond));
      state.resources.counts.commands++;
      const operation = findOperation(command.op);
      const general = operation === undefined ? generalCommandsByOp.get(command.op) : undefined;
      if (operation === undefined && general === undefined) {
        throw commandsOf(command.op).length > 0
          ? invalid(`${command.op} is only for WebSockets, at /v1/ws`)
          : unknownOp(command.op);
      }
      const claim =
        command.idempotencyKey === undefined
          ? undefined
          : claimOf(command, caller.rights, state.resources.limits);
      const call: Call = { state, caller, command, claim, respond };
      const earlier = claim && state.idempotency.recall(claim);
      if (earlier !== undefined && command.op !== 'pipeline') return answer(call, earlier);
      const page = command.cursor === undefined ? undefined : laterPage(state, caller.rights, command);
      if (page !== undefined) return deliver(call, page, durableGroup);
      return operation === undefined ? general?.(call, earlier) : runOnContents(call, operation);
    } catch (error) {
      return refuse(state, respond, error);
    }
  }

  /** `joined` gets the function that ends the subscription, before the reply is given. */
  subscribe(
    caller: Caller,
    given: unknown,
    sink: Sink,
    respond: Respond,
    joined: (leave: () => void) => void,
  ): Effect {
    try {
      const command = asCommand(given);
      const obstacle = this.admit(caller, reachOf(command));
      if (obstacle !== undefined)
        return obstacle.then(() => this.subscribe(caller, command, sink, respond, joined));
      this.state.resources.counts.commands++;
      this.state.views.subscribe(command, sink, respond, joined);
      return undefined;
    } catch (error) {
      return refuse(this.state, respond, error);
    }
  }

  importStaged(
    caller: Caller,
    request: ImportRequest,
    staging: Staging,
    claim: Claim | undefined,
    respond: Respond,
  ): Effect {
    const { state } = this;
    try {
      const obstacle = this.admit(caller, { role: 'write', names: [request.name] });
      if (obstacle !== undefined)
        return obstacle.then(() => this.importStaged(caller, request, staging, claim, respond));
      state.resources.counts.commands++;
      const call = { state, caller, command: { ...request, op: 'import' }, claim, respond };
      const earlier = claim && state.idempotency.recall(claim);
      return earlier === undefined ? runImport(call, staging) : answer(call, earlier);
    } catch (error) {
      return refuse(state, respond, error);
    }
  }

  /** Whether `admit` would have nothing to do, whatever the command. Most commands are spared it this way. */
  private isClear({ rights }: Caller): boolean {
    const { gates, expiry } = this.state;
    if (this.phase.type !== 'serving' || this.strictGroups || gates.anyClosed || expiry.pending) return false;
    return isUnrestricted(rights) && !this.isBackedUp();
  }

  /** Throws if the command may not run. Returns a promise if it must wait, and then be admitted afresh. */
  private admit(caller: Caller, { role, names }: Reach, command?: Command): Promise<void> | undefined {
    const { phase } = this;
    const { catalogue, expiry, gates, journal } = this.state;
    const op = command?.op;
    // The commands of a pipeline fail alone, so it checks each for itself.
    if (op !== 'pipeline') requireRights(caller.rights, role, names);
    if (this.strictGroups && op !== 'pipeline') requireOneGroup(names);
    // Even reads are journalled when they come under a key.
    const writes = role !== 'read' || command?.idempotencyKey !== undefined;
    if (phase.type === 'reloading') return phase.done;
    if (phase.type === 'closed' || (phase.type === 'readOnly' && writes)) throw phase.error;
    if (writes && this.isBackedUp()) return journal.settled();
    // A lease must be renewable while its holder's long write runs.
    if (gates.anyClosed && writes && op !== 'renew') {
      for (const name of names) if (gates.of(name) !== undefined) return gates.of(name);
    }
    if (!expiry.pending) return undefined;
    for (const name of names) {
      const structure = catalogue.find(name);
      const backlog = structure && expiry.catchUp(structure);
      // An immutable copy would keep what is overdue for ever.
      if (backlog !== undefined && op === 'copy') return backlog;
    }
    return undefined;
  }

  private isBackedUp(): boolean {
    return this.state.journal.records.length > this.state.resources.limits.maxPendingBytes;
  }
}
