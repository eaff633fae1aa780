import type { Resources } from '../../engine/resources.js';
import { messageOf } from '../../protocol/errors.js';
import type { Appender } from '../../storage/postgres/appender.js';
import type { Database } from '../../storage/postgres/database.js';
import { ShardDamage, wentBackwards } from '../../storage/postgres/postgres-store.js';
import type { Registry, Roster, ShardRecord } from '../../storage/postgres/registry.js';
import { beatMsFor, type Lease } from './lease.js';
import { Routine } from './periodic-task.js';
import { planMoves } from './placement.js';
import { Shard } from './shard.js';

export interface StewardSettings {
  readonly resources: Resources;
  readonly registry: Registry;
  readonly appender: Appender;
  readonly bulk: Database;
  readonly lease: Lease;
  readonly leaseMs: number;
  /** The shards of this node, which the steward adds and removes. */
  readonly shards: Map<number, Shard>;
  onRoster(roster: Roster, askedMs: number): void;
}

/** A shard is out of service while its heir loads it, so large ones are handed over one after another. */
const handoverBytes = 32 * 1024 * 1024;
const hurriedPauseMs = 100;
const shortestGapMs = 20;

/**
 * Brings this node's shards in line with the roster. Each round starts from what the database says, not
 * from what the last round tried, so a statement whose outcome is unknown needs no handling of its own.
 */
export class Steward {
  private readonly settings: StewardSettings;
  private readonly routine = new Routine(() => this.tryRound());
  /** How far each shard's journal has been seen to reach. */
  private readonly heads: number[] = [];
  private readonly loads = new Set<Promise<void>>();
  private nextHandoverMs = 0;
  private hurrying: NodeJS.Timeout | undefined;
  private hurriedMs = 0;
  private leaving = false;

  constructor(settings: StewardSettings) {
    this.settings = settings;
  }

  get loading(): number {
    return this.loads.size;
  }

  /** Starts a round soon, but keeps a flood of such calls from becoming a flood of statements. */
  hurry(): void {
    this.hurrying ??= setTimeout(
      () => {
        this.hurrying = undefined;
        this.hurriedMs = performance.now();
        void this.routine.runNow();
      },
      Math.max(this.hurriedMs + shortestGapMs - performance.now(), 0),
    );
  }

  /** Resolves once the shards that were free for this node are loaded. */
  async start(): Promise<void> {
    await this.routine.runNow();
    await Promise.all(this.loads);
  }

  /** Hands every shard over. With no heir to wait for it, a shard may spend time on a snapshot. */
  async leave(snapshotWithinMs: number): Promise<void> {
    const { lease, registry, shards } = this.settings;
    this.leaving = true;
    await lease.announceLeaving();
    const roster = await registry.read();
    const moves = planMoves(roster);
    await Promise.all(
      roster.shards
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
    this.routine.stop();
    this.leaving = true;
    this.abandonAll();
  }

  private async tryRound(): Promise<number> {
    const { leaseMs, lease, resources } = this.settings;
    const usualPauseMs = beatMsFor(leaseMs);
    try {
      return (await this.round()) ? Math.min(hurriedPauseMs, usualPauseMs) : usualPauseMs;
    } catch (error) {
      if (lease.held) resources.log.warn({ reason: messageOf(error) }, 'could not check on the shards');
      return usualPauseMs;
    }
  }

  /** Returns whether a change is in the offing. */
  private async round(): Promise<boolean> {
    const { lease, registry, resources } = this.settings;
    let roster = await this.readRoster();
    if (!lease.held || this.leaving) return false;

    if (lease.mayEvict && roster.nodes.some((node) => node.silentMs > node.leaseMs)) {
      for (const address of await registry.evictExpired()) {
        resources.log.warn({ address }, 'removed a node whose lease ran out');
      }
      roster = await this.readRoster();
    }
    const moves = planMoves(roster);
    const free = [...moves].filter(
      ([shard, heir]) => heir === lease.id && roster.shards[shard].owner === null,
    );
    if (free.length > 0) {
      await registry.claim(
        lease.id,
        free.map(([shard]) => shard),
      );
      roster = await this.readRoster();
    }
    this.giveAway(roster);
    for (const record of roster.shards) this.loadIfOurs(record);
    return (
      roster.shards.some(({ owner }) => owner === null) ||
      roster.nodes.some((node) => node.silentMs > node.leaseMs - beatMsFor(this.settings.leaseMs))
    );
  }

  /** Stops serving whatever the roster says is not ours, and halts any shard whose journal has shrunk. */
  private async readRoster(): Promise<Roster> {
    const { lease, registry, shards, onRoster } = this.settings;
    // Noted before the read, so that nothing committed during it is expected of it.
    const epochs = new Map<number, number>();
    for (const [number, { store, state }] of shards) {
      this.heads[number] = Math.max(this.heads[number] ?? 0, store.head);
      if (state === 'serving') epochs.set(number, store.epoch);
      if (state === 'gone') shards.delete(number);
    }
    const askedMs = performance.now();
    const roster = await registry.read();

    const shrunk = roster.shards.filter(
      ({ shard, head, halted }) => halted === null && head < this.heads[shard],
    );
    for (const { shard } of shrunk) shards.get(shard)?.abandon();
    for (const { shard, head } of shrunk) await this.halt(shard, wentBackwards(this.heads[shard], head));
    if (shrunk.length > 0) return this.readRoster();

    for (const { shard, owner, epoch, head, halted } of roster.shards) {
      if (owner !== lease.id || halted !== null || (epochs.get(shard) ?? epoch) !== epoch)
        shards.get(shard)?.abandon();
      if (halted !== null) shards.delete(shard);
      this.heads[shard] = head;
    }
    onRoster(roster, askedMs);
    return roster;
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

  private giveAway(roster: Roster): void {
    const { lease, leaseMs, shards, resources } = this.settings;
    if (performance.now() < this.nextHandoverMs) return;
    const ready = roster.nodes.filter(
      (node) => node.silentMs < node.leaseMs / 2 && !node.figures.loadingShards,
    );
    let givenBytes = 0;
    for (const [number, heir] of planMoves(roster)) {
      const record = roster.shards[number];
      const shard = shards.get(number);
      if (record.owner !== lease.id || !ready.some(({ id }) => id === heir)) continue;
      if (record.halted === null && (shard?.state !== 'serving' || shard.longJobs > 0)) continue;
      givenBytes += shard?.storedBytes ?? 0;
      this.handOver(record, heir).catch((error) =>
        resources.log.warn({ shard: number, reason: messageOf(error) }, 'could not hand a shard over'),
      );
      if (givenBytes > handoverBytes) {
        // Time for the heir to start loading, and to say so with its next renewal.
        this.nextHandoverMs = performance.now() + 3 * beatMsFor(leaseMs);
        return;
      }
    }
  }

  private async handOver(record: ShardRecord, heir: string | undefined): Promise<void> {
    const { registry, shards } = this.settings;
    const shard = shards.get(record.shard);
    await shard?.close(0);
    await registry.give(record.shard, record.owner ?? '', shard?.store.epoch || record.epoch, heir);
  }

  private async halt(shard: number, reason: string): Promise<void> {
    this.settings.resources.log.error({ shard, reason }, 'a shard is halted');
    await this.settings.registry.halt(shard, reason);
  }
}
