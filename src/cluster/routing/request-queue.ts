import type { Respond } from '../../engine/backend.js';
import { ManymapError } from '../../protocol/errors.js';
import type { Limits } from '../../protocol/limits.js';
import type { Reply } from '../../protocol/reply.js';
import type { Rights } from '../../protocol/rights.js';
import { Queue } from '../deque.js';
import type { Lane, Owner, Work } from '../owner.js';
import { repeatability, waitMsOf, withWaitMs } from '../work.js';

/** What a line needs to know of the cluster. */
export interface Routes {
  readonly limits: Limits;
  /** Undefined if the shard may have an owner soon; an error if there is no use in waiting. */
  ownerOf(shard: number): Owner | ManymapError | undefined;
  /** Calls back once, soon, when the answer of `ownerOf` may be another. */
  whenWorthRetrying(callback: () => void): void;
  /** The database's clock, on which all nodes agree. */
  nowMs(): number;
}

/** Neighbours in a line that share a step may take effect in any order. */
export type Step = object;

interface Trip {
  readonly shard: number;
  work: Work;
  readonly step: Step | undefined;
  readonly respond: Respond;
  /** When its search for an owner began. */
  sinceMs: number;
  /** Its place among those sent. */
  serial: number;
  /** Why the last attempt came to nothing. */
  setback?: { readonly error: ManymapError; readonly mayHaveRun: boolean };
}

/** Work that has no one owner. It calls `done` once it has taken effect. */
interface Task {
  readonly start: (done: () => void) => void;
  readonly step: Step | undefined;
}

const several = Symbol('several');

/**
 * Keeps one session's work in order on its way to the owners.
 *
 * Work goes out without waiting as long as everything unanswered went to the same owner, whose lane keeps
 * the order. Work for another owner waits for those answers. After a setback nothing more goes out until
 * all that is under way has come back; then whatever can be sent again without breaking the order returns
 * to the front of the queue.
 */
export class Line {
  private readonly routes: Routes;
  private readonly rights: Rights;
  private readonly queue = new Queue<Trip | Task>();
  private readonly lanes = new Map<Owner, Lane>();
  private setbacks: Trip[] = [];
  private underWay = 0;
  /** What everything under way has in common. */
  private sharedOwner: Owner | typeof several | undefined;
  private sharedStep: Step | typeof several | undefined;
  private sent = 0;
  /** The latest trip that is over and may have taken effect. */
  private lastRun = 0;
  /** `probing` sends one trip at a time, so that a long queue is not bounced again and again. */
  private pace: 'free' | 'paused' | 'probing' = 'free';
  private advancing = false;
  private closed = false;

  constructor(routes: Routes, rights: Rights) {
    this.routes = routes;
    this.rights = rights;
  }

  send(shard: number, work: Work, respond: Respond, step?: Step): void {
    this.queue.push({ shard, work, step, respond, sinceMs: this.routes.nowMs(), serial: 0 });
    this.advance();
  }

