import { stepsPerYield, walkedPerStep } from '../../collections/work.js';
import { checkCommandCount, commandCountOf, mayNameOthers, reachOf } from '../../commands/reach.js';
import { lengthOf } from '../../protocol/bytes.js';
import { invalid } from '../../protocol/errors.js';
import { isJsonObject, type Json } from '../../protocol/json.js';
import { pastLimit } from '../../protocol/limits.js';
import type { Reply, Success } from '../../protocol/reply.js';
import { isUnrestricted } from '../../protocol/rights.js';
import { allowsOutright } from '../access/authorize.js';
import type { Jobs } from '../background/jobs.js';
import type { Idempotency } from '../coordination/idempotency.js';
import type { Admission } from '../dispatch/admission.js';
import type { CallOf, Command, Pending } from '../dispatch/call.js';
import { asCommand, innerOperation, operations } from '../dispatch/operations.js';
import { checkReplySize, mayBeStored, type Replies } from '../dispatch/replies.js';
import type { CommitGroup } from '../persistence/journal.js';
import { LongRead } from '../read/long-read.js';
import type { Reader } from '../read/reader.js';
import type { Resources } from '../resources.js';
import type { Executor, Write } from '../write/executor.js';
import type { Contents } from './contents.js';
import { expandEach, repliesInEach, replyToEach } from './each.js';
import { isUnfinished, PipelineReplies, recalledReplies } from './pipeline-replies.js';

/** What a pipeline may do before others get a turn. */
const turnSteps = 64 * stepsPerYield;
const turnMs = 5;
/** Each pause journals all the replies so far, so a turn is as long again for each of these that the last one did. */
const savedBytesPerTurn = 2 ** 20;

export interface PipelineParts {
  readonly resources: Resources;
  readonly idempotency: Idempotency;
  readonly admission: Admission;
  readonly jobs: Jobs;
  readonly replies: Replies;
  readonly reader: Reader;
  readonly executor: Executor;
  readonly contents: Contents;
}

/** A pipeline's course. It yields whatever it has to wait for. */
type Course = Generator<Promise<unknown>, void, void>;

/**
 * Runs each command alone, and answers them together. Under an idempotency key, the replies to the writes so far
 * are journalled whenever it stops, in the same append as those writes. So a repeat, even after a crash, gets
 * the replies of the writes that were made, and runs only the other writes and the reads.
 */
export class Pipeline {
  private readonly replies: PipelineReplies;
  private readonly recalled: readonly Reply[];
  /** The replies so far within the command at hand, if that has `each`. */
  private eachReplies: Reply[] | undefined = undefined;
  private unsaved = false;
  private savedBytes = 0;
  /** The last commit that it has made or seen. */
  private seen: CommitGroup;
  private walked = 0;
  private turn = { endMs: 0, lastStep: 0, firstWalked: 0 };

  /** `earlier` is what was remembered under its key, if this is a repeat. */
  constructor(
    private readonly parts: PipelineParts,
    private call: CallOf<'pipeline'>,
    earlier: Success | undefined,
  ) {
    this.replies = new PipelineReplies(
      call.command.commands,
      parts.resources,
      (bytes) => call.keyed && parts.idempotency.requireRoomFor(call.keyed, bytes),
    );
    this.recalled = earlier === undefined ? [] : recalledReplies(earlier);
    this.seen = parts.replies.newest;
  }

  run(): Pending {
    const { resources, reader } = this.parts;
    const { commands } = this.call.command;
    checkCommandCount(commands, resources.limits);
    // Once its writes are made, a pipeline must not be refused as a whole.
    reader.requireRoom(this.call.caller.rights);
    resources.counts.commands += commandCountOf(commands) - 1;
    this.startTurn();
    const course = this.runAll();
    const first = course.next();
    if (first.done) return undefined;
    this.call = mayBeStored(this.call);
    return this.resume(course, first.value);
  }

