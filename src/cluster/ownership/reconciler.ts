import { setTimeout as sleep } from 'node:timers/promises';
import type { Resources } from '../../engine/resources.js';
import { messageOf } from '../../protocol/errors.js';
import { performance, setTimeout } from '../../protocol/real-time.js';
import type { Appender } from '../../storage/postgres/appender.js';
import type { Database } from '../../storage/postgres/database.js';
import { wentBackwards } from '../../storage/postgres/postgres-store.js';
import type {
  NodeRecord,
  NodeReport,
  Registry,
  ShardRecord,
  Topology,
} from '../../storage/postgres/registry.js';
import { ShardDamage } from '../../storage/postgres/shard-reader.js';
import { Takeovers } from '../../storage/postgres/takeovers.js';
import { Evictions, isSuspect } from './evictions.js';
import { Handovers } from './handovers.js';
import { noteSizes } from './hints.js';
import { heartbeatMsFor, type NodeLease } from './lease.js';
import { PeriodicTask } from './periodic-task.js';
import { copyOn, fullness, negligibleBytes, type Placement, Planner } from './placement.js';
import { Shard, type ShardSettings } from './shard.js';
import { Standbys } from './standbys.js';

export interface ReconcilerSettings {
  readonly resources: Resources;
  readonly registry: Registry;
  readonly appender: Appender;
  readonly bulk: Database;
  readonly standbyPool: Database;
  readonly lease: NodeLease;
  readonly leaseMs: number;
  readonly keepsStandbys: boolean;
  /** The shards in this node's memory, which the reconciler adds and removes. */
  readonly shards: Map<number, Shard>;
  onTopology(topology: Topology, plan: readonly Placement[], askedMs: number): void;
  /** A shard has begun to be served here. */
  onServing(): void;
}

/** A topology, the plan that follows from it, and the steady time at which it was asked for. */
type Reading = readonly [topology: Topology, plan: readonly Placement[], askedMs: number];

const unsettledPauseMs = 30;
const shortestGapMs = 10;
const longestPauseMs = 1000;

/**
 * Brings this node's shards in line with the topology. Each round starts from what the database says, not
 * from what the last round tried, so a statement whose outcome is unknown needs no handling of its own.
 */
export class Reconciler {
  readonly standbys: Standbys;
  /** How often this node has begun to serve a shard. */
  takeovers = 0;
  private readonly task = new PeriodicTask(() => this.tryRound());
  private readonly planner = new Planner();
  private readonly evictions: Evictions;
  private readonly forShards: ShardSettings;
  private readonly handovers: Handovers;
  /** How far each shard's journal is known to have been acknowledged. */
  private readonly heads: number[] = [];
  private readonly loads = new Set<Promise<void>>();
  private topology: Topology | undefined;
  private isSoon = false;
  private ranSoonMs = 0;
  private leavingByMs: number | undefined;
  private stopped = false;

  constructor(private readonly settings: ReconcilerSettings) {
    const { resources, registry, lease, shards, standbyPool, appender, bulk } = settings;
    const { log } = resources;
    this.forShards = {
      resources,
      appender,
      bulk,
      takeovers: new Takeovers(bulk),
      isAwaited: (shard, position) => this.isAwaited(shard, position),
      afterChunk: () => this.keepWithinMemory(),
    };
    this.evictions = new Evictions(registry, lease, log);
    this.handovers = new Handovers({ registry, lease, shards, log, onGiven: () => this.runSoon() });
    const newShard = (number: number): Shard => new Shard(this.forShards, number);
    this.standbys = new Standbys({ resources, database: standbyPool, lease, shards, newShard });
  }

  report(): NodeReport {
    const { resources, shards, keepsStandbys } = this.settings;
    const heldBytes = [...shards.values()].reduce((sum, { sizeBytes }) => sum + sizeBytes, 0);
    return {
      keepsStandbys,
      otherBytes: Math.max(resources.meter.usedBytes - heldBytes, 0),
      served: this.inState('serving').map(({ number, store }) => [number, store.epoch, store.head]),
      copies: this.standbys.report(),
    };
  }

  /** Starts a round soon, but keeps a flood of such calls from becoming a flood of statements. */
  runSoon(): void {
    if (this.isSoon) return;
    this.isSoon = true;
    const run = (): void => {
      this.isSoon = false;
      this.ranSoonMs = performance.now();
      void this.task.runNow();
    };
    setTimeout(run, Math.max(this.ranSoonMs + shortestGapMs - performance.now(), 0));
  }

