import { ManymapError, quote } from '../protocol/errors.js';
import { longestTimerMs } from '../protocol/limits.js';
import { clearTimeout, performance, setTimeout } from '../protocol/real-time.js';
import { hasCode } from './errors.js';
import { type Signal, whenAborted } from './signal.js';
import type { CallOptions, CommandSender, Fields, Result } from './types.js';
import { backoffMs, type Timer } from './wire/timers.js';

export type LockLease = Result<'general', 'lock'>;
export type LockOptions = CallOptions & Fields<'general', 'lock'>;

const shortestUnlockMs = 1000;
const longestUnlockMs = 30_000;

export interface HeldLock {
  /** The fencing token. It rises with each holder. */
  readonly token: number;
  /** Aborts once the lock may be someone else's, or when the caller's own signal does. */
  readonly signal: Signal;
}

/**
 * Runs `work` while holding a structure's lock. The outcome is that of `work`, also if the lease was lost
 * meanwhile: each write that carried the token was either made under the lock or refused.
 */
export async function holdLock<Value>(
  executor: CommandSender,
  name: string,
  work: (lock: HeldLock) => Value | PromiseLike<Value>,
  { leaseMs = 30_000, waitMs = 30_000, ...options }: LockOptions = {},
): Promise<Value> {
  const askedMs = performance.now();
  const { token } = await executor.result<LockLease>({ op: 'lock', name, leaseMs, waitMs }, options);
  const keeper = new LeaseKeeper(executor, name, token, leaseMs);
  const { signal } = options;
  const release = signal && whenAborted(signal, () => keeper.lost.abort(signal.reason));
  try {
    await keeper.start(askedMs, options);
    signal?.throwIfAborted();
    return await work({ token, signal: keeper.lost.signal });
  } finally {
    release?.();
    await keeper.unlock();
  }
}

/**
 * Renews a lease each time a third of it has passed. A lease is counted from when it was asked for, on
 * this process's steady clock, so it ends here no later than on the server. The server may well hold it for
 * longer, so the renewals go on after that, until the server refuses one.
 */
class LeaseKeeper {
  readonly lost = new AbortController();
  private readonly stopped = new AbortController();
  private endsAtMs = 0;
  private isUnlocking = false;
  private renewal: Timer | undefined;
  private expiry: Timer | undefined;

  constructor(
    private readonly executor: CommandSender,
    private readonly name: string,
    private readonly lockToken: number,
    private readonly leaseMs: number,
  ) {}

  /** After a long wait it is unknown when the lease began, so it is renewed before any work. */
  async start(askedMs: number, options: CallOptions): Promise<void> {
    if (performance.now() - askedMs < this.leaseMs / 3) this.extendFrom(askedMs);
    else await this.renew(options);
  }

  /**
   * The unlock waits its turn behind the holder's writes, which still need the lease. It is given up once the
   * lease cannot be renewed, and a failure is of no consequence, since the lease then runs out by itself.
   */
  async unlock(): Promise<void> {
    const { name, lockToken } = this;
    this.isUnlocking = true;
    this.watchExpiry();
    const options = { signal: this.stopped.signal, timeoutMs: longestUnlockMs };
    await this.executor.result({ op: 'unlock', name, lockToken }, options).catch(() => {});
    this.stop();
  }

  private async renew(options: CallOptions): Promise<void> {
    const { name, lockToken, leaseMs } = this;
    const askedMs = performance.now();
    await this.executor.result({ op: 'renew', name, lockToken, leaseMs }, options);
    if (!this.stopped.signal.aborted) this.extendFrom(askedMs);
  }

  private extendFrom(askedMs: number): void {
    this.endsAtMs = askedMs + this.leaseMs;
    this.watchExpiry();
    // A slow reply has used up part of the third, so that the next one may be as slow.
    this.renewAfter(Math.min(Math.max(askedMs + this.leaseMs / 3 - performance.now(), 0), longestTimerMs));
  }

  private leftMs(): number {
    return Math.min(Math.max(this.endsAtMs - performance.now(), 0), longestTimerMs);
  }

  private watchExpiry(): void {
    clearTimeout(this.expiry);
    const message = `the lease on ${quote(this.name)} ran out before it was renewed`;
    this.expiry = this.isUnlocking
      ? setTimeout(() => this.stop(), Math.max(this.leftMs(), shortestUnlockMs))
      : setTimeout(() => this.lost.abort(new ManymapError('stale_lock', message)), this.leftMs());
  }

  private renewAfter(delayMs: number, failures = 0): void {
    this.renewal = setTimeout(() => {
      this.renew({ signal: this.stopped.signal }).catch((error) => {
        if (this.stopped.signal.aborted) return;
        if (!hasCode(error, 'stale_lock', 'not_found', 'closed'))
          this.renewAfter(backoffMs(failures), failures + 1);
        else if (!this.isUnlocking) this.lost.abort(error);
      });
    }, delayMs);
  }

  private stop(): void {
    clearTimeout(this.renewal);
    clearTimeout(this.expiry);
    this.stopped.abort();
  }
}
