import type { Collection } from '../../collections/collection.js';
import type { Work } from '../../collections/work.js';
import type { Bytes } from '../../protocol/bytes.js';
import { nullBytes } from '../../protocol/reply.js';
import type { Catalogue, Structure } from '../catalogue.js';
import type { Clock } from '../clock.js';
import type { Latches } from '../write/latches.js';
import type { Transaction } from '../write/transaction.js';
import type { Jobs } from './jobs.js';

/** The most entries that go at once in one turn of the event loop, so that a million which expire together hold nobody up. */
const entriesPerTurn = 1024;
/** In a job's step it is fewer, since beside a snapshot each removal may copy a page. */
const entriesPerStep = 256;

interface DueTimer {
  readonly dueMs: number;
  readonly cancel: () => void;
}

/** Removes entries whose time is up, by ordinary commits that ignore locks. */
export class Expiry {
  private readonly timers = new Map<Structure, DueTimer>();
  /** Structures with more due than could go at once, which one background job works through. */
  private readonly backlog = new Set<Structure>();
  /** Those that a caller is waiting for. Each has a job of its own, and this says when that has ended. */
  private readonly awaited = new Map<Structure, Promise<void>>();
  /** Those whose timer fired during a long write, which get a new one when that ends. */
  private readonly latched = new Set<Structure>();
  private entriesLeft = entriesPerTurn;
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
    return this.timers.size + this.backlog.size + this.latched.size > 0;
  }

  /** Removes what is overdue, and then keeps the deadlines. */
  *start(): Work<void> {
    this.active = true;
    for (const structure of this.catalogue.all()) {
      yield* this.drain(structure);
      this.watch(structure);
    }
  }

  stop(): void {
    this.active = false;
    this.backlog.clear();
    for (const structure of this.timers.keys()) this.forget(structure);
  }

  /** Makes sure that a timer fires no later than the structure's first deadline. */
  watch(structure: Structure): void {
    const dueMs = deadlineOf(structure);
    if (dueMs === Number.POSITIVE_INFINITY || !this.active || this.backlog.has(structure)) return;
    if ((this.timers.get(structure)?.dueMs ?? Number.POSITIVE_INFINITY) <= dueMs) return;
    this.forget(structure);
    const cancel = this.clock.setTimer(dueMs - this.clock.nowMs(), () => this.fire(structure));
    this.timers.set(structure, { dueMs, cancel });
  }

  forget(structure: Structure): void {
    this.timers.get(structure)?.cancel();
    this.timers.delete(structure);
  }

  /**
   * Runs before a command that would see these structures, and removes what is overdue. If that cannot be done
   * at once, it says what to wait for before asking again; or `stopped`, if nothing can be committed at present.
   * What fell due after `sinceMs` is passed over, or a steady stream of deadlines would hold the command for good.
   */
  catchUp(names: Iterable<string>, sinceMs?: number): Promise<void> | 'stopped' | undefined {
    for (const name of names) {
      const structure = this.catalogue.find(name);
      if (structure === undefined || !this.isOverdue(structure, sinceMs)) continue;
      if (!this.active) return 'stopped';
      this.removeAtOnce(structure);
      if (this.isOverdue(structure, sinceMs)) return this.latches.of(name) ?? this.hurry(structure);
    }
    return undefined;
  }

  private fire(structure: Structure): void {
    this.removeAtOnce(structure);
    this.forget(structure);
    if (!this.mayExpire(structure)) {
      this.watchWhenUnlatched(structure);
    } else if (this.backlog.add(structure).size === 1) {
      this.jobs.runInBackground(this.drainBacklog(), 'expiry');
    }
  }

  private watchWhenUnlatched(structure: Structure): void {
    const latch = this.latches.of(structure.name);
    if (latch !== undefined) {
      this.latched.add(structure);
      void latch.then(() => this.watchWhenUnlatched(structure));
    } else {
      this.latched.delete(structure);
      if (this.exists(structure)) this.watch(structure);
    }
  }

  private hurry(structure: Structure): Promise<void> {
    const drained =
      this.awaited.get(structure) ??
      new Promise<void>((resolve) => {
        const done = (): void => {
          this.awaited.delete(structure);
          resolve();
        };
        this.jobs.runInBackground(this.drain(structure), 'expiry', done, true);
      });
    this.awaited.set(structure, drained);
    return drained;
  }

  /** A structure goes to the back after each step, so a huge one does not keep the others' subscribers waiting. */
  private *drainBacklog(): Work<void> {
    for (const structure of this.backlog) {
      if (this.mayExpire(structure)) this.removeSome(structure, entriesPerStep);
      this.backlog.delete(structure);
      if (this.mayExpire(structure)) this.backlog.add(structure);
      else this.watchWhenUnlatched(structure);
      if (this.backlog.size === 0) return;
      yield;
    }
  }

  private *drain(structure: Structure): Work<void> {
    for (; this.mayExpire(structure); yield) this.removeSome(structure, entriesPerStep);
  }

  private exists(structure: Structure): boolean {
    return this.catalogue.find(structure.name) === structure;
  }

  private isOverdue(structure: Structure, atMs?: number): boolean {
    const dueMs = deadlineOf(structure);
    return dueMs !== Number.POSITIVE_INFINITY && dueMs <= (atMs ?? this.clock.nowMs());
  }

  private mayExpire(structure: Structure): boolean {
    return (
      this.active &&
      this.exists(structure) &&
      this.latches.of(structure.name) === undefined &&
      this.isOverdue(structure)
    );
  }

  private removeAtOnce(structure: Structure): void {
    if (this.entriesLeft <= 0 || !this.mayExpire(structure)) return;
    if (this.entriesLeft === entriesPerTurn) {
      this.clock.defer(() => {
        this.entriesLeft = entriesPerTurn;
      });
    }
    const removed = this.removeSome(structure, this.entriesLeft);
    // Whatever is left over was too much, by number or by size. A commit itself costs about as much as eight entries.
    this.entriesLeft = this.isOverdue(structure) ? 0 : this.entriesLeft - removed - 8;
  }

  private removeSome(structure: Structure, most: number): number {
    const transaction = this.begin();
    transaction.expiring = true;
    const { size } = structure.collection;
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
    return size - structure.collection.size;
  }
}

function deadlineOf({ immutable, collection }: Structure): number {
  return immutable ? Number.POSITIVE_INFINITY : collection.nextDeadlineMs;
}
