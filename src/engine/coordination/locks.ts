import { flag } from '../../collections/handler.js';
import { bytesOf, sameBytes } from '../../protocol/bytes.js';
import { ManymapError, quote } from '../../protocol/errors.js';
import { pastLimit } from '../../protocol/limits.js';
import type { Success } from '../../protocol/reply.js';
import { authorize } from '../access/authorize.js';
import type { Catalogue, Lease, Structure } from '../catalogue.js';
import type { Call } from '../dispatch/call.js';
import type { Replies } from '../dispatch/replies.js';
import type { Journal } from '../persistence/journal.js';
import { recordTypes } from '../persistence/records.js';
import type { Resources } from '../resources.js';
import type { Latches } from '../write/latches.js';
import { type Idempotency, isSameKey, keyConflict } from './idempotency.js';
import { beginWait } from './wait.js';

const defaultLeaseMs = 30_000;

type LockCall = Call<{ readonly leaseMs?: number; readonly waitMs?: number }>;

interface LockWaiter {
  readonly call: LockCall;
  stopWaiting(): void;
}

interface LockQueue {
  /** In the order they came. */
  readonly waiters: Set<LockWaiter>;
  cancelTimer(): void;
}

/**
 * A lock is a lease on a structure, with a token above every earlier one. Leases are journalled and
 * end by the wall clock, so they outlast a restart. The queue of waiters does not.
 */
export class Locks {
  private readonly queues = new Map<Structure, LockQueue>();

  constructor(
    private readonly resources: Resources,
    private readonly catalogue: Catalogue,
    private readonly journal: Journal,
    private readonly idempotency: Idempotency,
    private readonly latches: Latches,
    private readonly replies: Replies,
  ) {}

  /** A lock that is about to pass to a waiter counts as held. */
  isLocked(structure: Structure): boolean {
    return this.liveLease(structure) !== undefined || (this.queues.size > 0 && this.queues.has(structure));
  }

  requireToken(structure: Structure | undefined, token: number): void {
    if (structure !== undefined && this.liveLease(structure)?.token === token) return;
    throw new ManymapError(
      'stale_lock',
      `lockToken ${token} is not the live one: its lease has ended; take the lock again`,
    );
  }

  lock(structure: Structure, call: LockCall): void {
    const { waitMs = 0, leaseMs } = call.command;
    this.passOn(structure);
    // That may just have granted the lock to an earlier attempt with this key.
    const granted = call.keyed && this.idempotency.recall(call.keyed);
    if (granted !== undefined) {
      this.replies.answer(call, granted);
      return;
    }
    if (call.signal?.aborted) throw stillLocked(structure);
    const [attempt] = this.attemptsOf(structure, call);
    if (
      attempt?.call.keyed &&
      call.keyed &&
      !sameBytes(attempt.call.keyed.fingerprint, call.keyed.fingerprint)
    ) {
      throw keyConflict(call.keyed, 'a different command');
    }
    if (!this.isLocked(structure)) {
      this.replies.acknowledge(call, this.grant(structure, leaseMs));
      return;
    }
    if (waitMs === 0) throw stillLocked(structure);
    const { limits } = this.resources;
    if ((this.queues.get(structure)?.waiters.size ?? 0) >= limits.maxLockWaiters) {
      throw pastLimit(
        `the queue for ${quote(structure.name)}`,
        'maxLockWaiters',
        limits,
        'retry later',
        'overloaded',
      );
    }
    this.resources.lockWaiterShare.requireRoom(call.caller.rights);
    this.enqueue(structure, call, waitMs);
  }

  renew(structure: Structure, token: number, call: LockCall): void {
    this.requireToken(structure, token);
    const reply = this.startLease(structure, token, call.command.leaseMs);
    this.passOn(structure);
    this.replies.acknowledge(call, reply);
  }

  /** Without a token, which the command's check allows only with `force`, it ends whichever lease is held. */
  unlock(structure: Structure, token: number | undefined, call: Call<unknown>): void {
    if (token !== undefined) this.requireToken(structure, token);
    const lease = token === undefined ? this.liveLease(structure) : structure.lease;
    if (lease !== undefined) this.record(structure, { token: lease.token, expiresAt: 0 });
    this.replies.acknowledge(call, { result: flag(lease !== undefined), revision: structure.revision });
    this.passOn(structure);
  }

  failWaiters(structure: Structure, error: ManymapError): void {
    for (const waiter of this.queues.get(structure)?.waiters ?? []) this.fail(waiter, error);
  }

  failAllWaiters(error: ManymapError): void {
    for (const structure of this.queues.keys()) this.failWaiters(structure, error);
  }

