import type { Resources } from '../../engine/resources.js';
import { messageOf } from '../../protocol/errors.js';
import type { Appender } from '../../storage/postgres/appender.js';
import type { Database } from '../../storage/postgres/database.js';
import { ShardDamage, wentBackwards } from '../../storage/postgres/postgres-store.js';
import type { Registry, ShardRecord, Topology } from '../../storage/postgres/registry.js';
import { heartbeatMsFor, type NodeLease } from './lease.js';
import { PeriodicTask } from './periodic-task.js';
import { planMoves } from './placement.js';
import { Shard } from './shard.js';

export interface ReconcilerSettings {
  readonly resources: Resources;
  readonly registry: Registry;
  readonly appender: Appender;
  readonly bulk: Database;
  readonly lease: NodeLease;
  readonly leaseMs: number;
  /** The shards of this node, which the reconciler adds and removes. */
  readonly shards: Map<number, Shard>;
  onTopology(topology: Topology, askedMs: number): void;
}

/** A shard is out of service while its new owner loads it, so large ones are handed over one after another. */
const handoverBytes = 32 * 1024 * 1024;
const unsettledPauseMs = 100;
const shortestGapMs = 20;
/** A node stops answering a tenth of its lease early, which covers a step of this share. */
const toleratedStepShare = 0.05;

/**
 * Brings this node's shards in line with the topology. Each round starts from what the database says, not
 * from what the last round tried, so a statement whose outcome is unknown needs no handling of its own.
 */
export class Reconciler {
  private readonly task = new PeriodicTask(() => this.tryRound());
  /** How far each shard's journal has been seen to reach. */
  private readonly heads: number[] = [];
  private readonly loads = new Set<Promise<void>>();
  private nextHandoverMs = 0;
  private soonTimer: NodeJS.Timeout | undefined;
  private ranSoonMs = 0;
  /** The database's clock less the steady one was at most this at the last reading. */
  private clockOffsetMs = Number.POSITIVE_INFINITY;
  private noEvictionBeforeMs = 0;
  private leaving = false;

  constructor(private readonly settings: ReconcilerSettings) {}

  get loading(): number {
    return this.loads.size;
  }

  /** Starts a round soon, but keeps a flood of such calls from becoming a flood of statements. */
  runSoon(): void {
    this.soonTimer ??= setTimeout(
      () => {
        this.soonTimer = undefined;
        this.ranSoonMs = performance.now();
        void this.task.runNow();
      },
      Math.max(this.ranSoonMs + shortestGapMs - performance.now(), 0),
    );
  }

  /** Resolves once the shards that were free for this node are loaded. */
  async start(): Promise<void> {
    await this.task.runNow();
    await Promise.all(this.loads);
  }

  /** Hands every shard over. With no new owner to wait for it, a shard may spend time on a snapshot. */
  async leave(snapshotWithinMs: number): Promise<void> {
    const { lease, registry, shards } = this.settings;
    this.leaving = true;
    await lease.announceLeaving();
    const topology = await registry.read();
    const moves = planMoves(topology);
    await Promise.all(
      topology.shards
        .filter(({ owner }) => owner === lease.id)
        .map(async (record) => {
          if (!moves.has(record.shard)) await shards.get(record.shard)?.close(snapshotWithinMs);
          await this.handOver(record, moves.get(record.shard));
        }),
    );
  }

  abandonAll(): void {
    for (const shard of this.settings.shards.values()) shard.abandon();
  }

  stop(): void {
    this.task.stop();
    this.leaving = true;
    this.abandonAll();
  }

  private async tryRound(): Promise<number> {
    const { leaseMs, lease, resources } = this.settings;
    const usualPauseMs = heartbeatMsFor(leaseMs);
    try {
      return (await this.round()) ? Math.min(unsettledPauseMs, usualPauseMs) : usualPauseMs;
    } catch (error) {
      if (lease.held) resources.log.warn({ reason: messageOf(error) }, 'could not check on the shards');
      return usualPauseMs;
    }
  }

  /** Returns whether a change is expected soon. */
  private async round(): Promise<boolean> {
    const { lease, registry, resources } = this.settings;
    let topology = await this.readTopology();
    if (!lease.held || this.leaving) return false;

    if (topology.nodes.some((node) => node.silentMs < 0)) await registry.pullBackRenewals();
    const expired = topology.nodes.filter((node) => node.silentMs > node.leaseMs).map(({ id }) => id);
    if (expired.length > 0 && lease.mayEvict && performance.now() > this.noEvictionBeforeMs) {
      for (const address of await registry.evictExpired(expired)) {
        resources.log.warn({ address }, 'removed a node whose lease ran out');
      }
      topology = await this.readTopology();
    }
    const moves = planMoves(topology);
    const free = [...moves].filter(
      ([shard, newOwner]) => newOwner === lease.id && topology.shards[shard].owner === null,
    );
    if (free.length > 0) {
      await registry.claim(
        lease.id,
        free.map(([shard]) => shard),
      );
      topology = await this.readTopology();
    }
    this.rebalance(topology);
    for (const record of topology.shards) this.loadIfOurs(record);
    return (
      topology.shards.some(({ owner }) => owner === null) ||
      topology.nodes.some((node) => node.silentMs > node.leaseMs - heartbeatMsFor(this.settings.leaseMs))
    );
  }