  private async resume(course: Course, first: Promise<unknown>): Promise<void> {
    const { jobs, admission, resources } = this.parts;
    const { caller, command } = this.call;
    const sinceMs = resources.clock.nowMs();
    let stop: { readonly reason: unknown } | undefined;
    const untrack = jobs.track((reason) => {
      stop = { reason };
    });
    try {
      for (let wait: Promise<unknown> | undefined = first; wait !== undefined; ) {
        const { heldBytes } = this.replies;
        caller.pendingBytes += heldBytes;
        await wait;
        caller.pendingBytes -= heldBytes;
        if (stop !== undefined) throw stop.reason;
        wait = admission.admit(caller.rights, command, sinceMs);
        this.startTurn();
        wait ??= course.next().value ?? undefined;
      }
    } catch (error) {
      this.giveUp(error);
    } finally {
      untrack();
    }
  }

  private *runAll(): Course {
    const { replies } = this;
    for (const inner of this.call.command.commands) {
      if (this.isTurnOver()) yield this.pause();
      const writes = isJsonObject(inner) && operations.get(inner.op)?.writes === true;
      const recalled = writes ? this.recalled[replies.remembered.length] : undefined;
      // A repeat that is refused a reply must not overwrite it.
      const add = (reply: Reply | LongRead, remembered = reply): void => {
        replies.add(reply, writes ? (remembered as Reply) : undefined);
        this.unsaved ||= writes && remembered !== recalled;
      };
      try {
        const command = this.admit(inner);
        if (writes && recalled === undefined) this.parts.admission.requireSpaceFor(command);
        if (command.each !== undefined && (recalled === undefined || isUnfinished(recalled))) {
          add(yield* this.runEach(command, recalled));
        } else if (recalled !== undefined) {
          add(recalled);
        } else {
          const pending = this.runOne(command, add);
          if (pending !== undefined) yield pending;
        }
      } catch (error) {
        add({ error: this.parts.resources.explain(error) }, recalled);
      }
    }
    this.answer();
  }

  private admit(inner: Json): Command {
    const { rights } = this.call.caller;
    const command = asCommand(inner);
    if (isUnrestricted(rights) && !mayNameOthers(command.op)) return command;
    const reach = reachOf(command);
    this.parts.admission.authorize(rights, command, reach);
    if (reach.names.length > 1 && operations.has(command.op))
      throw invalid('a command with from cannot stand in a pipeline; send it alone');
    return command;
  }

  private runOne(command: Command, add: (reply: Reply | LongRead) => void): Pending {
    const { resources, contents } = this.parts;
    const { limits, meter } = resources;
    const { rights } = this.call.caller;
    if (this.walked + meter.effort.walked - this.turn.firstWalked > limits.maxQueryWork * walkedPerStep)
      throw pastLimit('the work of this pipeline', 'maxQueryWork', limits, 'send this command alone');
    const result = contents.start(rights, innerOperation(command, 'pipeline'), command);
    if ('prepare' in result) return this.write(result, add);
    if (!(result instanceof LongRead)) this.replies.count(lengthOf(result.result));
    return void add(result);
  }

  private write(write: Write, add: (reply: Reply) => void): Pending {
    const { resources, executor } = this.parts;
    let isLong = false;
    const pending = executor.run(write, {
      check: (reply) => this.replies.countWrite(lengthOf(checkReplySize(reply, resources.limits).result)),
      committed: (reply) => {
        add(reply);
        if (isLong) this.save();
      },
      failed: (error) => add({ error: resources.explain(error) }),
    });
    isLong = pending !== undefined;
    if (isLong) this.endTurn();
    return pending;
  }

