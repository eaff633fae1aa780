import type { Collection } from '../../collections/collection.js';
import type { Work } from '../../collections/work.js';
import type { Bytes } from '../../protocol/bytes.js';
import { nullBytes } from '../../protocol/reply.js';
import type { Catalogue, Structure } from '../catalogue.js';
import type { Clock } from '../clock.js';
import type { Latches } from '../write/latches.js';
import type { Transaction } from '../write/transaction.js';
import type { Jobs } from './jobs.js';

/** The most entries that one commit removes, so that a million which expire together hold nobody up. */
const entriesPerCommit = 1024;
/** In the background it is fewer, since beside a snapshot each removal may copy a page. */
const entriesPerStep = 256;

interface Alarm {
  readonly dueMs: number;
  readonly cancel: () => void;
}

/** Removes entries whose time is up, by ordinary commits that ignore locks. */
export class Expiry {
  private readonly alarms = new Map<Structure, Alarm>();
  /** Structures with more due than one commit takes, which background work is catching up on, and when it has. */
  private readonly draining = new Map<Structure, Promise<void> | undefined>();
  private active = false;

  constructor(
    private readonly clock: Clock,
    private readonly catalogue: Catalogue,
    private readonly latches: Latches,
    private readonly jobs: Jobs,
    private readonly begin: () => Transaction,
  ) {}

  /** Whether any structure has a deadline. */
  get pending(): boolean {
    return this.alarms.size > 0 || this.draining.size > 0;
  }

  /** Removes what is overdue, and then keeps the deadlines. */
  *start(): Work<void> {
    this.active = true;
    for (const structure of this.catalogue.all()) {
      this.draining.set(structure, undefined);
      yield* this.drain(structure);
      this.draining.delete(structure);
      this.watch(structure);
    }
  }

  stop(): void {
    this.active = false;
    this.draining.clear();
    for (const structure of this.alarms.keys()) this.forget(structure);
  }

  /** Makes sure that an alarm rings no later than the structure's first deadline. */
  watch(structure: Structure): void {
    const dueMs = deadlineOf(structure);
    if (dueMs === Number.POSITIVE_INFINITY || !this.active || this.draining.has(structure)) return;
    if ((this.alarms.get(structure)?.dueMs ?? Number.POSITIVE_INFINITY) <= dueMs) return;
    this.forget(structure);
    const { clock } = this;
    const cancel = clock.setTimer(dueMs - clock.nowMs(), () => this.ring(structure));
    this.alarms.set(structure, { dueMs, cancel });
  }

  forget(structure: Structure): void {
    this.alarms.get(structure)?.cancel();
    this.alarms.delete(structure);
  }

  /**
   * Runs before a command, so that it does not see an entry whose alarm is merely late. If more are
   * overdue than one commit takes, it returns a promise of their removal.
   */
  catchUp(names: readonly string[]): Promise<void> | undefined {
    let backlog: Promise<void> | undefined;
    for (const structure of names.flatMap((name) => this.catalogue.find(name) ?? [])) {
      const alarm = this.alarms.get(structure);
      if (alarm !== undefined && alarm.dueMs <= this.clock.nowMs()) this.ring(structure);
      backlog ??= this.draining.get(structure);
    }
    return backlog;
  }

  private ring(structure: Structure): void {
    if (this.mayExpire(structure)) this.removeSome(structure, entriesPerCommit);
    this.forget(structure);
    const latch = this.latches.of(structure.name);
    if (latch !== undefined) {
      void latch.then(() => this.exists(structure) && this.watch(structure));
    } else if (this.mayExpire(structure)) {
      const drained = new Promise<void>((resolve) => {
        this.jobs.runInBackground(this.drain(structure), 'expiry', () => {
          if (this.draining.delete(structure) && this.exists(structure)) this.watch(structure);
          resolve();
        });
      });
      this.draining.set(structure, drained);
    } else {
      this.watch(structure);
    }
  }

  private *drain(structure: Structure): Work<void> {
    while (this.mayExpire(structure)) {
      this.removeSome(structure, entriesPerStep);
      yield;
    }
  }

  private exists(structure: Structure): boolean {
    return this.catalogue.find(structure.name) === structure;
  }

  private mayExpire(structure: Structure): boolean {
    if (!this.active || !this.exists(structure) || this.latches.of(structure.name) !== undefined)
      return false;
    return deadlineOf(structure) <= this.clock.nowMs();
  }

  private removeSome(structure: Structure, most: number): void {
    const transaction = this.begin();
    const expire = (collection: Collection): Bytes => {
      collection.expire(transaction.nowMs(), most);
      return nullBytes;
    };
    try {
      transaction.write(structure, expire, 'exempt');
    } catch (error) {
      transaction.rollback();
      throw error;
    }
    transaction.commit();
  }
}

function deadlineOf({ immutable, collection }: Structure): number {
  return immutable ? Number.POSITIVE_INFINITY : collection.nextDeadlineMs;
}
