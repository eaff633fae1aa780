import { randomBytes } from 'node:crypto';
import { ManymapError } from '../protocol/errors.js';
import type { Rights } from '../protocol/rights.js';
import type { Store } from '../storage/store.js';
import { type Assembly, type AssemblySettings, assemble } from './assembly.js';
import type { Backend } from './backend.js';
import { closed, type Phase } from './dispatch/admission.js';
import type { EngineSession } from './dispatch/session.js';
import type { WatchedView } from './live/kept-views.js';
import type { LiveViews } from './live/live-views.js';
import { storeError } from './persistence/journal.js';
import { replayChunk } from './persistence/recovery.js';
import type { Resources } from './resources.js';

export interface EngineSettings extends AssemblySettings {
  /** If given, a failed append abandons the engine and calls this, in place of reloading from the store. */
  readonly onStoreFailure?: (error: ManymapError) => void;
}

type Failing = Extract<Phase, { type: 'full' | 'readOnly' }>;

/** The last attempt to free a full store by a snapshot: the memory in use then, and when the next may start. */
interface SnapshotAttempt {
  memoryBytes: number;
  nextMs: number;
}

/** How often a failing store is tried again. */
const probeIntervalMs = 1000;
/** While the store is full, the pause after a snapshot is this many times as long as it took. */
const snapshotPauseFactor = 4;
const serving: Phase = { type: 'serving' };

/**
 * Serves the structures of one store, and sees them through starting, a failing store and stopping.
 *
 * After a failed append, memory holds commits that were never stored, and later ones may rest on them.
 * So memory is thrown away and loaded again, by the same path as after a crash; reads then go on, and
 * writes are refused until the store answers a probe. A store that is merely full goes on taking removals
 * from its reserve, and snapshots then give back the space of what was removed.
 */
export class Engine implements Backend {
  /** A restart cannot be told from an older folder put back, so it is drawn at each load. */
  incarnation = '';
  private readonly resources: Resources;
  private readonly parts: Assembly;
  private readonly store: Store | undefined;
  private readonly onStoreFailure: EngineSettings['onStoreFailure'];
  /** The load or reload under way, which must end before the store is closed. */
  private loading: Promise<unknown> = Promise.resolve();
  private stopping = false;
  private cancelTimer = (): void => {};
  private cancelSweep = (): void => {};

  constructor(settings: EngineSettings) {
    this.resources = settings.resources;
    this.store = settings.store;
    this.onStoreFailure = settings.onStoreFailure;
    this.parts = assemble(settings, {
      afterAppend: () => this.phase === serving && this.parts.snapshots.considerJournal(),
      onFailure: (error) => this.fail(error),
    });
  }

  get fault(): ManymapError | undefined {
    const { phase } = this;
    return phase.type === 'serving' ? undefined : phase.error;
  }

  async start(): Promise<void> {
    const { phase } = this;
    const loaded = this.load(phase).then(() => this.resume(phase));
    this.loading = loaded.catch(() => {});
    try {
      await loaded;
    } catch (error) {
      this.forget();
      if (this.phase === phase) throw error;
    }
  }

  /** About the memory that its data takes. It visits every structure. */
  get sizeBytes(): number {
    return this.parts.catalogue.sizeBytes + this.parts.idempotency.sizeBytes;
  }

  /** Applies the next stored chunk. `lineage` is the same for as long as the stored history is. */
  follow(chunk: Uint8Array, lineage: string): void {
    this.parts.catalogue.setLineage(lineage);
    this.parts.standbyReplay.apply(chunk);
  }

  /** Says that the chunks followed so far end with a whole commit. */
  settle(lineage: string): void {
    this.parts.catalogue.setLineage(lineage);
    this.parts.standbyReplay.settle();
  }

  get views(): Pick<LiveViews, 'turnover' | 'keepOnly'> {
    return this.parts.views;
  }

  /** What a standby needs to keep the same views. Undefined if the store fails first. */
  async describeViews(): Promise<WatchedView[] | undefined> {
    const list = this.parts.views.describe();
    return (await this.parts.journal.settled()) ? undefined : list;
  }

  /** Frees idle memory, and forgets the idempotency keys whose time is up, which the journal never tells a standby. */
  tidy(): void {
    this.parts.compaction.reconsider();
    this.parts.jobs.runInBackground(this.parts.idempotency.sweep(), 'forgetting idempotency keys');
  }