  /** Resolves once the shards that were free for this node are loaded, those of nodes that died before it started among them. */
  async start(): Promise<void> {
    const { lease } = this.settings;
    const startMs = performance.now();
    await this.task.runNow();
    const isAboutToGo = ({ silentMs, termMs }: NodeRecord): boolean =>
      silentMs > termMs && performance.now() < startMs + 2 * termMs;
    while (lease.held && this.topology?.nodes.some(isAboutToGo)) {
      await sleep(unsettledPauseMs);
      await this.task.runNow();
    }
    await Promise.all(this.loads);
  }

  /** From now on shards are handed over, each as its new owner is ready for it. Returns how long that may still take. */
  beginLeaving(withinMs: number): number {
    this.leavingByMs ??= performance.now() + withinMs;
    return Math.max(this.leavingByMs - performance.now(), 0);
  }

  async untilEvacuated(): Promise<void> {
    const { lease } = this.settings;
    await lease.announceLeaving();
    for (; ; await sleep(shortestGapMs)) {
      await this.task.runNow();
      if (this.stopped || !this.topology?.shards.some(({ owner }) => owner === lease.id)) return;
    }
  }

  /** The node has been evicted. What it holds is still true up to a point, so it stands by. */
  stepDownFromAll(): void {
    for (const shard of this.inState('loading')) shard.abandon();
    for (const shard of this.inState('serving')) void this.handovers.stepDown(shard);
  }

  stop(): void {
    this.stopped = true;
    this.task.stop();
    this.evictions.stop();
    for (const shard of this.settings.shards.values()) shard.abandon();
  }

  private inState(wanted: Shard['state']): Shard[] {
    return [...this.settings.shards.values()].filter(({ state }) => state === wanted);
  }

  private async tryRound(): Promise<number> {
    const { leaseMs, lease, resources } = this.settings;
    // The topology of a large cluster costs the database more, and more nodes read it, so it is read less often.
    const { nodes = [], shards = [] } = this.topology ?? {};
    const leastPauseMs = Math.min(Math.max(nodes.length * 10, shards.length / 8), longestPauseMs);
    try {
      if (await this.round()) return Math.max(unsettledPauseMs, leastPauseMs / 4);
    } catch (error) {
      if (lease.held) resources.log.warn({ reason: messageOf(error) }, 'could not check on the shards');
    }
    return Math.max(heartbeatMsFor(leaseMs), leastPauseMs);
  }

  /** Returns whether a change is expected soon. */
  private async round(): Promise<boolean> {
    const { lease, registry } = this.settings;
    const { leavingByMs } = this;
    let reading = await this.read();
    if (!lease.held) return false;
    if (await this.evictions.run(reading[0])) reading = await this.read();
    if (leavingByMs === undefined && (await this.claim(reading))) reading = await this.read();
    if (this.stopped) return false;

    const [topology, plan, askedMs] = reading;
    if (leavingByMs === undefined) {
      for (const record of topology.shards) this.takeOverIfOurs(record, askedMs);
      this.handovers.rebalance(...reading);
      this.standbys.update(...reading);
    } else {
      const snapshotWithinMs = leavingByMs - performance.now();
      this.handovers.evacuate(...reading, { outOfTime: snapshotWithinMs <= 0, snapshotWithinMs });
    }
    await noteSizes(registry, this.inState('serving'), topology.shards);
    for (const { number, views } of this.inState('serving')) {
      const followers = topology.nodes.filter((node) => copyOn(node, number)?.warm).map(({ id }) => id);
      views.saveIfDue(registry, followers.join());
    }
    const isFree = ({ shard, owner }: ShardRecord): boolean =>
      owner === null && plan[shard].owner !== undefined;
    return topology.shards.some(isFree) || topology.nodes.some(isSuspect);
  }

