import { Engine } from '../../engine/engine.js';
import type { WatchedView } from '../../engine/live/kept-views.js';
import type { Resources } from '../../engine/resources.js';
import { waitUntil } from '../../engine/wait-until.js';
import { ManymapError, messageOf } from '../../protocol/errors.js';
import { performance } from '../../protocol/real-time.js';
import type { Appender } from '../../storage/postgres/appender.js';
import type { Database } from '../../storage/postgres/database.js';
import { PostgresStore } from '../../storage/postgres/postgres-store.js';
import { Registry, type ShardRecord } from '../../storage/postgres/registry.js';
import { type ReadPosition, ShardDamage } from '../../storage/postgres/shard-reader.js';
import type { Takeovers } from '../../storage/postgres/takeovers.js';
import { WatchedViews } from '../live/watched-views.js';

/** What the shards of one node share. */
export interface ShardSettings {
  readonly resources: Resources;
  readonly appender: Appender;
  readonly bulk: Database;
  readonly takeovers: Takeovers;
  /** Memory has grown by a chunk from the database. This may abandon any shard that is not being served. */
  afterChunk(): void;
  /** Whether another node's copy has yet to read the journal up to this position. */
  isAwaited(shard: number, position: number): boolean;
}

/** A waiting command that gets this very error has surely not run. */
export const changingHands = new ManymapError('unavailable', 'the shard is changing hands; try again');

const finishJobsWithinMs = 1000;
/** A standby that is further behind than this starts again from the new snapshot. */
const trimWithinMs = 5000;

/**
 * A shard in this node's memory. It begins as a `standby`, which follows the journal and serves nothing, and is
 * owned for one period at most. After that, a new `Shard` stands by with the same contents if they can be trusted.
 */
export class Shard {
  state: 'standby' | 'loading' | 'serving' | 'closing' | 'gone' = 'standby';
  /** Imports, backups and long writes under way, which a handover would break off. */
  longJobs = 0;
  readonly engine: Engine;
  readonly store: PostgresStore;
  readonly views: WatchedViews;
  private reading: Promise<void> | undefined;
  private measured = { sizeBytes: 0, untilMs: 0 };

  constructor(
    private readonly settings: ShardSettings,
    readonly number: number,
    from?: ReadPosition,
  ) {
    const { resources, appender, bulk, takeovers, isAwaited } = settings;
    const beforeTrim = (position: number): Promise<void> =>
      waitUntil(() => this.state !== 'serving' || !isAwaited(number, position), trimWithinMs);
    this.store = new PostgresStore({ shard: number, appender, bulk, takeovers, beforeTrim }, from);
    this.engine = new Engine({
      resources,
      store: this.store,
      standby: true,
      onStoreFailure: () => this.abandon(),
    });
    this.views = new WatchedViews(this.engine, number);
  }

  /** About the memory that it takes. A shard of very many structures is measured less often. */
  get sizeBytes(): number {
    const startMs = performance.now();
    if (this.state === 'gone') return 0;
    if (startMs >= this.measured.untilMs) {
      const sizeBytes = Math.min(this.engine.sizeBytes, this.settings.resources.meter.usedBytes);
      this.measured = { sizeBytes, untilMs: startMs + Math.min((performance.now() - startMs) * 100, 1000) };
    }
    return this.measured.sizeBytes;
  }

  /** Counts a long job until it settles. */
  during<Outcome>(job: Promise<Outcome>): Promise<Outcome> {
    this.longJobs++;
    return job.finally(() => this.longJobs--);
  }

  /** Whether what it holds is a part of what the database holds under this incarnation. If not, it is abandoned. */
  belongsTo(incarnation: string): boolean {
    const { reader, at } = this.store;
    if (reader.isBlank && this.reading === undefined) at.incarnation = incarnation;
    if (at.incarnation !== incarnation) this.abandon();
    return this.state !== 'gone';
  }

  /** As a standby, reads one more page, or the list of views. After `ShardDamage` it is gone. */
  async follow(database: Database, stored: ShardRecord): Promise<void> {
    const read = async (): Promise<void> => {
      try {
        const { reader } = this.store;
        if (!reader.hasReached(stored)) await reader.readPage(database, stored, this.apply);
        if (reader.hasReached(stored) && this.store.head === stored.head)
          await this.settle(database, stored.viewsVersion);
      } catch (error) {
        if (this.state === 'gone') return;
        if (error instanceof ShardDamage) this.abandon();
        throw error;
      }
    };
    this.reading = read().finally(() => {
      this.reading = undefined;
    });
    await this.reading;
  }

  /**
   * Fences off earlier owners, reads what is left, and serves. It throws `ShardDamage` only if the fault lies in
   * the database, not in this copy. After a failure of the connection it is a standby again.
   */
  async takeOver(owner: string, knownHead: number): Promise<void> {
    const { store, engine } = this;
    let trustsDamage = true;
    this.state = 'loading';
    try {
      const found = await store.takeOver(owner, knownHead);
      await this.reading?.catch(() => {});
      if (store.head > found.head) this.abandon();
      if (!this.belongsTo(found.incarnation)) return;
      trustsDamage = store.reader.isBlank;
      await store.catchUp(found, this.apply);
      await this.settle(this.settings.bulk, found.viewsVersion);
      if (this.state === 'loading') await engine.promote();
      if (this.state === 'loading') this.state = 'serving';
    } catch (error) {
      if (this.state !== 'loading') return;
      if (error instanceof ManymapError) this.state = 'standby';
      else this.abandon();
      if (trustsDamage || !(error instanceof ShardDamage)) throw error;
    }
  }

  /** Takes no more work, and answers what it has. If all is stored, a new standby gets its contents. */
  async stepDown(): Promise<{ standby: Shard; views: WatchedView[] } | undefined> {
    const { engine, store } = this;
    if (!(await this.finishJobs())) return undefined;
    await engine.stepDown(changingHands);
    const views = await engine.describeViews();
    if (this.state !== 'closing' || store.inDoubt || views === undefined) return void this.abandon();
    const standby = new Shard(this.settings, this.number, store.at);
    engine.passContentsTo(standby.engine);
    this.abandon();
    return { standby, views };
  }

  /** As `stepDown`, when no node is there to take over, so that time is better spent on a snapshot. */
  async close(snapshotWithinMs: number): Promise<void> {
    if (await this.finishJobs()) await this.engine.close(snapshotWithinMs);
    this.abandon();
  }

  abandon(): void {
    if (this.state === 'gone') return;
    this.state = 'gone';
    this.engine.abandon();
  }

  /** At the end of an append, makes the last commits and opens the views that the owner has. */
  private async settle(database: Database, viewsVersion: number): Promise<void> {
    if (this.state === 'gone') return;
    try {
      this.engine.settle(this.store.at.incarnation);
    } catch (error) {
      throw new ShardDamage(`shard ${this.number}, position ${this.store.head}: ${messageOf(error)}`);
    }
    await this.views.open(new Registry(database), viewsVersion);
  }

  /** Returns whether it is now closing. */
  private async finishJobs(): Promise<boolean> {
    if (this.state !== 'serving') {
      this.abandon();
      return false;
    }
    this.state = 'closing';
    await waitUntil(() => this.longJobs === 0, finishJobsWithinMs);
    return this.state === 'closing';
  }

  private readonly apply = (chunk: Uint8Array): void => {
    if (this.state === 'gone') throw new Error('the copy was given up');
    this.engine.follow(chunk, this.store.at.incarnation);
    this.settings.afterChunk();
  };
}