  /** Makes a standby serve. It must have followed every chunk in its store, and settled. */
  async promote(): Promise<void> {
    const { catalogue, idempotency } = this.parts;
    catalogue.startCounting();
    idempotency.startCounting();
    await this.resume(this.phase);
  }

  /**
   * Refuses all that comes from now on, and whatever waits, with `error`. Once it resolves, memory holds just
   * what the store does, unless the store has failed. Subscribers have been told how far they have got.
   */
  async stepDown(error: ManymapError): Promise<void> {
    const { snapshots, journal, views } = this.parts;
    this.phase = { type: 'closed', error };
    this.stopping = true;
    this.halt(error);
    snapshots.refuse(error);
    await journal.settled();
    views.sendProgress();
  }

  /** After `stepDown`, and before `abandon`, spares a new standby the reading of all that this engine holds. */
  passContentsTo(standby: Engine): void {
    this.parts.catalogue.copyTo(standby.parts.catalogue);
    this.parts.idempotency.moveTo(standby.parts.idempotency);
  }

  openSession(rights: Rights): EngineSession {
    return this.parts.openSession(rights);
  }

  async *backup(): AsyncIterable<Uint8Array> {
    const { phase, parts } = this;
    if (phase.type === 'closed' || phase.type === 'reloading') throw phase.error;
    const image = parts.capture();
    try {
      const error = await parts.journal.settled();
      if (error !== undefined) throw error;
      yield* image.chunks();
    } finally {
      image.release();
    }
  }

  async close(snapshotWithinMs: number): Promise<void> {
    const { parts, store } = this;
    const wasServing = this.phase === serving;
    const phase = closed('the server is stopping; retry shortly');
    this.phase = phase;
    this.stopping = true;
    this.halt(phase.error);
    const outOfTime = (): void =>
      parts.snapshots.refuse(new ManymapError('unavailable', 'the server had to stop first'));
    const cancelDeadline = this.resources.clock.setTimer(snapshotWithinMs, outOfTime);
    await this.loading;
    await parts.journal.settled();
    parts.views.endAll('unavailable');
    if (!wasServing || snapshotWithinMs <= 0) outOfTime();
    await parts.snapshots.idle();
    // A snapshot that fails or runs out of time has been logged, and the journal still holds everything.
    if (store !== undefined && store.journalBytes > 0) await parts.snapshots.save().catch(() => {});
    cancelDeadline();
    this.forget();
    await store?.close();
  }

  /** Stops at once, without touching the store. Whatever is in flight gets `unavailable`. */
  abandon(error = new ManymapError('unavailable', 'this node no longer serves the structure; retry')): void {
    this.phase = { type: 'closed', error };
    this.discard(error);
    this.parts.views.endAll('unavailable');
    this.forget();
  }

  private get phase(): Phase {
    return this.parts.admission.phase;
  }

  private set phase(phase: Phase) {
    this.parts.admission.phase = phase;
    this.parts.journal.usesReserve = phase.type === 'full';
  }

  /** Gives up if the engine leaves `phase` meanwhile. */
  private async load(phase: Phase): Promise<void> {
    const { catalogue, idempotency } = this.parts;
    this.incarnation = randomBytes(6).toString('hex');
    await this.store?.recover((chunk) => {
      if (this.phase !== phase) throw new Error('the server stopped while it was loading');
      replayChunk({ resources: this.resources, catalogue, idempotency }, chunk);
    });
  }

  /** Removes what expired while nothing could be written, and takes writes again: all, or those that `to` allows. */
  private async resume(from: Phase, to = serving): Promise<void> {
    const { parts } = this;
    if (this.phase !== from) return;
    if (from.type !== 'full') {
      parts.snapshots.refuse(undefined);
      await new Promise<void>((resolve) =>
        parts.jobs.runInBackground(parts.expiry.start(), 'expiry', resolve),
      );
      if (this.phase !== from) return;
      for (const structure of parts.catalogue.all()) parts.compaction.consider(structure);
      this.sweepLater();
    }
    this.phase = to;
  }

  private sweepLater(): void {
    this.cancelSweep = this.resources.clock.setTimer(this.resources.limits.progressMs, () => {
      this.tidy();
      this.parts.views.sendProgress();
      this.sweepLater();
    });
  }

