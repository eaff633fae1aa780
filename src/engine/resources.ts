import { Hasher } from '../core/hash.js';
import { CapacityError } from '../core/meter.js';
import { ManymapError } from '../protocol/errors.js';
import type { Limits } from '../protocol/limits.js';
import { UserShare } from './access/user-share.js';
import { Scheduler } from './background/scheduler.js';
import { type Clock, startSystemClock } from './clock.js';
import { ReplyQuota } from './coordination/reply-quota.js';
import { History } from './live/history.js';
import { LiveStates } from './query/incremental/state.js';
import { Cursors } from './read/cursors.js';
import { ReclaimingMeter } from './reclaiming-meter.js';

/** The part of pino that the engine uses. */
export interface Log {
  info(details: object, message: string): void;
  warn(details: object, message: string): void;
  error(details: object, message: string): void;
}

export interface ResourceSettings {
  readonly limits: Limits;
  readonly maxMemoryBytes: number;
  /** What `info` reports. */
  readonly version: string;
  readonly log: Log;
  readonly clock?: Clock;
  readonly hasher?: Hasher;
  readonly onTiming?: (what: 'flush' | 'snapshot', elapsedMs: number) => void;
}

export type Figures = ReturnType<Resources['figures']>;

/** What all the engines of one process share: the limits, and everything that is counted against them. */
export class Resources {
  readonly limits: Limits;
  readonly version: string;
  readonly log: Log;
  /** A cluster puts its own in place, before it starts any engine. */
  clock: Clock;
  readonly hasher: Hasher;
  readonly meter: ReclaimingMeter;
  readonly scheduler: Scheduler;
  readonly cursors: Cursors;
  readonly history: History;
  readonly liveStates: LiveStates;
  readonly replyQuota: ReplyQuota;
  readonly lockWaiterShare: UserShare;
  readonly longCommandShare: UserShare;
  readonly popWaiterShare: UserShare;
  readonly idleViewShare: UserShare;
  readonly onTiming: ResourceSettings['onTiming'];
  readonly counts = {
    structures: 0,
    subscriptions: 0,
    idleViews: 0,
    lockWaiters: 0,
    popWaiters: 0,
    commands: 0,
    commits: 0,
    idempotencyBytes: 0,
    queryBytes: 0,
  };

  constructor(settings: ResourceSettings) {
    this.limits = settings.limits;
    this.version = settings.version;
    this.log = settings.log;
    this.clock = settings.clock ?? startSystemClock();
    this.hasher = settings.hasher ?? new Hasher();
    this.onTiming = settings.onTiming;
    this.meter = new ReclaimingMeter(settings.maxMemoryBytes);
    // A reply that is being built may take twice its size, and together they get a quarter of the cap.
    const replies = Math.floor(settings.maxMemoryBytes / 4 / (this.limits.maxReplyBytes * 2));
    this.scheduler = new Scheduler(this.clock, Math.min(Math.max(replies, 2), 32));
    this.cursors = new Cursors(this.limits, this.clock, this.meter);
    this.replyQuota = new ReplyQuota(this.limits, this.meter.capBytes, this.counts);
    this.lockWaiterShare = new UserShare(this.limits, 'maxLockWaiters', 'one more wait', 'retry later');
    this.longCommandShare = new UserShare(
      this.limits,
      'maxLongCommands',
      'one more long command',
      'retry later',
    );
    this.popWaiterShare = new UserShare(this.limits, 'maxPopWaiters', 'one more waiting pop', 'retry later');
    this.idleViewShare = new UserShare(this.limits, 'maxIdleViews');
    this.history = new History(this.limits, this.meter);
    this.liveStates = new LiveStates(this.limits, this.meter, this.hasher);
  }

  figures() {
    const { structures, subscriptions, lockWaiters, popWaiters, commands, commits } = this.counts;
    const { usedBytes: memoryBytes, capBytes: maxMemoryBytes } = this.meter;
    const cursors = this.cursors.size;
    return {
      structures,
      subscriptions,
      cursors,
      lockWaiters,
      popWaiters,
      commands,
      commits,
      memoryBytes,
      maxMemoryBytes,
    };
  }

  /** Counts memory that a write needs outside any arena, or refuses it at the cap. */
  reserve(bytes: number): void {
    if (!this.meter.hasRoom(bytes)) throw new CapacityError('memory');
    this.meter.add(bytes);
  }

  /** What a client is told of anything thrown. Whatever was not expected is logged, and kept from the client. */
  explain(error: unknown): ManymapError {
    if (error instanceof ManymapError) return error;
    if (error instanceof CapacityError) {
      const message =
        error.bound === 'memory'
          ? `memory is at the limit maxMemory (${this.meter.capBytes} bytes); delete something, or raise --max-memory`
          : 'the structure is at the most that one can hold, about 8 GiB; split the data among several';
      return new ManymapError('out_of_space', message);
    }
    this.log.error({ err: error }, 'a command failed unexpectedly');
    return new ManymapError(
      'internal',
      "the command failed unexpectedly and changed nothing; see the server's log",
    );
  }
}
