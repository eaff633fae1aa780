import { flag, flagOf } from '../../collections/handler.js';
import type { generalCommands } from '../../commands/general.js';
import { define, sameDefinition } from '../../kinds/definition.js';
import type { Definition, Description } from '../../kinds/registry.js';
import { bytesOf } from '../../protocol/bytes.js';
import type { Check, FieldsOf } from '../../protocol/commands/declaration.js';
import { ManymapError, quote } from '../../protocol/errors.js';
import { trueBytes } from '../../protocol/reply.js';
import { mayTouch } from '../../protocol/rights.js';
import type { Structure } from '../catalogue.js';
import { acknowledge, type Call } from '../dispatch/call.js';
import { checkLocked, checkRead, checkWrite } from '../dispatch/guards.js';
import { recordTypes } from '../persistence/records.js';
import { Budget } from '../query/budget.js';
import { sorted } from '../query/sort.js';
import { type Stream, StreamItems } from '../query/stream.js';
import { firstPage } from '../read/paging.js';
import { begin, deliver, Reading } from '../read/reading.js';
import type { State } from '../state.js';
import { conclude } from '../write/executor.js';
import { Transaction } from '../write/transaction.js';
import { atRevision } from './contents.js';

export type CallOf<Op extends keyof typeof generalCommands> = Call<FieldsOf<(typeof generalCommands)[Op]>>;

/** Throws `conflict` unless the structure is what `definition` says. */
export function requireDefinition({ name, collection }: Structure, definition: Definition): void {
  if (sameDefinition(collection.definition, definition)) return;
  const { kind, options } = collection.definition;
  throw new ManymapError(
    'conflict',
    `${quote(name)} exists as a ${kind} with the options ${JSON.stringify(options)}; drop it first, or use another name`,
  );
}

/** Finding the same structure is no write, so it is answered even while that is locked or immutable. */
export function create(call: CallOf<'create'>): undefined {
  const { state, command } = call;
  const definition = define(command.kind, command.options);
  const existing = state.catalogue.find(command.name);
  checkRead(state, existing, command);
  if (existing !== undefined) {
    requireDefinition(existing, definition);
    return acknowledge(call, { result: flag(false), revision: existing.revision });
  }
  const transaction = new Transaction(state);
  const structure = transaction.create(command.name, definition, false);
  return conclude(call, transaction, { result: trueBytes, revision: transaction.revisionOf(structure) });
}

export function drop(call: CallOf<'drop'>): undefined {
  const { state, command } = call;
  const { catalogue, journal } = state;
  const structure = catalogue.find(command.name);
  const reply = { result: flag(structure !== undefined) };
  if (structure === undefined) {
    checkRead(state, structure, command);
    return acknowledge(call, reply);
  }
  checkLocked(state, structure, command);
  journal.records.record(recordTypes.drop, structure.name, []);
  structure.group = journal.commit();
  state.resources.counts.commits++;
  state.expiry.forget(structure);
  catalogue.drop(structure);
  state.views.dropped(structure);
  state.locks.failWaiters(structure, new ManymapError('not_found', `${quote(structure.name)} was dropped`));
  return acknowledge(call, reply);
}

export function copy(call: CallOf<'copy'>, source: Structure): undefined {
  const { state, command } = call;
  const existing = state.catalogue.find(command.to);
  if (existing === undefined) checkRead(state, existing, command);
  else if (command.replace) checkWrite(state, existing, command);
  else throw new ManymapError('conflict', `${quote(command.to)} exists; pass replace to swap the copy in`);
  const transaction = new Transaction(state);
  const target = transaction.copy(source, command.to, command.immutable ?? false);
  return conclude(call, transaction, { result: trueBytes, revision: transaction.revisionOf(target) });
}

export function equals(call: CallOf<'equals'>, structure: Structure): undefined {
  const { state, command } = call;
  const other = state.catalogue.require(command.other);
  checkRead(state, structure, command);
  const reading = new Reading(state);
  const work = flagOf(reading.source(structure.name).equals(reading.source(other.name)));
  return deliver(call, begin(atRevision(work, structure.revision), reading), state.journal.newest);
}

export function describe(call: CallOf<'describe'>, structure: Structure): undefined {
  checkRead(call.state, structure, call.command);
  const result = bytesOf(JSON.stringify(descriptionOf(call.state, structure)));
  return deliver(call, { result, revision: structure.revision }, structure.group);
}

/** About what a description takes on the heap. */
const descriptionBytes = 128;

export function list(call: CallOf<'list'>, check: Check): undefined {
  const { state, command } = call;
  const { rights } = call.caller;
  const descriptions: Description[] = [];
  for (const structure of state.catalogue.all()) {
    const { name } = structure;
    const listed =
      name.startsWith(command.prefix ?? '') && name > (command.after ?? '') && mayTouch(rights, name);
    if (listed) descriptions.push(descriptionOf(state, structure));
  }
  const reading = new Reading(state);
  const budget = reading.keep(new Budget(state.resources));
  const byName = function* (): Stream {
    budget.hold(descriptions.length * descriptionBytes);
    yield* yield* sorted(descriptions, (left, right) => (left.name < right.name ? -1 : 1));
  };
  const request = { state, rights, command, check, revision: undefined, reading };
  return deliver(call, firstPage(request, new StreamItems(byName())), state.journal.newest);
}

function descriptionOf(state: State, structure: Structure): Description {
  const { name, collection, immutable } = structure;
  const { size, arena, definition } = collection;
  return {
    name,
    ...(definition as Definition),
    size,
    bytes: arena.sizeBytes,
    immutable,
    locked: state.locks.isLocked(structure),
  };
}
