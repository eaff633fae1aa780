import { waitMsOf } from '../../commands/index.js';
import type { Respond } from '../../engine/backend.js';
import { ManymapError } from '../../protocol/errors.js';
import type { Limits } from '../../protocol/limits.js';
import type { Reply } from '../../protocol/reply.js';
import type { Rights } from '../../protocol/rights.js';
import { Deque } from '../deque.js';
import { commandOf, type Owner, type RequestStream, repeatability, type ShardWork } from '../owner.js';

/** What a queue needs to know of the cluster. */
export interface ShardLocator {
  readonly limits: Limits;
  /** Undefined if the shard may have an owner soon; an error if there is no use in waiting. */
  ownerOf(shard: number): Owner | ManymapError | undefined;
  /** Calls back once, soon, when the answer of `ownerOf` may be another. */
  whenWorthRetrying(callback: () => void): void;
  /** The database's clock, in which a deadline is told to another node. It may step. */
  databaseMs(): number;
  /** A steady clock, for durations. */
  elapsedMs(): number;
}

/** Neighbours in a queue that share a tag may take effect in any order. */
export type ParallelTag = object;

interface QueuedRequest {
  readonly shard: number;
  work: ShardWork;
  readonly tag: ParallelTag | undefined;
  readonly respond: Respond;
  /** When its search for an owner began. */
  sinceMs: number;
  /** Its place among those sent. */
  sequence: number;
  /** Why the last attempt came to nothing. */
  failure?: { readonly error: ManymapError; readonly mayHaveRun: boolean };
}

/** Work that has no one owner. It calls `done` once it has taken effect. */
interface QueuedTask {
  readonly start: (done: () => void) => void;
  readonly tag: ParallelTag | undefined;
}

const several = Symbol('several');
const overtaking: ParallelTag = {};

/**
 * Keeps one session's work in order on its way to the owners.
 *
 * Work goes out without waiting as long as everything unanswered went to the same owner, whose stream keeps
 * the order. Work for another owner waits for those answers. After a failed attempt nothing more goes out
 * until all that is in flight has come back; then whatever can be sent again without breaking the order
 * returns to the front of the queue.
 */
export class RequestQueue {
  private readonly queue = new Deque<QueuedRequest | QueuedTask>();
  private readonly streams = new Map<Owner, RequestStream>();
  private failedAttempts: QueuedRequest[] = [];
  private inFlight = 0;
  /** What everything in flight has in common. */
  private sharedOwner: Owner | typeof several | undefined;
  private sharedTag: ParallelTag | typeof several | undefined;
  private sent = 0;
  /** The latest request that is over and may have taken effect. */
  private lastRun = 0;
  /** `probing` sends one request at a time, so that a long queue is not declined again and again. */
  private flow: 'free' | 'paused' | 'probing' = 'free';
  private advancing = false;
  private closed = false;

  constructor(
    private readonly locator: ShardLocator,
    private rights: Rights,
  ) {}

  send(shard: number, work: ShardWork, respond: Respond, tag?: ParallelTag): void {
    this.queue.push({ shard, work, tag, respond, sinceMs: this.locator.elapsedMs(), sequence: 0 });
    this.advance();
  }

  /** Sends work at once, past whatever is ahead of it. What is given later still waits for it. */
  overtake(shard: number, work: ShardWork, respond: Respond): void {
    if (this.inFlight === 0 && this.queue.first === undefined) {
      this.send(shard, work, respond);
      return;
    }
    const bypass = new RequestQueue(this.locator, this.rights);
    const answered = new Promise<void>((resolve) =>
      bypass.send(shard, work, (reply) => {
        respond(reply);
        resolve();
      }),
    );
    bypass.close();
    this.perform((done) => void answered.then(done), overtaking);
  }

  perform(start: QueuedTask['start'], tag?: ParallelTag): void {
    this.queue.push({ start, tag });
    this.advance();
  }

  setRights(rights: Rights): void {
    this.rights = rights;
    for (const stream of this.streams.values()) stream.setRights(rights);
  }

  /** What was given before still runs, as it would on a single server, but no lock is waited for. */
  close(): void {
    this.closed = true;
    this.advance();
  }

  private advance(): void {
    if (this.advancing) return;
    this.advancing = true;
    for (;;) {
      if (this.failedAttempts.length > 0 && this.inFlight === 0) this.retryOrFail();
      const next = this.queue.first;
      if (next === undefined || this.failedAttempts.length > 0 || this.flow === 'paused') break;
      if (!('start' in next ? this.startTask(next) : this.startRequest(next))) break;
    }
    this.advancing = false;
    if (this.closed && this.queue.first === undefined) {
      const streams = [...this.streams.values()];
      this.streams.clear();
      for (const stream of streams) stream.close();
    }
  }