  perform(start: Task['start'], step?: Step): void {
    this.queue.push({ start, step });
    this.advance();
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
      if (this.setbacks.length > 0 && this.underWay === 0) this.sortOutSetbacks();
      const next = this.queue.first;
      if (next === undefined || this.setbacks.length > 0 || this.pace === 'paused') break;
      if (!('start' in next ? this.startTask(next) : this.startTrip(next))) break;
    }
    this.advancing = false;
    if (this.closed && this.queue.first === undefined) {
      const lanes = [...this.lanes.values()];
      this.lanes.clear();
      for (const lane of lanes) lane.close();
    }
  }

  /** Counts work as under way, if it may go now. */
  private admit(owner: Owner | typeof several, step: Step | undefined): boolean {
    if (this.underWay === 0) {
      this.sharedOwner = owner;
      this.sharedStep = step ?? several;
    } else {
      const sameOwner = owner === this.sharedOwner && owner !== several;
      const sameStep = step === this.sharedStep;
      if (this.pace === 'probing' || !(sameOwner || sameStep)) return false;
      if (!sameOwner) this.sharedOwner = several;
      if (!sameStep) this.sharedStep = several;
    }
    this.underWay++;
    return true;
  }

  private startTask(task: Task): boolean {
    if (!this.admit(several, task.step)) return false;
    this.queue.shift();
    task.start(() => {
      this.underWay--;
      this.advance();
    });
    return true;
  }

  private startTrip(trip: Trip): boolean {
    const owner = this.routes.ownerOf(trip.shard);
    if (owner instanceof ManymapError || (owner === undefined && this.isOverdue(trip))) {
      this.queue.shift();
      trip.respond({ error: owner ?? trip.setback?.error ?? this.ownerless(trip, 'it has no owner') });
      return true;
    }
    if (owner === undefined) {
      this.pause();
      return false;
    }
    const follows = this.underWay > 0;
    if (!this.admit(owner, trip.step)) return false;
    this.queue.shift();
    this.dispatch(trip, owner, follows);
    return true;
  }

  private dispatch(trip: Trip, owner: Owner, follows: boolean): void {
    const sentMs = this.routes.nowMs();
    let aside = false;
    trip.serial = ++this.sent;

    const finish = (reply?: Reply): void => {
      if (!aside) {
        this.underWay--;
        this.lastRun = Math.max(this.lastRun, trip.serial);
        if (this.pace === 'probing') this.pace = 'free';
      }
      if (reply !== undefined) trip.respond(reply);
      this.advance();
    };
    const setBack = (error: ManymapError, mayHaveRun: boolean): void => {
      trip.setback = { error, mayHaveRun };
      if (aside) {
        trip.sinceMs = this.routes.nowMs();
        trip.work = withWaitMs(trip.work, waitMsOf(trip.work) - (trip.sinceMs - sentMs));
        if (this.closed) trip.respond({ error });
        else this.queue.push(trip);
      } else {
        this.underWay--;
        this.setbacks.push(trip);
      }
      this.advance();
    };

    this.laneTo(owner).run({
      shard: trip.shard,
      work: trip.work,
      follows,
      deadlineMs: sentMs + this.routes.limits.forwardTimeoutMs,
      answer(reply) {
        if (reply.error?.code === 'unavailable' && repeatability(trip.work) !== 'never')
          setBack(reply.error, true);
        else finish(reply);
      },
      bounce: (reason) => setBack(this.ownerless(trip, reason), false),
      stepAside() {
        finish();
        aside = true;
      },
    });
  }

  /**
   * A trip that may have run is sent again only if nothing behind it can have changed anything or been
   * answered. Otherwise its second run could be its first, and come after theirs.
   */
  private sortOutSetbacks(): void {
    const lastFirst = this.setbacks.sort((left, right) => right.serial - left.serial);
    const failed: Trip[] = [];
    let overtaken = false;
    this.setbacks = [];
    for (const trip of lastFirst) {
      const mayHaveRun = trip.setback?.mayHaveRun;
      if (this.isOverdue(trip) || (mayHaveRun && (overtaken || trip.serial < this.lastRun)))
        failed.push(trip);
      else this.queue.unshift(trip);
      if (mayHaveRun && repeatability(trip.work) === 'keyed') overtaken = true;
    }
    if (failed.length < lastFirst.length) this.pause();
    for (const { respond, setback } of failed.reverse()) if (setback) respond({ error: setback.error });
  }

  private pause(): void {
    this.pace = 'paused';
    this.routes.whenWorthRetrying(() => {
      this.pace = 'probing';
      this.advance();
    });
  }

  private isOverdue(trip: Trip): boolean {
    return this.routes.nowMs() - trip.sinceMs > this.routes.limits.ownerWaitMs;
  }

  private ownerless({ shard }: Trip, reason: string): ManymapError {
    const { ownerWaitMs } = this.routes.limits;
    return new ManymapError(
      'unavailable',
      `shard ${shard} was not served within the limit ownerWaitMs (${ownerWaitMs}): ${reason}; try again`,
    );
  }

  private laneTo(owner: Owner): Lane {
    let lane = this.lanes.get(owner);
    if (lane === undefined) {
      for (const known of this.lanes.keys()) if (known.closed) this.lanes.delete(known);
      lane = owner.openLane(this.rights);
      this.lanes.set(owner, lane);
    }
    return lane;
  }
}
