import type { Resources } from '../../engine/resources.js';
import { messageOf } from '../../protocol/errors.js';
import { performance } from '../../protocol/real-time.js';
import type { Database } from '../../storage/postgres/database.js';
import type { CopyReport, ShardRecord, Topology } from '../../storage/postgres/registry.js';
import { MissingRow, ShardDamage } from '../../storage/postgres/shard-reader.js';
import type { NodeLease } from './lease.js';
import { copyOn, fullness, type Placement } from './placement.js';
import type { Shard } from './shard.js';

export interface StandbySettings {
  readonly resources: Resources;
  /** A connection of their own, so that loading a standby never holds up a takeover. */
  readonly database: Database;
  readonly lease: NodeLease;
  readonly shards: Map<number, Shard>;
  newShard(number: number): Shard;
}

interface Progress {
  /** When the newest topology was asked for whose head it has reached. */
  caughtUpMs: number;
  tidiedMs: number;
}

/** A copy is warm if it held everything this recently. */
const warmWithinMs = 1500;
/** A copy that did not fit, or could not be read, is not tried again for this long. */
const retryAfterMs = 10_000;
/** New standbys are not loaded so soon after a move, since that would slow the takeovers. */
const calmAfterMoveMs = 300;
const tidyEveryMs = 15_000;

/** This node's copies of shards that it does not own: its standbys, and the shards that are about to move to it. */
export class Standbys {
  private latest: { topology: Topology; plan: readonly Placement[]; askedMs: number } | undefined;
  private readonly progress = new WeakMap<Shard, Progress>();
  private readonly notBeforeMs = new Map<number, number>();
  private following = false;
  private movedMs = 0;

  constructor(private readonly settings: StandbySettings) {}

  get copies(): Shard[] {
    return [...this.settings.shards.values()].filter(({ state }) => state === 'standby');
  }

  report(): CopyReport[] {
    return this.copies.map((copy) => ({
      shard: copy.number,
      position: copy.store.head,
      warm: this.isWarm(copy),
    }));
  }

  /** Starts and drops copies as the plan says, and follows the journals up to the topology's heads. */
  update(topology: Topology, plan: readonly Placement[], askedMs: number): void {
    const before = this.latest?.topology.shards;
    if (topology.shards.some(({ shard, owner }) => owner !== before?.[shard].owner)) this.movedMs = askedMs;
    this.latest = { topology, plan, askedMs };
    for (const copy of this.copies) {
      if (copy.belongsTo(topology.incarnation) && !this.isWorthKeeping(copy, topology, plan)) copy.abandon();
    }
    this.giveWay();
    for (const record of topology.shards)
      this.startIfWanted(record, plan[record.shard])?.belongsTo(topology.incarnation);
    if (!this.following) void this.followAll();
  }

  /** Drops copies until `neededBytes` are free and the standbys are within their share. The largest go first. */
  giveWay(neededBytes = 0): void {
    const { meter, log } = this.settings.resources;
    const isOver = (share: number): boolean =>
      meter.usedBytes > meter.capBytes * share || meter.usedBytes + neededBytes > meter.capBytes;
    if (!isOver(fullness.standby)) return;
    const copies = this.copies.map((copy) => ({ copy, sizeBytes: copy.sizeBytes }));
    copies.sort((left, right) => right.sizeBytes - left.sizeBytes);
    for (const incoming of [false, true]) {
      for (const { copy, sizeBytes } of copies) {
        if (sizeBytes === 0 || this.isIncoming(copy.number) !== incoming) continue;
        if (!isOver(incoming ? 1 : fullness.standby)) break;
        log.info({ shard: copy.number, bytes: sizeBytes }, 'dropped a standby to free its memory');
        this.dropForNow(copy);
      }
    }
  }

  private isIncoming(shard: number): boolean {
    return this.latest?.plan[shard].owner === this.settings.lease.id;
  }

  private isWarm(copy: Shard): boolean {
    const caughtUpMs = this.progress.get(copy)?.caughtUpMs ?? Number.NEGATIVE_INFINITY;
    return caughtUpMs > (this.latest?.askedMs ?? 0) - warmWithinMs;
  }

