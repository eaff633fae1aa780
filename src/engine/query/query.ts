import { count } from '../../collections/handler.js';
import { stepsPerYield, type Work } from '../../collections/work.js';
import type { Into } from '../../commands/query.js';
import { define } from '../../kinds/definition.js';
import type { Check } from '../../protocol/commands/declaration.js';
import { invalid, ManymapError, quote } from '../../protocol/errors.js';
import type { Json } from '../../protocol/json.js';
import type { Success } from '../../protocol/reply.js';
import type { Structure } from '../catalogue.js';
import { atRevision } from '../commands/contents.js';
import type { CallOf } from '../commands/structures.js';
import type { Effect } from '../dispatch/call.js';
import { checkRead } from '../dispatch/guards.js';
import { viewOf } from '../dispatch/operations.js';
import { firstPage } from '../read/paging.js';
import { begin, checkReplySize, deliver, Reading, type ReadResult } from '../read/reading.js';
import { runWrite } from '../write/executor.js';
import { checkLoadOptions, loadItems } from '../write/load.js';
import { Transaction } from '../write/transaction.js';
import { Budget } from './budget.js';
import { compileCollector } from './collectors.js';
import { compileStep, type Open } from './steps.js';
import { type Stream, StreamItems, streamOf } from './stream.js';
import { Terms } from './terms.js';

/** Starts the query's items from the beginning. */
type Start = (budget: Budget) => Stream;

/** Every structure that a query names is held before it starts, so all are read at one moment. */
export function query(call: CallOf<'query'>, structure: Structure, check: Check): Effect {
  const { state, command, caller } = call;
  const { revision } = structure;
  const reading = new Reading(state);
  let result: ReadResult;
  try {
    const terms = new Terms(reading.limits);
    const start = compileStream(call, terms, reading);
    const collector = compileCollector(command.collect, terms);
    if (collector.type !== 'items' && (command.limit !== undefined || command.cursor !== undefined)) {
      throw invalid('limit and cursor are for a query that gives items; use a {"limit":n} step');
    }
    if (collector.type === 'into') return build(call, collector.into, start, reading);
    if (command.idempotencyKey !== undefined)
      throw invalid('idempotencyKey is for a query that collects into a structure');
    checkRead(state, structure, command);
    const budget = reading.keep(new Budget(state.resources));
    if (collector.type === 'items') {
      const items = new StreamItems(collector.stage(start(budget), budget));
      result = firstPage({ state, rights: caller.rights, command, check, revision, reading }, items);
    } else {
      const work = function* (): Work<Success> {
        return checkReplySize(
          yield* atRevision(collector.reduce(start(budget), budget), revision),
          reading.limits,
        );
      };
      result = begin(work(), reading);
    }
  } catch (error) {
    reading.release();
    throw error;
  }
  return deliver(call, result, state.journal.newest);
}

function compileStream({ state, command }: CallOf<'query'>, terms: Terms, reading: Reading): Start {
  const open: Open = ({ name, view: fields }) => {
    const view = viewOf(state.catalogue.require(name), fields, reading);
    const collection = reading.source(name);
    // An item costs more the more terms it must pass.
    return (budget) =>
      streamOf(view.items(collection), (units) => budget.spend(units * (1 + (terms.count >> 4))));
  };
  const source = open(command);
  const steps = command.steps ?? [];
  const stages = steps.map((step, at) => compileStep(step, steps[at + 1], `steps[${at}]`, terms, open));
  return (budget) => stages.reduce((stream, stage) => stage(stream, budget), source(budget));
}

function build(call: CallOf<'query'>, into: Into, start: Start, reading: Reading): Effect {
  const { state, command } = call;
  const definition = define(into.kind, into.options);
  checkLoadOptions(into.kind, into);
  if (state.catalogue.find(into.name) !== undefined) {
    throw new ManymapError(
      'conflict',
      `${quote(into.name)} exists; collect into a new name, then copy it with replace`,
    );
  }
  checkRead(state, undefined, command);
  const transaction = new Transaction(state);
  let budget: Budget | undefined;

  function* work(): Work<Success> {
    budget?.release();
    budget = reading.keep(new Budget(state.resources));
    const target = transaction.create(into.name, definition, into.immutable ?? false);
    let items: Json[] = [];
    let loaded = 0;
    function* load(): Work<void> {
      yield* loadItems(transaction, target, items, into, (item) => `collect.into, item ${loaded + item}`);
      loaded += items.length;
      items = [];
    }
    for (const item of start(budget)) {
      if (item !== undefined && items.push(item) < stepsPerYield) continue;
      yield* load();
      yield;
    }
    yield* load();
    return { result: count(transaction.read(target).size), revision: transaction.revisionOf(target) };
  }

  return runWrite(call, transaction, { work, names: () => [into.name], release: () => reading.release() });
}
