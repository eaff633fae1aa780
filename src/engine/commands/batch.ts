import { workOf } from '../../collections/handler.js';
import { Pager, replyBounds } from '../../collections/pager.js';
import { Pace, stepsPerYield, unpaced, type Work, walkedPerStep } from '../../collections/work.js';
import { checkCommandCount, reachOf } from '../../commands/reach.js';
import { type Bytes, ByteWriter } from '../../protocol/bytes.js';
import { invalid, ManymapError } from '../../protocol/errors.js';
import { isJsonObject, type Json } from '../../protocol/json.js';
import { pastLimit } from '../../protocol/limits.js';
import type { Success } from '../../protocol/reply.js';
import type { Structure } from '../catalogue.js';
import type { Call, Command, Effect } from '../dispatch/call.js';
import { checkRead } from '../dispatch/guards.js';
import { asCommand, innerOperation, structureOf, variantOf } from '../dispatch/operations.js';
import { Moment } from '../read/moment.js';
import { begin, deliver } from '../read/reading.js';
import type { State } from '../state.js';
import { runWrite } from '../write/executor.js';
import { Transaction } from '../write/transaction.js';
import { itemCountOf, prepareWrite } from './contents.js';

/** Runs the commands in one transaction, each seeing those before it. Reads alone need none, and hold up no writer. */
export function batch(call: Call<{ readonly commands: readonly Json[] }>): Effect {
  const { state, command } = call;
  checkCommandCount(command.commands, state.resources.limits);
  const { role, names } = reachOf(command);
  if (role === 'read' && call.claim === undefined) {
    const moment = new Moment(state, names);
    return deliver(call, begin(runAll(state, moment, command.commands), moment), state.journal.newest);
  }
  const transaction = new Transaction(state);
  return runWrite(call, transaction, {
    work: () => runAll(state, transaction, command.commands),
    names: () => names,
    itemCount: command.commands.reduce(
      (sum: number, inner) => sum + (isJsonObject(inner) ? itemCountOf(inner) : 0),
      0,
    ),
  });
}

function* runAll(state: State, scope: Transaction | Moment, commands: readonly Json[]): Work<Success> {
  const { limits } = scope;
  const out = new ByteWriter();
  const named = new Set<Structure>();
  const pace = new Pace();
  let stepsLeft = limits.maxQueryWork;
  const spend = (steps: number): void => {
    stepsLeft -= steps;
    if (stepsLeft < 0) throw pastLimit('the work of this batch', 'maxQueryWork', limits, 'split it');
  };
  out.ascii('[');
  for (let index = 0; index < commands.length; index++) {
    let walked = 0;
    try {
      const work = runOne(state, scope, asCommand(commands[index]), named);
      const before = unpaced.steps;
      let step = work.next();
      walked = (unpaced.steps - before) / walkedPerStep;
      for (; !step.done; step = work.next()) {
        spend(stepsPerYield);
        yield;
      }
      spend(walked);
      if (index > 0) out.ascii(',');
      out.bytes(step.value);
      if (out.length >= limits.maxReplyBytes)
        throw pastLimit("the batch's reply", 'maxReplyBytes', limits, 'read less in it');
    } catch (error) {
      const { code, message } = state.resources.explain(error);
      throw new ManymapError(code, message, index);
    }
    if (scope instanceof Transaction) scope.releaseSources();
    // One yield for each share of the walking, which is how a write finds out that it is long.
    for (let left = 1 + walked; pace.due(left); left -= stepsPerYield) yield;
  }
  out.ascii(']');
  const revisions = Object.fromEntries(
    [...named].map((structure) => [structure.name, scope.revisionOf(structure)]),
  );
  return { result: out.finish(), revisions };
}

function* runOne(
  state: State,
  scope: Transaction | Moment,
  command: Command,
  named: Set<Structure>,
): Work<Bytes> {
  const operation = innerOperation(command, 'batch');
  const structure = structureOf(scope.catalogue, command);
  const variant = variantOf(operation, structure);
  variant.check(command);
  named.add(structure);
  if (typeof command.from === 'string') named.add(scope.catalogue.require(command.from));
  if (variant.type === 'write' || variant.type === 'clear') {
    // Only a batch without writes runs in a moment.
    return yield* workOf(prepareWrite(state, scope as Transaction, structure, variant, command)());
  }
  const collection = scope.read(structure);
  if (variant.type === 'read') {
    const plan = variant.handler(collection, command, scope);
    checkRead(state, structure, command);
    return yield* workOf(plan(collection));
  }
  if (command.limit !== undefined || command.cursor !== undefined)
    throw invalid('limit and cursor cannot stand in a batch');
  const view = variant.handler(collection, command, scope);
  checkRead(state, structure, command);
  const page = yield* new Pager(view.items(collection)).page(
    replyBounds(scope.limits, 'page it outside the batch'),
  );
  return page.items;
}
