import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Log } from '../../engine/resources.js';
import { ManymapError, messageOf } from '../../protocol/errors.js';
import type { NodeReport, Registry } from '../../storage/postgres/registry.js';
import { PeriodicTask } from './periodic-task.js';

export interface NodeLeaseSettings {
  /** On a connection that nothing else uses, so that no other work can hold up a renewal. */
  readonly registry: Registry;
  readonly address: string;
  readonly leaseMs: number;
  readonly log: Log;
  /** What the node reports about itself with each renewal. */
  figures(): object;
  report(): NodeReport;
  /** The lease has run out, and the database does not answer. */
  onCutOff(): void;
  /** The other nodes have removed this one. It is about to join again, under a new id. */
  onEvicted(): void;
}

/**
 * The part of its lease for which a node usually relies on a renewal. After that it answers nothing until the next one,
 * so the others need wait no longer than this for a node that they find to be gone.
 */
function termMsFor(leaseMs: number): number {
  return Math.min(leaseMs, Math.max(leaseMs / 4, 750));
}

/** Time between renewals, and between readings of the topology. */
export function heartbeatMsFor(leaseMs: number): number {
  return Math.min(termMsFor(leaseMs) / 5, 500);
}

/** It says no more than this, since anyone may ask a node whether it is ready. */
const cutOff = new ManymapError(
  'unavailable',
  'this node cannot reach its database; try again, or try another node',
);

/** The rest of the term allows for clocks that run at different speeds. */
const trustedShare = 0.9;
const retryPauseMs = 20;
/** While renewals are slow, the term is this many times what the last one had to cover. It then shrinks by the share. */
const termMargin = 1.5;
const termDecayShare = 0.8;

/** A node's membership of the cluster, and with it the right to answer for its shards. */
export class NodeLease {
  /** New for each membership, so that nothing said to or by an evicted node counts for its successor. */
  id = randomUUID();
  /** Set while the node has no lease and cannot get one. */
  fault: ManymapError | undefined;
  /** When it last came to be `held`, after a time without. */
  heldSinceMs = 0;
  private readonly task: PeriodicTask;
  private joined = false;
  private leaving = false;
  private heldUntilMs = 0;
  private heldUntilWallMs = 0;
  private termMs: number;
  private lastSentMs: number | undefined;
  private faultAfterMs = 0;
  private confirming: Promise<void> | undefined;
  private isRenewalDue = false;
  private stopped = false;

  constructor(private readonly settings: NodeLeaseSettings) {
    this.termMs = termMsFor(settings.leaseMs);
    this.task = new PeriodicTask(() => this.keep());
  }

  /**
   * Whether no other node can have taken this one's shards. The time counts from when the last renewal
   * was sent. The wall clock is asked too, since the steady one stands still while a machine sleeps.
   */
  get held(): boolean {
    return performance.now() < this.heldUntilMs && Date.now() < this.heldUntilWallMs;
  }

  /** Waits to learn whether a lease that is not `held` is the node's after all, as after a pause or a step of the clock. */
  async confirm(): Promise<boolean> {
    const { id } = this;
    this.confirming ??= this.renewUntilKnown().finally(() => {
      this.confirming = undefined;
    });
    await this.confirming;
    return this.held && this.id === id;
  }

  /** Renews ahead of time, to bring the other nodes news. Calls that come together share a renewal. */
  renewSoon(): void {
    if (this.isRenewalDue) return;
    this.isRenewalDue = true;
    void sleep(retryPauseMs).then(() => {
      this.isRenewalDue = false;
      return this.task.runNow();
    });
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
    this.stopped = true;
    this.heldUntilMs = 0;
  }

  private async renewUntilKnown(): Promise<void> {
    const isKnown = (): boolean => this.held || this.fault !== undefined || this.stopped;
    for (; !isKnown(); await sleep(retryPauseMs)) {
      await this.task.runNow();
      if (isKnown()) return;
    }
  }

  private async keep(): Promise<number> {
    const { leaseMs, log, onCutOff } = this.settings;
    const { termMs } = this;
    const sentMs = performance.now();
    const sentWallMs = Date.now();
    try {
      if (!(await this.renewOrJoin()) || this.stopped) return 0;
      if (this.fault !== undefined) log.info({}, 'the database answers again');
      if (!this.held) this.heldSinceMs = performance.now();
      this.fault = undefined;
      this.heldUntilMs = sentMs + termMs * trustedShare;
      this.faultAfterMs = sentMs + leaseMs * trustedShare;
      this.heldUntilWallMs = sentWallMs + termMs * trustedShare;
      this.adaptTerm(sentMs);
    } catch (error) {
      if (performance.now() >= this.faultAfterMs) {
        if (this.fault === undefined) log.error({ reason: messageOf(error) }, 'this node has no lease');
        this.fault = cutOff;
        onCutOff();
      }
    }
    return sentMs + heartbeatMsFor(leaseMs) - performance.now();
  }

  /** With a term shorter than its renewals take, a node that is overloaded or far from its database would serve nothing. */
  private adaptTerm(sentMs: number): void {
    const { leaseMs } = this.settings;
    const coveredMs = performance.now() - (this.lastSentMs ?? sentMs);
    this.termMs = Math.min(
      Math.max(termMsFor(leaseMs), coveredMs * termMargin, this.termMs * termDecayShare),
      leaseMs,
    );
    this.lastSentMs = sentMs;
  }

  private async renewOrJoin(): Promise<boolean> {
    const { registry, address, leaseMs, log, figures, report, onEvicted } = this.settings;
    if (!this.joined) {
      // A join whose answer is lost may have worked; the renewal after it finds out.
      this.joined = true;
      await registry.join(this.id, address, leaseMs);
    }
    if (await registry.renew(this.id, this.termMs, this.leaving, figures(), report())) return true;
    if (this.heldUntilMs > 0) log.warn({}, 'the lease ran out and this node was removed; it joins again');
    this.heldUntilMs = Math.min(this.heldUntilMs, performance.now());
    this.joined = false;
    this.id = randomUUID();
    onEvicted();
    return false;
  }
}
