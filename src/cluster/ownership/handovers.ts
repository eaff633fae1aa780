import type { WatchedView } from '../../engine/live/kept-views.js';
import type { Log } from '../../engine/resources.js';
import { messageOf } from '../../protocol/errors.js';
import { performance } from '../../protocol/real-time.js';
import type { Gift, NodeRecord, Registry, ShardRecord, Topology } from '../../storage/postgres/registry.js';
import { isSuspect } from './evictions.js';
import type { NodeLease } from './lease.js';
import { copyOn, type Placement } from './placement.js';
import type { Shard } from './shard.js';

export interface HandoverSettings {
  readonly registry: Registry;
  readonly lease: NodeLease;
  readonly shards: Map<number, Shard>;
  readonly log: Log;
  onGiven(): void;
}

/** A shard that has no more than this stored loads as fast as a standby catches up. */
const smallStoredBytes = 32 * 1024;

/** Passes this node's shards to other nodes, once those hold copies that keep up. */
export class Handovers {
  /** When each shard was given away; infinite while that is under way. */
  private readonly givenMs = new Map<number, number>();
  private gifts: Gift[] = [];
  private giving: Promise<void> = Promise.resolve();

  constructor(private readonly settings: HandoverSettings) {}

  /** Whether a topology that was asked for at this time may still show the shard as ours, though it is being given away. */
  mayBeGiven(shard: number, askedMs: number): boolean {
    return (this.givenMs.get(shard) ?? Number.NEGATIVE_INFINITY) >= askedMs;
  }

  /** Starts the moves that are ready. While a node may be gone the plan is about to change, so nothing moves. */
  rebalance({ nodes, shards }: Topology, plan: readonly Placement[], askedMs: number): void {
    if (nodes.some(isSuspect)) return;
    for (const record of this.ownedAmong(shards, askedMs)) {
      const target = nodes.find(({ id }) => id === plan[record.shard].owner);
      if (target === undefined || target.id === record.owner) continue;
      if (this.isReady(record, target)) void this.handOver(record, target.id);
    }
  }

  /**
   * As `rebalance`, for a node that is leaving. Once it is `outOfTime` any warm copy will do, or none. A shard
   * that no node can take may spend `snapshotWithinMs` on a snapshot instead.
   */
  evacuate(
    { nodes, shards }: Topology,
    plan: readonly Placement[],
    askedMs: number,
    { outOfTime, snapshotWithinMs }: { outOfTime: boolean; snapshotWithinMs: number },
  ): void {
    for (const record of this.ownedAmong(shards, askedMs)) {
      const target = nodes.find(({ id }) => id === plan[record.shard].owner);
      const isServed = this.settings.shards.get(record.shard)?.state === 'serving';
      if (target === undefined) void this.handOver(record, undefined, snapshotWithinMs);
      else if (!isSuspect(target) && this.isReady(record, target)) void this.handOver(record, target.id);
      else if (outOfTime || !isServed) void this.handOver(record, undefined);
    }
  }

  /** With no new owner, the shard is left for the others to claim. It never rejects. */
  async handOver(
    record: ShardRecord,
    newOwner: string | undefined,
    snapshotWithinMs?: number,
  ): Promise<void> {
    const { shards, registry, log, onGiven } = this.settings;
    const shard = shards.get(record.shard);
    this.givenMs.set(record.shard, Number.POSITIVE_INFINITY);
    try {
      if (snapshotWithinMs !== undefined) await shard?.close(snapshotWithinMs);
      const views = await this.stepDown(shard);
      // Statements of the registry keep their order, so the new owner finds the list.
      if (views.length > 0) shard?.views.save(registry, views).catch(() => {});
      await this.give({ shard: record.shard, epoch: shard?.store.epoch || record.epoch, newOwner });
    } catch (error) {
      log.warn({ shard: record.shard, reason: messageOf(error) }, 'could not hand a shard over');
    }
    this.givenMs.set(record.shard, performance.now());
    onGiven();
  }

  /** Stops serving a shard, and stands by for it if it can. Returns the live views that it had. */
  async stepDown(shard: Shard | undefined): Promise<WatchedView[]> {
    const { shards } = this.settings;
    const left = await shard?.stepDown();
    if (left === undefined) return [];
    const { standby, views } = left;
    if (shards.get(standby.number) === shard) shards.set(standby.number, standby);
    else standby.abandon();
    return views;
  }

  private ownedAmong(records: readonly ShardRecord[], askedMs: number): ShardRecord[] {
    return records.filter(
      ({ shard, owner }) => owner === this.settings.lease.id && !this.mayBeGiven(shard, askedMs),
    );
  }

  private isReady({ shard: number, halted }: ShardRecord, target: NodeRecord): boolean {
    const shard = this.settings.shards.get(number);
    if (shard?.state !== 'serving') return halted !== null;
    if (shard.longJobs > 0) return false;
    const { snapshotBytes, journalBytes, lastLargeAppend } = shard.store;
    const copy = copyOn(target, number);
    return (
      snapshotBytes + journalBytes <= smallStoredBytes ||
      (copy?.warm === true && copy.position >= lastLargeAppend)
    );
  }

  /** Shards that are ready together share a statement. */
  private give(gift: Gift): Promise<void> {
    const { registry, lease } = this.settings;
    if (this.gifts.push(gift) === 1) {
      const send = (): Promise<void> => registry.give(lease.id, this.gifts.splice(0));
      this.giving = this.giving.then(send, send);
    }
    return this.giving;
  }
}
