import { Engine } from '../../engine/engine.js';
import type { Resources } from '../../engine/resources.js';
import { waitUntil } from '../../engine/wait-until.js';
import { PostgresStore, type PostgresStoreSettings } from '../../storage/postgres/postgres-store.js';

const finishJobsWithinMs = 1000;

/**
 * One period of ownership of a shard. It never recovers in place: after a failure it is `gone`, and a new
 * one takes the shard over under a higher epoch, just as another node would.
 */
export class Shard {
  state: 'loading' | 'serving' | 'closing' | 'gone' = 'loading';
  /** Imports, backups and long writes under way, which a handover would break off. */
  longJobs = 0;
  readonly engine: Engine;
  readonly store: PostgresStore;

  constructor(resources: Resources, settings: PostgresStoreSettings) {
    this.store = new PostgresStore(settings);
    this.engine = new Engine({
      resources,
      store: this.store,
      onStoreFailure: () => this.abandon(),
    });
  }

  get storedBytes(): number {
    return this.store.snapshotBytes + this.store.journalBytes;
  }

  /** It is being handed over, and every commit that it began has been stored. */
  get closingCleanly(): boolean {
    return this.state === 'closing' && !this.store.inDoubt;
  }

  /** Counts a long job until it settles. */
  during<Outcome>(job: Promise<Outcome>): Promise<Outcome> {
    this.longJobs++;
    return job.finally(() => this.longJobs--);
  }

  async load(): Promise<void> {
    try {
      await this.engine.start();
      if (this.state === 'loading') this.state = 'serving';
    } catch (error) {
      if (this.state === 'gone') return;
      this.abandon();
      throw error;
    }
  }

  /** Takes no more work, and answers what it has. */
  async close(snapshotWithinMs: number): Promise<void> {
    if (this.state !== 'serving') return this.abandon();
    this.state = 'closing';
    try {
      await waitUntil(() => this.longJobs === 0, finishJobsWithinMs);
      await this.engine.close(snapshotWithinMs);
    } finally {
      this.abandon();
    }
  }

  abandon(): void {
    if (this.state === 'gone') return;
    this.state = 'gone';
    this.engine.abandon();
  }
}
