import { flag, isWork, type Outcome, workOf } from '../../collections/handler.js';
import type { Work } from '../../collections/work.js';
import { reachOf } from '../../commands/reach.js';
import type { JsonObject } from '../../protocol/json.js';
import type { Success } from '../../protocol/reply.js';
import type { Rights } from '../../protocol/rights.js';
import type { Structure } from '../catalogue.js';
import type { Call, Command, Effect } from '../dispatch/call.js';
import { checkRead, checkWrite } from '../dispatch/guards.js';
import {
  type Clear,
  type ItemsRead,
  type Operation,
  type Read,
  structureOf,
  variantOf,
  type Write,
} from '../dispatch/operations.js';
import type { Group } from '../persistence/journal.js';
import { firstPage } from '../read/paging.js';
import { begin, checkReplySize, deliver, Reading, type ReadResult } from '../read/reading.js';
import type { State } from '../state.js';
import { conclude, runWrite } from '../write/executor.js';
import { Transaction } from '../write/transaction.js';

/** Runs a command on the contents of one structure. */
export function runOnContents(call: Call, operation: Operation): Effect {
  const { state, command } = call;
  const structure = structureOf(state.catalogue, command);
  const variant = variantOf(operation, structure);
  variant.check(command);
  if (variant.type === 'read' || variant.type === 'items') {
    return deliver(
      call,
      read(state, call.caller.rights, structure, variant, command),
      groupSeen(state, structure, command),
    );
  }
  const transaction = new Transaction(state);
  let run: () => Outcome;
  let outcome: Outcome;
  try {
    run = prepareWrite(state, transaction, structure, variant, command);
    outcome = run();
  } catch (error) {
    transaction.rollback();
    throw error;
  }
  if (!isWork(outcome))
    return conclude(call, transaction, { result: outcome, revision: transaction.revisionOf(structure) });
  const write = {
    work: () => replyAfter(run, transaction, structure),
    names: () => reachOf(command).names,
    itemCount: itemCountOf(command),
  };
  return runWrite(
    call,
    transaction,
    write,
    replyAfter(() => outcome, transaction, structure),
  );
}

/** Checks a write's fields and then its guards, and returns the function that makes it. */
export function prepareWrite(
  state: State,
  transaction: Transaction,
  structure: Structure,
  variant: Write | Clear,
  command: Command,
): () => Outcome {
  if (variant.type === 'clear') {
    checkWrite(state, structure, command);
    return () => flag(transaction.clear(structure));
  }
  const plan = variant.handler(transaction.read(structure), command, transaction);
  checkWrite(state, structure, command);
  return () => transaction.write(structure, plan, variant.removes ? 'removing' : 'growing');
}

export function read(
  state: State,
  rights: Rights,
  structure: Structure,
  variant: Read | ItemsRead,
  command: Command,
): ReadResult {
  const { collection, revision } = structure;
  const reading = new Reading(state);
  try {
    if (variant.type === 'items') {
      const view = variant.handler(collection, command, reading);
      checkRead(state, structure, command);
      reading.keep(collection.hold());
      return firstPage(
        { state, rights, command, check: variant.check, revision, reading },
        view.items(collection),
      );
    }
    const plan = variant.handler(collection, command, reading);
    checkRead(state, structure, command);
    const outcome = plan(collection);
    if (isWork(outcome)) {
      reading.keep(collection.hold());
      return begin(atRevision(outcome, revision), reading);
    }
    reading.release();
    return checkReplySize({ result: outcome, revision }, reading.limits);
  } catch (error) {
    reading.release();
    throw error;
  }
}

export function* atRevision(outcome: Outcome, revision: number): Work<Success> {
  return { result: yield* workOf(outcome), revision };
}

export function itemCountOf({ entries, cells, ranges, values }: JsonObject): number {
  const items = entries ?? cells ?? ranges ?? values;
  return Array.isArray(items) ? items.length : 1;
}

function groupSeen(state: State, structure: Structure, command: Command): Group {
  return command.from === undefined ? structure.group : state.journal.newest;
}

function* replyAfter(run: () => Outcome, transaction: Transaction, structure: Structure): Work<Success> {
  const result = yield* workOf(run());
  return { result, revision: transaction.revisionOf(structure) };
}