  /** A repeat may find that only the first of them were made. */
  private *runEach(
    command: Command,
    recalled: Success | undefined,
  ): Generator<Promise<unknown>, Success, void> {
    innerOperation(command, 'pipeline');
    const commands = expandEach(command);
    const reach = reachOf(command);
    const done = recalled === undefined ? [] : repliesInEach(recalled);
    const add = (reply: Reply | LongRead): void => void done.push(reply as Reply);
    for (let together = true; done.length < commands.length; ) {
      if (done.length > 0 && this.isTurnOver()) {
        this.eachReplies = done;
        this.unsaved = true;
        yield this.pause();
        this.eachReplies = undefined;
      }
      try {
        this.parts.admission.requireSpaceFor(command);
        // A narrowed grant may allow some of them and not others.
        together &&= allowsOutright(this.call.caller.rights, reach) && this.runTogether(commands, done);
        // A declaration has `each` only if its command is never long.
        if (!together) this.runOne(this.admit(commands[done.length]), add);
      } catch (error) {
        add({ error: this.parts.resources.explain(error) });
      }
    }
    return replyToEach(done);
  }

  /** Returns whether it made some of the commands that have no reply in `done`. */
  private runTogether(commands: readonly Command[], done: Reply[]): boolean {
    const { contents, executor } = this.parts;
    const { length } = done;
    const undo = (): void => void done.splice(length);
    try {
      const write = contents.startTogether(innerOperation(commands[0], 'pipeline'), commands, done);
      if (write === undefined) return false;
      const check = (): void => {
        let sizeBytes = 0;
        for (let at = length; at < done.length; at++) sizeBytes += lengthOf((done[at] as Success).result);
        this.replies.countWrite(sizeBytes);
      };
      executor.run(write, { check, committed() {}, failed: undo });
    } catch {
      // Each command will meet the same fault, and get it as its own reply.
    }
    return done.length > length;
  }

  private startTurn(): void {
    const { clock, meter } = this.parts.resources;
    const { steps, walked } = meter.effort;
    const turns = 1 + this.savedBytes / savedBytesPerTurn;
    this.turn = {
      endMs: clock.elapsedMs() + turnMs * turns,
      lastStep: steps + walked / walkedPerStep + turnSteps * turns,
      firstWalked: walked,
    };
  }

  private isTurnOver(): boolean {
    const { clock, meter } = this.parts.resources;
    const { steps, walked } = meter.effort;
    return steps + walked / walkedPerStep > this.turn.lastStep || clock.elapsedMs() > this.turn.endMs;
  }

  private endTurn(): void {
    this.walked += this.parts.resources.meter.effort.walked - this.turn.firstWalked;
    this.save();
  }

  private pause(): Promise<void> {
    this.endTurn();
    return new Promise((resolve) => this.parts.resources.clock.defer(resolve));
  }

  /** `whole` is the pipeline's reply, if that is just what is to be remembered. */
  private save(whole?: Success): void {
    const { call, replies, eachReplies, parts } = this;
    this.savedBytes = 0;
    // A store that takes no writes lets a repeat through, but that has then made none.
    if (this.unsaved && call.keyed !== undefined && parts.admission.phase.type !== 'readOnly') {
      const saved = whole ?? replies.ofWrites(eachReplies && replyToEach(eachReplies));
      parts.replies.remember(call, saved);
      this.savedBytes = lengthOf(saved.result);
    }
    this.unsaved = false;
    this.seen = parts.replies.newest;
  }

  private answer(): void {
    const { replies } = this;
    const whole = replies.whole();
    this.save(replies.remembersAll ? (whole as Success) : undefined);
    if (whole instanceof LongRead) this.parts.reader.finish(mayBeStored(this.call), whole, this.seen);
    else this.parts.replies.answer(this.call, whole, this.seen);
  }

  /** The engine stopped or failed midway. With a key the pipeline can be repeated; without, it says how far it came. */
  private giveUp(error: unknown): void {
    const { call, replies, eachReplies, parts } = this;
    const failure = { error: parts.resources.explain(error) };
    replies.abandon(failure, eachReplies);
    if (call.keyed === undefined) parts.replies.answer(call, replies.whole() as Success, this.seen);
    else parts.replies.refuse(call.respond, failure.error);
  }
}