  /** Stops everything that would commit of its own accord. */
  private halt(error: ManymapError): void {
    this.cancelTimer();
    this.cancelSweep();
    this.parts.expiry.stop();
    this.parts.jobs.stop(error);
    this.parts.locks.failAllWaiters(error);
    this.parts.waiters.failAll(error);
  }

  private discard(error: ManymapError): void {
    this.halt(error);
    this.parts.snapshots.refuse(error);
    this.parts.journal.discard(error);
  }

  private forget(): void {
    const { paging, catalogue, idempotency } = this.parts;
    paging.closeAll();
    catalogue.reset();
    idempotency.reset();
  }

  private fail(error: ManymapError): void {
    const { parts } = this;
    this.resources.log.error(
      { reason: error.message },
      'the store failed; commits that were not yet durable are refused',
    );
    if (this.onStoreFailure !== undefined || this.stopping) {
      this.abandon(error);
      this.onStoreFailure?.(error);
      return;
    }
    const done = this.loading.then(() => this.reload(phase, error));
    const phase: Phase = { type: 'reloading', error, done };
    this.phase = phase;
    this.loading = done;
    this.discard(error);
    parts.views.suspend();
    this.forget();
  }

  private async reload(phase: Phase, error: ManymapError): Promise<void> {
    const { parts } = this;
    try {
      await parts.snapshots.idle();
      await this.load(phase);
    } catch (cause) {
      this.forget();
      if (this.phase !== phase) return;
      this.resources.log.error({ err: cause }, 'the stored data cannot be read');
      parts.views.endAll('unavailable');
      const unreadable = closed(`the stored data cannot be read: ${storeError(cause).message}`);
      this.phase = unreadable;
      this.cancelTimer = this.resources.clock.setTimer(probeIntervalMs, () => {
        this.loading = this.reload(unreadable, error);
      });
      return;
    }
    if (this.phase !== phase) return;
    parts.views.resume();
    await this.refuseWrites(phase, error);
  }

  /** Refuses all writes, or all but removals if the store is only full, until the store works again. */
  private async refuseWrites(from: Phase, error: ManymapError): Promise<void> {
    const phase: Failing = { type: this.takesRemovals(error) ? 'full' : 'readOnly', error };
    if (phase.type === 'full') await this.resume(from, phase);
    else this.phase = phase;
    if (this.phase === phase) this.probeLater(phase, { memoryBytes: 0, nextMs: 0 });
  }

  private takesRemovals({ code }: ManymapError): boolean {
    return code === 'out_of_space' && this.store?.hasReserve === true;
  }

  private probeLater(phase: Failing, last: SnapshotAttempt): void {
    this.cancelTimer = this.resources.clock.setTimer(probeIntervalMs, () => {
      this.loading = this.probe(phase, last);
    });
  }

  private async probe(phase: Failing, last: SnapshotAttempt): Promise<void> {
    let works = await this.storeWorks();
    const mayFreeSpace = !works && this.phase === phase && phase.type === 'full';
    if (mayFreeSpace && (await this.freeSpace(last))) works = await this.storeWorks();
    if (this.phase !== phase) return;
    if (works) {
      this.resources.log.info({}, 'the store works again');
      await this.resume(phase);
    } else if (phase.type === 'readOnly' && this.takesRemovals(phase.error)) {
      await this.refuseWrites(phase, phase.error);
    } else {
      this.probeLater(phase, last);
    }
  }

  private async storeWorks(): Promise<boolean> {
    try {
      await this.store?.probe();
      return true;
    } catch {
      return false;
    }
  }

  /** Tries a snapshot if anything has gone since the last attempt, and returns whether it did. */
  private async freeSpace(last: SnapshotAttempt): Promise<boolean> {
    const { clock, meter } = this.resources;
    const startMs = clock.elapsedMs();
    // Idempotency keys are forgotten without a word in the journal, but they give their memory back.
    const hasShrunk = this.store?.journalBytes !== 0 || meter.usedBytes < last.memoryBytes * 0.9;
    if (!hasShrunk || startMs < last.nextMs) return false;
    last.memoryBytes = meter.usedBytes;
    // A failure has been logged.
    await this.parts.snapshots.save().catch(() => {});
    last.nextMs = clock.elapsedMs() + (clock.elapsedMs() - startMs) * snapshotPauseFactor;
    return true;
  }
}
