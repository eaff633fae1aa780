import { flag, flagOf } from '../../collections/handler.js';
import { define, sameDefinition } from '../../kinds/definition.js';
import type { Definition, Description } from '../../kinds/registry.js';
import { bytesOf } from '../../protocol/bytes.js';
import type { Check } from '../../protocol/commands/declaration.js';
import { ManymapError, quote } from '../../protocol/errors.js';
import { type Success, trueBytes } from '../../protocol/reply.js';
import type { Rights } from '../../protocol/rights.js';
import { sightOf } from '../access/authorize.js';
import type { Catalogue, Structure } from '../catalogue.js';
import type { Locks } from '../coordination/locks.js';
import type { Call, CallOf, Pending } from '../dispatch/call.js';
import { checkLocked, checkRead, checkWrite } from '../dispatch/guards.js';
import { Budget } from '../query/budget.js';
import { sorted } from '../query/merge-sort.js';
import { type Stream, StreamItems } from '../query/stream.js';
import { atRevision, beginRead } from '../read/long-read.js';
import type { Reader } from '../read/reader.js';
import type { Resources } from '../resources.js';
import type { Executor } from '../write/executor.js';
import type { Transaction } from '../write/transaction.js';

/** Throws `conflict` unless the structure is what `definition` says. */
export function requireDefinition({ name, collection }: Structure, definition: Definition): void {
  if (sameDefinition(collection.definition, definition)) return;
  const { kind, options } = collection.definition;
  throw new ManymapError(
    'conflict',
    `${quote(name)} exists as a ${kind} with the options ${JSON.stringify(options)}; drop it first, or use another name`,
  );
}

type SeenDescription = Omit<Description, 'size' | 'bytes'>;

/** About what a description takes on the heap. */
const descriptionBytes = 128;

/** The commands on whole structures. */
export class StructureCommands {
  constructor(
    private readonly resources: Resources,
    private readonly catalogue: Catalogue,
    private readonly locks: Locks,
    private readonly reader: Reader,
    private readonly executor: Executor,
  ) {}

  /** Finding the same structure is no write, so it is answered even while that is locked or immutable. */
  create(call: CallOf<'create'>): Pending {
    const { command } = call;
    const definition = define(command.kind, command.options);
    const existing = this.catalogue.find(command.name);
    checkRead(this.locks, existing, command);
    if (existing !== undefined) requireDefinition(existing, definition);
    return this.commit(call, (transaction) => {
      const structure = existing ?? transaction.create(command.name, definition, false);
      return { result: flag(existing === undefined), revision: transaction.revisionOf(structure) };
    });
  }

  drop(call: CallOf<'drop'>): Pending {
    const structure = this.catalogue.find(call.command.name);
    checkLocked(this.locks, structure, call.command);
    return this.commit(call, (transaction) => {
      if (structure !== undefined) transaction.drop(structure);
      return { result: flag(structure !== undefined) };
    });
  }

  copy(call: CallOf<'copy'>, source: Structure): Pending {
    const { command } = call;
    const existing = this.catalogue.find(command.to);
    if (existing === undefined) checkRead(this.locks, existing, command);
    else if (command.replace) checkWrite(this.locks, existing, command);
    else throw new ManymapError('conflict', `${quote(command.to)} exists; pass replace to swap the copy in`);
    return this.commit(call, (transaction) => {
      const target = transaction.copy(source, command.to, command.immutable ?? false);
      return { result: trueBytes, revision: transaction.revisionOf(target) };
    });
  }

  equals(call: CallOf<'equals'>, structure: Structure): undefined {
    const other = this.catalogue.require(call.command.other);
    checkRead(this.locks, structure, call.command);
    const result = this.reader.withContext((context) => {
      const work = flagOf(context.source(structure.name).equals(context.source(other.name)));
      return beginRead(atRevision(work, structure.revision), context);
    });
    return this.reader.deliver(call, result);
  }

  describe(call: CallOf<'describe'>, structure: Structure): undefined {
    checkRead(this.locks, structure, call.command);
    const result = bytesOf(JSON.stringify(this.descriptionOf(structure, call.caller.rights)));
    return this.reader.deliver(call, { result, revision: structure.revision }, structure.lastCommit);
  }

  list(call: CallOf<'list'>, check: Check): undefined {
    const { command } = call;
    const { rights } = call.caller;
    const descriptions: SeenDescription[] = [];
    for (const structure of this.catalogue.all()) {
      const { name } = structure;
      if (!name.startsWith(command.prefix ?? '') || name <= (command.after ?? '')) continue;
      const description = this.descriptionOf(structure, rights);
      if (description !== undefined) descriptions.push(description);
    }
    const result = this.reader.withContext((context) => {
      const budget = context.keep(new Budget(this.resources));
      const byName = function* (): Stream {
        budget.hold(descriptions.length * descriptionBytes);
        yield* yield* sorted(descriptions, (left, right) => (left.name < right.name ? -1 : 1));
      };
      return this.reader.paging.first(
        { rights, command, check, revision: undefined, context },
        new StreamItems(byName()),
      );
    });
    return this.reader.deliver(call, result);
  }

  /** None of these writes is long, so none has anything to latch. */
  private commit(call: Call<unknown>, change: (transaction: Transaction) => Success): Pending {
    return this.executor.runAlone(call, {
      prepare: (transaction) => () => change(transaction),
      names: () => [],
    });
  }

  /** Undefined if no grant covers the structure. */
  private descriptionOf(structure: Structure, rights: Rights): SeenDescription | undefined {
    const { name, collection, immutable } = structure;
    const { size, arena, definition } = collection;
    const sight = sightOf(rights, name, definition);
    if (sight === 'none') return undefined;
    const sizes = sight === 'all' && { size, bytes: arena.sizeBytes };
    const locked = this.locks.isLocked(structure);
    return { name, ...(definition as Definition), ...sizes, immutable, locked };
  }
}