  /** Stops serving whatever the topology says is not ours, and halts any shard whose journal has shrunk. */
  private async read(): Promise<Reading> {
    const { lease, registry, shards, onTopology } = this.settings;
    // Noted before the read, so that nothing committed during it is expected of it.
    const served = new Set(this.inState('serving'));
    const loading = new Set(this.inState('loading'));
    for (const { number, state, store } of shards.values()) {
      if (store.hasWritten) this.heads[number] = Math.max(this.heads[number] ?? 0, store.head);
      if (state === 'gone') shards.delete(number);
    }
    const askedMs = performance.now();
    const topology = await registry.read();
    this.evictions.observe(topology, askedMs);

    const shrunk = topology.shards.filter(
      ({ shard, head, halted }) => halted === null && head < this.heads[shard],
    );
    for (const { shard } of shrunk) shards.get(shard)?.abandon();
    for (const { shard, head } of shrunk) await this.halt(shard, wentBackwards(this.heads[shard], head));
    if (shrunk.length > 0) return this.read();

    for (const { shard: number, owner, epoch, halted } of topology.shards) {
      const shard = shards.get(number);
      if (halted !== null) {
        shard?.abandon();
        shards.delete(number);
        this.heads[number] = 0;
      } else if (shard?.state === 'serving' && served.has(shard)) {
        if (owner !== lease.id || epoch !== shard.store.epoch) void this.handovers.stepDown(shard);
      } else if (shard?.state === 'loading' && loading.has(shard) && owner !== lease.id) {
        shard.abandon();
      }
    }
    // The journal itself may show a commit that the database's standby lacks, and that was never acknowledged.
    for (const [shard, epoch, head] of topology.nodes.flatMap(({ report }) => report?.served ?? [])) {
      if (topology.shards[shard].epoch === epoch) this.heads[shard] = Math.max(this.heads[shard] ?? 0, head);
    }
    const plan = this.planner.plan(topology);
    this.topology = topology;
    onTopology(topology, plan, askedMs);
    return [topology, plan, askedMs];
  }

  /** Returns whether any shard was free for this node. */
  private async claim([{ shards }, plan]: Reading): Promise<boolean> {
    const { registry, lease } = this.settings;
    const free = shards.filter(({ shard, owner }) => owner === null && plan[shard].owner === lease.id);
    if (free.length > 0)
      await registry.claim(
        lease.id,
        free.map(({ shard }) => shard),
      );
    return free.length > 0;
  }

  private takeOverIfOurs({ shard: number, owner, halted }: ShardRecord, askedMs: number): void {
    const { resources, lease, shards, onServing } = this.settings;
    if (owner !== lease.id || halted !== null || this.handovers.mayBeGiven(number, askedMs)) return;
    const shard = shards.get(number) ?? new Shard(this.forShards, number);
    if (shard.state !== 'standby') return;
    shards.set(number, shard);
    const load = shard
      .takeOver(owner, this.heads[number] ?? 0)
      .then(() => {
        if (shard.state !== 'serving') return this.runSoon();
        this.takeovers++;
        onServing();
      })
      .catch((error) =>
        error instanceof ShardDamage ? this.halt(number, error.message) : Promise.reject(error),
      )
      .catch((error) =>
        resources.log.warn({ shard: number, reason: messageOf(error) }, 'could not load a shard'),
      )
      .finally(() => this.loads.delete(load));
    this.loads.add(load);
  }

  private isAwaited(shard: number, position: number): boolean {
    const isBehind = (node: NodeRecord): boolean => (copyOn(node, shard)?.position ?? position) < position;
    return this.topology?.nodes.some((node) => !isSuspect(node) && !node.leaving && isBehind(node)) ?? false;
  }

  /** A shard's stored size may be missing or too low. One that turns out not to fit is given up, with a better size. */
  private keepWithinMemory(): void {
    const { resources, registry } = this.settings;
    const { meter, log } = resources;
    this.standbys.giveWay();
    if (meter.usedBytes <= meter.capBytes * fullness.restarting || this.topology === undefined) return;
    const [largest] = this.inState('loading').sort((left, right) => right.sizeBytes - left.sizeBytes);
    const sizeBytes = largest?.sizeBytes ?? 0;
    if (sizeBytes <= negligibleBytes(meter.capBytes, this.topology.shards.length)) return;
    const record = this.topology.shards[largest.number];
    log.warn({ shard: record.shard, bytes: sizeBytes }, 'a shard does not fit the memory of this node');
    largest.abandon();
    // Statements of the registry keep their order, so the size is known by the time that the shard is free.
    registry.noteSizes(new Map([[record.shard, Math.max(sizeBytes, record.sizeBytes)]])).catch(() => {});
    void this.handovers.handOver(record, undefined);
  }

  private async halt(shard: number, reason: string): Promise<void> {
    this.settings.resources.log.error({ shard, reason }, 'a shard is halted');
    await this.settings.registry.halt(shard, reason);
  }
}
