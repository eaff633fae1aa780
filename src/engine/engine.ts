import { ManymapError } from '../protocol/errors.js';
import { nullBytes, type Reply } from '../protocol/reply.js';
import type { Rights } from '../protocol/rights.js';
import type { Store } from '../storage/store.js';
import type { Backend } from './backend.js';
import { Dispatcher, type Phase } from './dispatch/dispatcher.js';
import { EngineSession } from './dispatch/session.js';
import { Image } from './persistence/image.js';
import { storeError } from './persistence/journal.js';
import { replayChunk } from './persistence/recovery.js';
import type { Resources } from './resources.js';
import { State } from './state.js';

export interface EngineSettings {
  readonly resources: Resources;
  /** Without one, nothing is kept. */
  readonly store?: Store;
  readonly strictGroups?: boolean;
  /** If given, a failed append abandons the engine and calls this, in place of reloading from the store. */
  readonly onStoreFailure?: (error: ManymapError) => void;
}

/** How often a failing store is tried again. */
const probeIntervalMs = 1000;
const serving: Phase = { type: 'serving' };

/**
 * Serves the structures of one store, and sees them through starting, a failing store and stopping.
 *
 * After a failed append, memory holds commits that were never stored, and later ones may rest on them.
 * So memory is thrown away and loaded again, by the same path as after a crash; reads then go on, and
 * writes are refused until the store answers a probe.
 */
export class Engine implements Backend {
  private readonly state: State;
  private readonly dispatcher: Dispatcher;
  private readonly store: Store | undefined;
  private readonly onStoreFailure: EngineSettings['onStoreFailure'];
  /** The load or reload under way, which must end before the store is closed. */
  private loading: Promise<unknown> = Promise.resolve();
  private stopping = false;
  private cancelTimer = (): void => {};

  constructor({ resources, store, strictGroups = false, onStoreFailure }: EngineSettings) {
    this.store = store;
    this.onStoreFailure = onStoreFailure;
    this.state = new State(resources, store, {
      afterAppend: () => this.phase === serving && this.state.snapshots.considerJournal(),
      onFailure: (error) => this.fail(error),
    });
    this.dispatcher = new Dispatcher(
      this.state,
      strictGroups,
      closed('the server is loading its data; retry shortly'),
    );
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

  openSession(rights: Rights): EngineSession {
    return new EngineSession(this.dispatcher, rights);
  }

  async *backup(): AsyncIterable<Uint8Array> {
    const { phase, state } = this;
    if (phase.type === 'closed' || phase.type === 'reloading') throw phase.error;
    const image = new Image(state);
    try {
      const { error } = await new Promise<Reply>((resolve) =>
        state.journal.newest.whenDurable(resolve, { result: nullBytes }),
      );
      if (error !== undefined) throw error;
      yield* image.chunks();
    } finally {
      image.release();
    }
  }

  async close(snapshotWithinMs: number): Promise<void> {
    const { state, store } = this;
    const wasServing = this.phase === serving;
    const phase = closed('the server is stopping; retry shortly');
    this.phase = phase;
    this.stopping = true;
    this.halt(phase.error);
    const outOfTime = (): void =>
      state.snapshots.refuse(new ManymapError('unavailable', 'the server had to stop first'));
    const cancelDeadline = state.resources.clock.setTimer(snapshotWithinMs, outOfTime);
    await this.loading;
    await state.journal.settled();
    state.views.endAll('unavailable');
    if (!wasServing || snapshotWithinMs <= 0) outOfTime();
    await state.snapshots.idle();
    // A snapshot that fails or runs out of time has been logged, and the journal still holds everything.
    if (store !== undefined && store.journalBytes > 0) await state.snapshots.save().catch(() => {});
    cancelDeadline();
    this.forget();
    await store?.close();
  }

  /** Stops at once, without touching the store. Whatever is in flight gets `unavailable`. */
  abandon(error = new ManymapError('unavailable', 'this node no longer serves the structure; retry')): void {
    this.phase = { type: 'closed', error };
    this.discard(error);
    this.state.views.endAll('unavailable');
    this.forget();
  }

  private get phase(): Phase {
    return this.dispatcher.phase;
  }

  private set phase(phase: Phase) {
    this.dispatcher.phase = phase;
  }

  /** Gives up if the engine leaves `phase` meanwhile. */
  private async load(phase: Phase): Promise<void> {
    await this.store?.recover((chunk) => {
      if (this.phase !== phase) throw new Error('the server stopped while it was loading');
      replayChunk(this.state, chunk);
    });
  }

  /** Removes what expired while nothing could be written, and takes writes again. */
  private async resume(from: Phase): Promise<void> {
    const { state } = this;
    if (this.phase !== from) return;
    state.snapshots.refuse(undefined);
    await new Promise<void>((resolve) => state.runInBackground(state.expiry.start(), 'expiry', resolve));
    if (this.phase !== from) return;
    this.phase = serving;
    for (const structure of state.catalogue.all()) state.compaction.consider(structure);
    this.sweepLater();
  }

  private sweepLater(): void {
    const { idempotency, views, resources } = this.state;
    this.cancelTimer = resources.clock.setTimer(resources.limits.progressMs, () => {
      this.state.runInBackground(idempotency.sweep(), 'forgetting idempotency keys');
      views.sendProgress();
      this.sweepLater();
    });
  }

  /** Stops everything that would commit of its own accord. */
  private halt(error: ManymapError): void {
    this.cancelTimer();
    this.state.expiry.stop();
    this.state.stopJobs(error);
    this.state.locks.failAllWaiters(error);
  }

  private discard(error: ManymapError): void {
    this.halt(error);
    this.state.snapshots.refuse(error);
    this.state.journal.discard(error);
  }

  private forget(): void {
    const { resources, catalogue, idempotency } = this.state;
    resources.cursors.closeAllOf(this.state);
    catalogue.reset();
    idempotency.reset();
  }

  private fail(error: ManymapError): void {
    const { state } = this;
    state.resources.log.error(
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
    state.views.suspend();
    this.forget();
  }

  private async reload(phase: Phase, error: ManymapError): Promise<void> {
    const { state } = this;
    try {
      await state.snapshots.idle();
      await this.load(phase);
    } catch (cause) {
      this.forget();
      if (this.phase !== phase) return;
      state.resources.log.error({ err: cause }, 'the stored data cannot be read');
      state.views.endAll('unavailable');
      const unreadable = closed(`the stored data cannot be read: ${storeError(cause).message}`);
      this.phase = unreadable;
      this.cancelTimer = state.resources.clock.setTimer(probeIntervalMs, () => {
        this.loading = this.reload(unreadable, error);
      });
      return;
    }
    if (this.phase !== phase) return;
    this.phase = { type: 'readOnly', error };
    state.views.resume();
    this.probeLater(this.phase);
  }

  private probeLater(phase: Phase): void {
    const { clock, log } = this.state.resources;
    const probe = async (): Promise<void> => {
      try {
        await this.store?.probe();
      } catch {
        if (this.phase === phase) this.probeLater(phase);
        return;
      }
      if (this.phase === phase) log.info({}, 'the store works again');
      await this.resume(phase);
    };
    this.cancelTimer = clock.setTimer(probeIntervalMs, () => {
      this.loading = probe();
    });
  }
}

function closed(message: string): Phase & { type: 'closed' } {
  return { type: 'closed', error: new ManymapError('unavailable', message) };
}