  /** Counts work as in flight, if it may go now. */
  private admit(owner: Owner | typeof several, tag: ParallelTag | undefined): boolean {
    if (this.inFlight === 0) {
      this.sharedOwner = owner;
      this.sharedTag = tag ?? several;
    } else {
      const sameOwner = owner === this.sharedOwner && owner !== several;
      const sameTag = tag === this.sharedTag;
      if (this.flow === 'probing' || !(sameOwner || sameTag)) return false;
      if (!sameOwner) this.sharedOwner = several;
      if (!sameTag) this.sharedTag = several;
    }
    this.inFlight++;
    return true;
  }

  private startTask(task: QueuedTask): boolean {
    if (!this.admit(several, task.tag)) return false;
    this.queue.shift();
    task.start(() => {
      this.inFlight--;
      this.advance();
    });
    return true;
  }

  private startRequest(request: QueuedRequest): boolean {
    const owner = this.locator.ownerOf(request.shard);
    if (owner instanceof ManymapError || (owner === undefined && this.isOverdue(request))) {
      this.queue.shift();
      request.respond({
        error: owner ?? request.failure?.error ?? this.ownerless(request, 'it has no owner'),
      });
      return true;
    }
    if (owner === undefined) {
      this.pause();
      return false;
    }
    const follows = this.inFlight > 0;
    if (!this.admit(owner, request.tag)) return false;
    this.queue.shift();
    this.dispatch(request, owner, follows);
    return true;
  }

  private dispatch(request: QueuedRequest, owner: Owner, follows: boolean): void {
    const sentMs = this.locator.elapsedMs();
    let parked = false;
    request.sequence = ++this.sent;

    const finish = (reply?: Reply): void => {
      if (!parked) {
        this.inFlight--;
        this.lastRun = Math.max(this.lastRun, request.sequence);
        if (this.flow === 'probing') this.flow = 'free';
      }
      if (reply !== undefined) request.respond(reply);
      this.advance();
    };
    const fail = (error: ManymapError, mayHaveRun: boolean): void => {
      request.failure = { error, mayHaveRun };
      if (parked) {
        request.sinceMs = this.locator.elapsedMs();
        const command = commandOf(request.work);
        const waitMs = Math.max(Math.round(waitMsOf(command) - (request.sinceMs - sentMs)), 0);
        request.work = { ...request.work, type: 'execute', command: { ...command, waitMs } };
        if (this.closed) request.respond({ error });
        else this.queue.push(request);
      } else {
        this.inFlight--;
        this.failedAttempts.push(request);
      }
      this.advance();
    };

    this.streamTo(owner).run({
      shard: request.shard,
      work: request.work,
      follows,
      deadlineMs: this.locator.databaseMs() + this.locator.limits.forwardTimeoutMs,
      answer(reply) {
        if (reply.error?.code === 'unavailable' && repeatability(request.work) !== 'never')
          fail(reply.error, true);
        else finish(reply);
      },
      decline: (reason) => fail(this.ownerless(request, reason), false),
      park() {
        finish();
        parked = true;
      },
    });
  }

  /**
   * A request that may have run is sent again only if nothing behind it can have changed anything or been
   * answered. Otherwise its second run could be its first, and come after theirs.
   */
  private retryOrFail(): void {
    const lastFirst = this.failedAttempts.sort((left, right) => right.sequence - left.sequence);
    const failed: QueuedRequest[] = [];
    let overtaken = false;
    this.failedAttempts = [];
    for (const request of lastFirst) {
      const mayHaveRun = request.failure?.mayHaveRun;
      if (this.isOverdue(request) || (mayHaveRun && (overtaken || request.sequence < this.lastRun)))
        failed.push(request);
      else this.queue.unshift(request);
      if (mayHaveRun && repeatability(request.work) === 'keyed') overtaken = true;
    }
    if (failed.length < lastFirst.length) this.pause();
    for (const { respond, failure } of failed.reverse()) if (failure) respond({ error: failure.error });
  }

  private pause(): void {
    this.flow = 'paused';
    this.locator.whenWorthRetrying(() => {
      this.flow = 'probing';
      this.advance();
    });
  }

  private isOverdue(request: QueuedRequest): boolean {
    return this.locator.elapsedMs() - request.sinceMs > this.locator.limits.ownerWaitMs;
  }

  private ownerless({ shard }: QueuedRequest, reason: string): ManymapError {
    const { ownerWaitMs } = this.locator.limits;
    return new ManymapError(
      'unavailable',
      `shard ${shard} was not served within the limit ownerWaitMs (${ownerWaitMs}): ${reason}; try again`,
    );
  }

  private streamTo(owner: Owner): RequestStream {
    let stream = this.streams.get(owner);
    if (stream === undefined) {
      for (const known of this.streams.keys()) if (known.closed) this.streams.delete(known);
      stream = owner.openStream(this.rights);
      this.streams.set(owner, stream);
    }
    return stream;
  }
}
