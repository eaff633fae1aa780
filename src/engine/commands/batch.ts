import { workOf } from '../../collections/handler.js';
import { Pager, replyBounds } from '../../collections/pager.js';
import { Pace, stepsPerYield, type Work } from '../../collections/work.js';
import { type Bytes, ByteWriter } from '../../protocol/bytes.js';
import { reachOf } from '../../protocol/commands/reach.js';
import { invalid, ManymapError } from '../../protocol/errors.js';
import { isJsonObject, type Json } from '../../protocol/json.js';
import { type Limits, pastLimit } from '../../protocol/limits.js';
import type { Success } from '../../protocol/reply.js';
import type { Call, Command, Effect } from '../call.js';
import type { Structure } from '../catalogue.js';
import { checkRead } from '../guards.js';
import { asCommand, innerOperation, structureOf, variantOf } from '../operations.js';
import type { State } from '../state.js';
import { Transaction } from '../transaction.js';
import { runWrite } from '../writing.js';
import { itemCountOf, prepareWrite } from './contents.js';

export function checkCommandCount(commands: readonly Json[], limits: Limits): void {
  if (commands.length > limits.maxCommands)
    throw pastLimit(`commands, with ${commands.length},`, 'maxCommands', limits);
}

/** Runs the commands in one transaction, each seeing those before it. */
export function batch(call: Call<{ readonly commands: readonly Json[] }>): Effect {
  const { state, command } = call;
  checkCommandCount(command.commands, state.resources.limits);
  const transaction = new Transaction(state);
  return runWrite(call, transaction, {
    work: () => runAll(state, transaction, command.commands),
    names: () => reachOf(command).names,
    itemCount: command.commands.reduce(
      (sum: number, inner) => sum + (isJsonObject(inner) ? itemCountOf(inner) : 0),
      0,
    ),
  });
}

function* runAll(state: State, transaction: Transaction, commands: readonly Json[]): Work<Success> {
  const { limits } = transaction;
  const out = new ByteWriter();
  const named = new Set<Structure>();
  const pace = new Pace();
  let stepsLeft = limits.maxQueryWork;
  out.ascii('[');
  for (let index = 0; index < commands.length; index++) {
    try {
      const work = runOne(state, transaction, asCommand(commands[index]), named);
      let step = work.next();
      for (; !step.done; step = work.next()) {
        stepsLeft -= stepsPerYield;
        if (stepsLeft < 0) throw pastLimit('the work of this batch', 'maxQueryWork', limits, 'split it');
        yield;
      }
      if (index > 0) out.ascii(',');
      out.bytes(step.value);
      if (out.length >= limits.maxReplyBytes)
        throw pastLimit("the batch's reply", 'maxReplyBytes', limits, 'read less in it');
    } catch (error) {
      const { code, message } = state.resources.explain(error);
      throw new ManymapError(code, message, index);
    }
    transaction.releaseSources();
    if (pace.due()) yield;
  }
  out.ascii(']');
  const revisions = Object.fromEntries(
    [...named].map((structure) => [structure.name, transaction.revisionOf(structure)]),
  );
  return { result: out.finish(), revisions };
}

function* runOne(
  state: State,
  transaction: Transaction,
  command: Command,
  named: Set<Structure>,
): Work<Bytes> {
  const operation = innerOperation(command, 'batch');
  const structure = structureOf(state.catalogue, command);
  const variant = variantOf(operation, structure);
  variant.check(command);
  named.add(structure);
  if (typeof command.from === 'string') named.add(state.catalogue.require(command.from));
  if (variant.type === 'write' || variant.type === 'clear') {
    return yield* workOf(prepareWrite(state, transaction, structure, variant, command)());
  }
  const collection = transaction.read(structure);
  if (variant.type === 'read') {
    const plan = variant.handler(collection, command, transaction);
    checkRead(state, structure, command);
    return yield* workOf(plan(collection));
  }
  if (command.limit !== undefined || command.cursor !== undefined)
    throw invalid('limit and cursor cannot stand in a batch');
  const view = variant.handler(collection, command, transaction);
  checkRead(state, structure, command);
  const page = yield* new Pager(view.items(collection)).page(
    replyBounds(transaction.limits, 'page it outside the batch'),
  );
  return page.items;
}