  /** A copy that the plan has no place for is kept until those that it has a place for are warm. */
  private isWorthKeeping(copy: Shard, { nodes, shards }: Topology, plan: readonly Placement[]): boolean {
    const { id } = this.settings.lease;
    const record = shards[copy.number];
    const { owner, standby } = plan[copy.number];
    if (record.owner === id || record.owner === null || owner === id || standby === id) return true;
    const isCold = (other: string | undefined): boolean =>
      other !== undefined &&
      other !== record.owner &&
      !copyOn(
        nodes.find((node) => node.id === other),
        copy.number,
      )?.warm;
    return this.isWarm(copy) && (isCold(owner) || isCold(standby));
  }

  private startIfWanted(record: ShardRecord, { owner, standby }: Placement): Shard | undefined {
    const { lease, shards, resources, newShard } = this.settings;
    const { shard, halted, sizeBytes } = record;
    if (record.owner === null || record.owner === lease.id || halted !== null || shards.has(shard))
      return undefined;
    if (owner !== lease.id && standby !== lease.id) return undefined;
    if (performance.now() < (this.notBeforeMs.get(shard) ?? 0)) return undefined;
    const { usedBytes, capBytes } = resources.meter;
    const isCalm = performance.now() > this.movedMs + calmAfterMoveMs;
    if (owner !== lease.id && !(isCalm && usedBytes + sizeBytes <= capBytes * fullness.newStandby))
      return undefined;
    const copy = newShard(shard);
    shards.set(shard, copy);
    return copy;
  }

  /** Each pass reads a page for every copy that has been warm, and for one of the others, so that these load in turn. */
  private async followAll(): Promise<void> {
    this.following = true;
    try {
      for (let isBehind = true; isBehind; ) {
        const behind = this.copies.filter((copy) => !this.noteProgress(copy));
        const cold = behind.filter(
          (copy) => this.progress.get(copy)?.caughtUpMs === Number.NEGATIVE_INFINITY,
        );
        const next = cold.find(({ number }) => this.isIncoming(number)) ?? cold[0];
        for (const copy of behind) if (copy === next || !cold.includes(copy)) await this.follow(copy);
        isBehind = behind.length > 0;
      }
    } catch {
      // The database is out of reach, which the lease reports. The next topology starts another pass.
    }
    this.following = false;
  }

  private async follow(copy: Shard): Promise<void> {
    const { database, resources } = this.settings;
    if (this.latest === undefined || copy.state !== 'standby' || this.noteProgress(copy)) return;
    const { topology, askedMs } = this.latest;
    const record = topology.shards[copy.number];
    try {
      await copy.follow(database, record);
      this.noteProgress(copy, record, askedMs);
    } catch (error) {
      if (!(error instanceof ShardDamage)) throw error;
      resources.log.warn({ shard: copy.number, reason: messageOf(error) }, 'a standby has to start again');
      this.dropForNow(copy, error instanceof MissingRow ? retryAfterMs / 10 : retryAfterMs);
    }
  }

  /** Returns whether the copy has all that the record tells of. */
  private noteProgress(
    copy: Shard,
    record = this.latest?.topology.shards[copy.number],
    askedMs = this.latest?.askedMs ?? 0,
  ): boolean {
    if (record === undefined || copy.state !== 'standby') return true;
    const progress = this.progress.get(copy) ?? {
      caughtUpMs: Number.NEGATIVE_INFINITY,
      tidiedMs: askedMs,
    };
    this.progress.set(copy, progress);
    if (!copy.store.reader.hasReached(record)) return false;
    // An owner may be waiting for this news.
    if (!this.isWarm(copy) && this.isIncoming(copy.number)) this.settings.lease.renewSoon();
    progress.caughtUpMs = askedMs;
    if (askedMs > progress.tidiedMs + tidyEveryMs) {
      progress.tidiedMs = askedMs;
      copy.engine.tidy();
    }
    return copy.store.head > record.head || !copy.views.isOutOfDate(record.viewsVersion);
  }

  private dropForNow(copy: Shard, forMs = retryAfterMs): void {
    this.notBeforeMs.set(copy.number, performance.now() + forMs);
    copy.abandon();
  }
}
