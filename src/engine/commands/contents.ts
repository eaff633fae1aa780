import { flag, isWork, type Outcome } from '../../collections/handler.js';
import type { Work } from '../../collections/work.js';
import { mayNameOthers, reachOf } from '../../commands/reach.js';
import type { Bytes } from '../../protocol/bytes.js';
import { scannedListOf } from '../../protocol/commands/scanned-list.js';
import { isJsonObject, type Json } from '../../protocol/json.js';
import type { Reply, Success } from '../../protocol/reply.js';
import type { Rights } from '../../protocol/rights.js';
import { valueGuardFor } from '../access/authorize.js';
import type { Catalogue, Structure } from '../catalogue.js';
import type { Locks } from '../coordination/locks.js';
import type { Call, Command, Pending } from '../dispatch/call.js';
import { expectationOf } from '../dispatch/expectation.js';
import { checkWrite } from '../dispatch/guards.js';
import {
  type Operation,
  structureOf,
  type Variant,
  variantOf,
  type WriteVariant,
} from '../dispatch/operations.js';
import type { LiveViews } from '../live/live-views.js';
import type { ReadResult } from '../read/long-read.js';
import type { Reader } from '../read/reader.js';
import type { Executor, Write } from '../write/executor.js';
import type { Transaction } from '../write/transaction.js';
import { asOneWrite } from './each.js';

/** Runs commands on the contents of one structure, alone or for a batch or pipeline. */
export class Contents {
  constructor(
    private readonly catalogue: Catalogue,
    private readonly locks: Locks,
    private readonly views: Pick<LiveViews, 'isWatched'>,
    private readonly reader: Reader,
    private readonly executor: Executor,
  ) {}

  runAlone(call: Call, operation: Operation): Pending {
    const { command } = call;
    const { structure, variant } = resolve(this.catalogue, operation, command);
    if (variant.type === 'write')
      return this.executor.runAlone(call, this.writeOf(call.caller.rights, structure, variant, command));
    const seen = mayNameOthers(command.op) ? undefined : structure.lastCommit;
    return this.reader.deliver(call, this.reader.read(call.caller.rights, structure, variant, command), seen);
  }

  /** Makes a read, or says what a write would do as a commit of its own. */
  start(rights: Rights, operation: Operation, command: Command): ReadResult | Write {
    const page = this.reader.paging.later(rights, command);
    if (page !== undefined) return page;
    const { structure, variant } = resolve(this.catalogue, operation, command);
    if (variant.type === 'write') return this.writeOf(rights, structure, variant, command);
    return this.reader.read(rights, structure, variant, command);
  }

  /** Some of the commands that an `each` stands for, as in `asOneWrite`; undefined if they must run singly. */
  startTogether(operation: Operation, commands: readonly Command[], results: Reply[]): Write | undefined {
    const { structure, variant } = resolve(this.catalogue, operation, commands[0]);
    if (variant.type !== 'write' || this.views.isWatched(structure)) return undefined;
    checkWrite(this.locks, structure, commands[0]);
    return asOneWrite(structure, variant, commands, results);
  }

  private writeOf(rights: Rights, structure: Structure, variant: WriteVariant, command: Command): Write {
    return {
      prepare: (transaction) => {
        const change = this.prepare(rights, transaction, structure, variant, command);
        return () => replyAfter(change(), transaction, structure);
      },
      names: () => reachOf(command).names,
      itemCount: () => itemCountOf(command),
    };
  }

  /** Checks a write's fields and then its guards, and returns the function that makes it. */
  prepare(
    rights: Rights,
    transaction: Transaction,
    structure: Structure,
    variant: WriteVariant,
    command: Command,
  ): () => Outcome {
    const plan = variant.handler?.(transaction.read(structure), command, transaction);
    const tested = expectationOf(command, transaction.limits);
    checkWrite(this.locks, structure, command);
    if (plan === undefined) return () => tested(flag(transaction.clear(structure)));
    const guard = valueGuardFor(rights, command, structure.collection.definition);
    const mode = variant.declaration.removes ? 'removing' : 'growing';
    return () => tested(transaction.write(structure, plan, mode, guard));
  }
}

/** Finds what an unchecked command is for, and checks it against the declaration for that kind. */
export function resolve(
  structures: Pick<Catalogue, 'find'>,
  operation: Operation,
  command: Command,
): { structure: Structure; variant: Variant } {
  const structure = structureOf(structures, command);
  const variant = variantOf(operation, structure);
  variant.check(command);
  return { structure, variant };
}

/** The length of the longest list among an unchecked command's fields. */
export function itemCountOf(command: Json): number {
  if (!isJsonObject(command)) return 1;
  const list = scannedListOf(command);
  const fields = list === undefined ? Object.values(command) : [];
  return fields.reduce(
    (most: number, field) => Math.max(most, Array.isArray(field) ? field.length : 0),
    list?.length ?? 1,
  );
}

function replyAfter(
  outcome: Outcome,
  transaction: Transaction,
  structure: Structure,
): Success | Work<Success> {
  if (!isWork(outcome)) return { result: outcome, revision: transaction.revisionOf(structure) };
  return replyAfterWork(outcome, transaction, structure);
}

function* replyAfterWork(work: Work<Bytes>, transaction: Transaction, structure: Structure): Work<Success> {
  return { result: yield* work, revision: transaction.revisionOf(structure) };
}