  /** A lease that was live when a long write began lasts as long as that write, since nobody else could take it. */
  private liveLease({ name, lease }: Structure): Lease | undefined {
    if (lease === undefined) return undefined;
    return lease.expiresAt > (this.latches.closedSinceMs(name) ?? this.resources.clock.nowMs())
      ? lease
      : undefined;
  }

  /** Tokens start from the time, so they rise even across a restore, a lost tail or `--memory`. */
  private grant(structure: Structure, leaseMs: number | undefined): Success {
    const { catalogue, resources } = this;
    catalogue.lastLockToken = Math.max(catalogue.lastLockToken + 1, resources.clock.nowMs());
    return this.startLease(structure, catalogue.lastLockToken, leaseMs);
  }

  private startLease(structure: Structure, token: number, leaseMs = defaultLeaseMs): Success {
    const expiresAt = Math.min(this.resources.clock.nowMs() + leaseMs, Number.MAX_SAFE_INTEGER);
    this.record(structure, { token, expiresAt });
    return { result: bytesOf(JSON.stringify({ token, expiresAt })), revision: structure.revision };
  }

  private record(structure: Structure, lease: Lease): void {
    const { journal } = this;
    structure.lease = lease.expiresAt === 0 ? undefined : lease;
    journal.records.record(recordTypes.lease, structure.name, [lease.token, lease.expiresAt]);
    structure.lastCommit = journal.commit(structure.lease === undefined ? 'removing' : 'growing');
  }

  private enqueue(structure: Structure, call: LockCall, waitMs: number): void {
    const { clock, counts } = this.resources;
    const queue = this.queues.get(structure) ?? { waiters: new Set(), cancelTimer: () => {} };
    const giveUp = (): void => this.fail(waiter, stillLocked(structure));
    const left = (reason: unknown): void => this.fail(waiter, reason);
    const endWait = beginWait(clock, call, waitMs, { timeUp: giveUp, aborted: giveUp, left });
    const release = this.resources.lockWaiterShare.take(call.caller.rights);
    const waiter: LockWaiter = {
      call,
      stopWaiting: () => {
        endWait();
        release();
        counts.lockWaiters--;
        queue.waiters.delete(waiter);
        if (queue.waiters.size > 0) return;
        queue.cancelTimer();
        this.queues.delete(structure);
      },
    };
    counts.lockWaiters++;
    queue.waiters.add(waiter);
    this.queues.set(structure, queue);
    this.passOn(structure);
  }

  private fail(waiter: LockWaiter, error: unknown): void {
    waiter.stopWaiting();
    this.replies.refuse(waiter.call.respond, error);
  }

  /** Hands a free lock to the first waiter, and comes back when the lease ends if others remain. */
  private passOn(structure: Structure): void {
    const queue = this.queues.get(structure);
    if (queue === undefined) return;
    const { clock } = this.resources;
    queue.cancelTimer();
    const lease = this.liveLease(structure);
    const latch = this.latches.of(structure.name);
    if (latch !== undefined) {
      // A long write that began under the old lease must land before the next one starts.
      void latch.then(() => this.passOn(structure));
    } else if (lease !== undefined) {
      queue.cancelTimer = clock.setTimer(lease.expiresAt - clock.nowMs(), () => this.passOn(structure));
    } else {
      const [first] = queue.waiters;
      first.stopWaiting();
      this.serve(structure, first.call);
      this.passOn(structure);
    }
  }

  /** The waiters that came under the same idempotency key. */
  private attemptsOf(structure: Structure, { keyed }: LockCall): LockWaiter[] {
    const waiters = keyed && this.queues.get(structure)?.waiters;
    return [...(waiters ?? [])].filter(({ call }) => call.keyed && keyed && isSameKey(call.keyed, keyed));
  }

  /** Grants the lock, to this call and to any retry of it that is waiting too. */
  private serve(structure: Structure, call: LockCall): void {
    try {
      // Its token may have been renewed with fewer rights while it waited.
      authorize(call.caller.rights, call.command, this.catalogue);
    } catch (error) {
      this.replies.refuse(call.respond, error);
      return;
    }
    const reply = this.grant(structure, call.command.leaseMs);
    const retries = this.attemptsOf(structure, call);
    for (const retry of retries) retry.stopWaiting();
    this.replies.acknowledge(call, reply);
    for (const retry of retries) this.replies.answer(retry.call, reply);
  }
}

function stillLocked({ name }: Structure): ManymapError {
  return new ManymapError(
    'locked',
    `${quote(name)} is locked; retry later, or wait for it with a longer waitMs`,
  );
}
