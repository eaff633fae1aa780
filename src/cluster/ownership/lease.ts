import { randomUUID } from 'node:crypto';
import type { Log } from '../../engine/resources.js';
import { ManymapError, messageOf } from '../../protocol/errors.js';
import type { Registry } from '../../storage/postgres/registry.js';
import { PeriodicTask } from './periodic-task.js';

export interface NodeLeaseSettings {
  /** On a connection that nothing else uses, so that no other work can hold up a renewal. */
  readonly registry: Registry;
  readonly address: string;
  readonly leaseMs: number;
  readonly log: Log;
  /** What the node reports about itself with each renewal. */
  figures(): object;
  /** The lease has run out, and the database does not answer. */
  onCutOff(): void;
  /** The other nodes have removed this one. It is about to join again, under a new id. */
  onEvicted(): void;
}

/** Time between renewals, and between readings of the topology. */
export function heartbeatMsFor(leaseMs: number): number {
  return Math.min(leaseMs / 6, 500);
}

/** It says no more than this, since anyone may ask a node whether it is ready. */
const cutOff = new ManymapError(
  'unavailable',
  'this node cannot reach its database; try again, or try another node',
);

/** The rest of the lease allows for clocks that run at different speeds. */
const trustedShare = 0.9;

/** A node's membership of the cluster, and with it the right to answer for its shards. */
export class NodeLease {
  /** New for each membership, so that nothing said to or by an evicted node counts for its successor. */
  id = randomUUID();
  /** Set while the node has no lease and cannot get one. */
  fault: ManymapError | undefined;
  private readonly task: PeriodicTask;
  private joined = false;
  private leaving = false;
  private heldUntilMs = 0;
  private heldUntilWallMs = 0;
  private regainedAtMs = Number.NEGATIVE_INFINITY;

  constructor(private readonly settings: NodeLeaseSettings) {
    this.task = new PeriodicTask(() => this.keep());
  }

  /**
   * Whether no other node can have taken this one's shards. The time counts from when the last renewal
   * was sent. The wall clock is asked too, since the steady one stands still while a machine sleeps.
   */
  get held(): boolean {
    return performance.now() < this.heldUntilMs && Date.now() < this.heldUntilWallMs;
  }

  /**
   * Whether a lease that is not `held` is the node's after all. When only the wall clock says that it has
   * ended, the machine may have slept, or that clock may merely have stepped, and a renewal tells which.
   */
  async confirm(): Promise<boolean> {
    const { id } = this;
    if (performance.now() >= this.heldUntilMs) return false;
    await this.task.runNow();
    return this.held && this.id === id;
  }

  /** False for a while after a lapse: if the database was away, the other nodes need time to renew too. */
  get mayEvict(): boolean {
    return this.held && performance.now() > this.regainedAtMs + this.settings.leaseMs;
  }

  /** Resolves after the first attempt to join. */
  start(): Promise<void> {
    return this.task.runNow();
  }

  /** Tells the other nodes to send no more shards. */
  announceLeaving(): Promise<void> {
    this.leaving = true;
    return this.task.runNow();
  }

  stop(): void {
    this.task.stop();
    this.heldUntilMs = 0;
  }

  private async keep(): Promise<number> {
    const { leaseMs, log, onCutOff } = this.settings;
    const sentMs = performance.now();
    const sentWallMs = Date.now();
    try {
      if (!(await this.renewOrJoin())) return 0;
      if (this.fault !== undefined) log.info({}, 'the database answers again');
      if (this.heldUntilMs > 0 && !this.held) this.regainedAtMs = performance.now();
      this.fault = undefined;
      this.heldUntilMs = sentMs + leaseMs * trustedShare;
      this.heldUntilWallMs = sentWallMs + leaseMs * trustedShare;
    } catch (error) {
      if (!this.held) {
        if (this.fault === undefined) log.error({ reason: messageOf(error) }, 'this node has no lease');
        this.fault = cutOff;
        onCutOff();
      }
    }
    return sentMs + heartbeatMsFor(leaseMs) - performance.now();
  }

  private async renewOrJoin(): Promise<boolean> {
    const { registry, address, leaseMs, log, figures, onEvicted } = this.settings;
    if (!this.joined) {
      // A join whose answer is lost may have worked; the renewal after it finds out.
      this.joined = true;
      await registry.join(this.id, address, leaseMs);
    }
    if (await registry.renew(this.id, this.leaving, figures())) return true;
    if (this.heldUntilMs > 0) log.warn({}, 'the lease ran out and this node was removed; it joins again');
    this.heldUntilMs = Math.min(this.heldUntilMs, performance.now());
    this.joined = false;
    this.id = randomUUID();
    onEvicted();
    return false;
  }
}
