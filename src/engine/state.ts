import type { Work } from '../collections/work.js';
import type { Store } from '../storage/store.js';
import { Compaction } from './background/compaction.js';
import { Expiry } from './background/expiry.js';
import type { Cancel } from './background/scheduler.js';
import { Catalogue } from './catalogue.js';
import { Idempotency } from './coordination/idempotency.js';
import { Locks } from './coordination/locks.js';
import { LiveViews } from './live/live-views.js';
import { Journal, type JournalHooks } from './persistence/journal.js';
import { Snapshots } from './persistence/snapshots.js';
import type { Resources } from './resources.js';
import { Gates } from './write/gates.js';

/** The parts of one engine, which its commands and background work reach each other through. */
export class State {
  readonly resources: Resources;
  readonly catalogue: Catalogue;
  readonly journal: Journal;
  readonly idempotency: Idempotency;
  readonly locks: Locks;
  readonly expiry: Expiry;
  readonly compaction: Compaction;
  readonly views: LiveViews;
  readonly snapshots: Snapshots;
  readonly gates = new Gates();
  /** Long commands and background work, to be stopped if the engine is. */
  readonly jobs = new Set<Cancel>();

  constructor(resources: Resources, store: Store | undefined, hooks: JournalHooks) {
    this.resources = resources;
    this.catalogue = new Catalogue(resources);
    this.journal = new Journal(store, resources, hooks);
    this.idempotency = new Idempotency(resources);
    this.locks = new Locks(this);
    this.expiry = new Expiry(this);
    this.compaction = new Compaction(this);
    this.views = new LiveViews(this);
    this.snapshots = new Snapshots(this, store);
  }

  /** Runs background work in slices, as one of `jobs`. */
  runInBackground(work: Work<void>, what: string, done?: () => void): void {
    const cancel = this.resources.scheduler.run(work, (ending) => {
      const stopped = !this.jobs.delete(cancel);
      if ('error' in ending && !stopped) this.resources.log.error({ err: ending.error }, `${what} failed`);
      done?.();
    });
    this.jobs.add(cancel);
  }

  stopJobs(reason: unknown): void {
    const jobs = [...this.jobs];
    this.jobs.clear();
    for (const cancel of jobs) cancel(reason);
  }
}
