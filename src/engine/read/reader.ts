import type { Collection } from '../../collections/collection.js';
import { type Context, isWork, type Outcome } from '../../collections/handler.js';
import type { Items } from '../../collections/items.js';
import { Pager, replyBounds } from '../../collections/pager.js';
import type { Work } from '../../collections/work.js';
import type { Bytes } from '../../protocol/bytes.js';
import { type Limits, pastLimit } from '../../protocol/limits.js';
import type { Rights } from '../../protocol/rights.js';
import type { Jobs } from '../background/jobs.js';
import type { Catalogue, Structure } from '../catalogue.js';
import type { Locks } from '../coordination/locks.js';
import type { Call, Command } from '../dispatch/call.js';
import { expectationOf } from '../dispatch/expectation.js';
import { checkRead } from '../dispatch/guards.js';
import type { ReadVariant } from '../dispatch/operations.js';
import { checkReplySize, type Replies } from '../dispatch/replies.js';
import type { CommitGroup } from '../persistence/journal.js';
import type { Keeper } from '../query/incremental/relation.js';
import { itemsOf } from '../query/view-items.js';
import type { Resources } from '../resources.js';
import { atRevision, beginRead, LongRead, type ReadResult } from './long-read.js';
import type { Paging } from './paging.js';
import { ReadContext } from './read-context.js';

/** Runs reads, and gives their replies. */
export class Reader {
  constructor(
    private readonly resources: Resources,
    private readonly catalogue: Catalogue,
    private readonly locks: Locks,
    readonly paging: Paging,
    private readonly jobs: Jobs,
    private readonly replies: Replies,
  ) {}

  /** Releases the context if `read` throws. Otherwise that is for `read` to see to. */
  withContext<Result>(read: (context: ReadContext) => Result): Result {
    const context = new ReadContext(this.resources, this.catalogue);
    try {
      return read(context);
    } catch (error) {
      context.release();
      throw error;
    }
  }

  /** Reads the contents of one structure. The command has passed its variant's check. */
  read(rights: Rights, structure: Structure, variant: ReadVariant, command: Command): ReadResult {
    const { collection, revision } = structure;
    return this.withContext((context) => {
      if (variant.type === 'items' && command.expect === undefined) {
        const view = variant.handler(collection, command, context);
        checkRead(this.locks, structure, command);
        context.keep(collection.hold());
        return this.paging.first(
          { rights, command, check: variant.check, revision, context },
          itemsOf(view, collection, this.resources, context),
        );
      }
      const outcome = this.readWhole(structure, collection, variant, command, context);
      if (isWork(outcome)) {
        context.keep(collection.hold());
        return beginRead(atRevision(outcome, revision), context);
      }
      context.release();
      return checkReplySize({ result: outcome, revision }, context.limits);
    });
  }

  /** The whole result of a read, which is all of its items if it lists any. */
  readWhole(
    structure: Structure,
    collection: Collection,
    variant: ReadVariant,
    command: Command,
    context: Context & Keeper,
  ): Outcome {
    const read = variant.handler(collection, command, context);
    const tested = expectationOf(command, context.limits);
    checkRead(this.locks, structure, command);
    if (typeof read === 'function' && read.ifImmutable && structure.immutable)
      return tested(read.ifImmutable);
    return tested(
      typeof read === 'function'
        ? read(collection)
        : listAll(itemsOf(read, collection, this.resources, context), context.limits),
    );
  }

  /** Answers a read once it is done and `group`, which holds the last commit that it could see, is durable. */
  deliver(call: Call<unknown>, result: ReadResult, group = this.replies.newest): undefined {
    if (!(result instanceof LongRead)) return this.replies.answer(call, result, group);
    try {
      this.requireRoom(call.caller.rights);
    } catch (error) {
      result.release();
      throw error;
    }
    return this.finish(call, result, group);
  }

  requireRoom(rights: Rights): void {
    const { scheduler, limits, longCommandShare } = this.resources;
    longCommandShare.requireRoom(rights);
    if (scheduler.backlog < limits.maxLongCommands) return;
    throw pastLimit('one more long command', 'maxLongCommands', limits, 'retry later', 'overloaded');
  }

  /** As `deliver`, for a read that has been given room. It stops if its client leaves. */
  finish(call: Call<unknown>, read: LongRead, group: CommitGroup): undefined {
    const { caller } = call;
    // An eighth of a socket's queue, so that one client has only a few long reads under way.
    const allowance = Math.floor(this.resources.limits.maxQueueBytes / 8);
    caller.pendingBytes += allowance;
    const release = this.resources.longCommandShare.take(caller.rights);
    const stay = caller.onLeave(
      this.jobs.run('queued', read.work, (outcome) => {
        stay();
        release();
        caller.pendingBytes -= allowance;
        read.release();
        if ('error' in outcome) this.replies.refuse(call.respond, outcome.error, group);
        else this.replies.answer(call, outcome.value, group);
      }),
    );
  }
}

function* listAll(items: Items, limits: Limits): Work<Bytes> {
  return (yield* new Pager(items).page(
    replyBounds(limits, 'page it with limit, outside any batch and without expect'),
  )).items;
}