  /** Stops serving whatever the topology says is not ours, and halts any shard whose journal has shrunk. */
  private async readTopology(): Promise<Topology> {
    const { lease, registry, shards, onTopology } = this.settings;
    // Noted before the read, so that nothing committed during it is expected of it.
    const epochs = new Map<number, number>();
    for (const [number, { store, state }] of shards) {
      this.heads[number] = Math.max(this.heads[number] ?? 0, store.head);
      if (state === 'serving') epochs.set(number, store.epoch);
      if (state === 'gone') shards.delete(number);
    }
    const askedMs = performance.now();
    const topology = await registry.read();
    this.watchClock(topology, askedMs);

    const shrunk = topology.shards.filter(
      ({ shard, head, halted }) => halted === null && head < this.heads[shard],
    );
    for (const { shard } of shrunk) shards.get(shard)?.abandon();
    for (const { shard, head } of shrunk) await this.halt(shard, wentBackwards(this.heads[shard], head));
    if (shrunk.length > 0) return this.readTopology();

    for (const { shard, owner, epoch, head, halted } of topology.shards) {
      if (owner !== lease.id || halted !== null || (epochs.get(shard) ?? epoch) !== epoch)
        shards.get(shard)?.abandon();
      if (halted !== null) shards.delete(shard);
      this.heads[shard] = head;
    }
    onTopology(topology, askedMs);
    return topology;
  }

  /** When the database's clock steps forward, every lease looks older than it is until it has been renewed. */
  private watchClock({ nowMs, nodes }: Topology, askedMs: number): void {
    const stepMs = nowMs - performance.now() - this.clockOffsetMs;
    this.clockOffsetMs = nowMs - askedMs;
    if (stepMs <= this.settings.leaseMs * toleratedStepShare) return;
    this.noEvictionBeforeMs = performance.now() + Math.max(0, ...nodes.map(({ leaseMs }) => leaseMs));
  }

  private loadIfOurs({ shard: number, owner, halted }: ShardRecord): void {
    const { resources, lease, appender, bulk, shards } = this.settings;
    if (owner !== lease.id || halted !== null || shards.has(number) || this.leaving) return;
    const shard = new Shard(resources, {
      shard: number,
      owner,
      knownHead: this.heads[number],
      appender,
      bulk,
    });
    shards.set(number, shard);
    const load = shard
      .load()
      .catch((error) =>
        error instanceof ShardDamage ? this.halt(number, error.message) : Promise.reject(error),
      )
      .catch((error) =>
        resources.log.warn({ shard: number, reason: messageOf(error) }, 'could not load a shard'),
      )
      .finally(() => this.loads.delete(load));
    this.loads.add(load);
  }

  private rebalance(topology: Topology): void {
    const { lease, leaseMs, shards, resources } = this.settings;
    if (performance.now() < this.nextHandoverMs) return;
    const ready = topology.nodes.filter(
      (node) => node.silentMs < node.leaseMs / 2 && !node.figures.loadingShards,
    );
    let givenBytes = 0;
    for (const [number, newOwner] of planMoves(topology)) {
      const record = topology.shards[number];
      const shard = shards.get(number);
      if (record.owner !== lease.id || !ready.some(({ id }) => id === newOwner)) continue;
      if (record.halted === null && (shard?.state !== 'serving' || shard.longJobs > 0)) continue;
      givenBytes += shard?.storedBytes ?? 0;
      this.handOver(record, newOwner).catch((error) =>
        resources.log.warn({ shard: number, reason: messageOf(error) }, 'could not hand a shard over'),
      );
      if (givenBytes > handoverBytes) {
        // Time for the new owner to start loading, and to say so with its next renewal.
        this.nextHandoverMs = performance.now() + 3 * heartbeatMsFor(leaseMs);
        return;
      }
    }
  }

  private async handOver(record: ShardRecord, newOwner: string | undefined): Promise<void> {
    const { registry, shards } = this.settings;
    const shard = shards.get(record.shard);
    await shard?.close(0);
    await registry.give(record.shard, record.owner ?? '', shard?.store.epoch || record.epoch, newOwner);
  }

  private async halt(shard: number, reason: string): Promise<void> {
    this.settings.resources.log.error({ shard, reason }, 'a shard is halted');
    await this.settings.registry.halt(shard, reason);
  }
}
