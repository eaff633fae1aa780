import { invalid, type ManymapError } from '../../protocol/errors.js';
import type { Store } from '../../storage/store.js';
import type { Resources } from '../resources.js';
import type { Image } from './image.js';
import { type Journal, storeError } from './journal.js';

/** After a failed snapshot, the growing journal does not start another for this long. */
const retryAfterMs = 10_000;
/** With this much data, the pages that are copied beside a snapshot are worth avoiding. */
const largeBytes = 16 * 1024 * 1024;

/** Decides when to store a snapshot, and stores one at a time. */
export class Snapshots {
  private running: Promise<void> | undefined = undefined;
  /** The one to follow, shared by all who asked after the running one was captured. */
  private next: Promise<void> | undefined = undefined;
  private refusal: ManymapError | undefined = undefined;
  private notBeforeMs = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly resources: Resources,
    private readonly store: Store | undefined,
    private readonly journal: Journal,
    private readonly capture: () => Image,
  ) {}

  /**
   * Waiting until the journal is as large as the last snapshot keeps the total written linear. While the
   * files are still smaller than the data in memory, as in a bulk load, a snapshot would save little, so
   * it waits up to sixteen times as long.
   */
  considerJournal(): void {
    const { store } = this;
    if (store === undefined) return;
    const { limits, clock, meter } = this.resources;
    const { journalBytes, snapshotBytes, journalShare = 1 } = store;
    const patience = journalBytes + snapshotBytes < meter.usedBytes * journalShare ? 16 : 1;
    const leastBytes = limits.maxJournalBytes * journalShare * (meter.usedBytes > largeBytes ? patience : 1);
    if (journalBytes < Math.max(leastBytes, snapshotBytes * patience)) return;
    // `save` logs its own failure.
    if (this.running === undefined && clock.elapsedMs() >= this.notBeforeMs) this.save().catch(() => {});
  }

  /** Resolves once a snapshot that holds every commit so far is stored. */
  save(): Promise<void> {
    const { store } = this;
    if (store === undefined)
      return Promise.reject(invalid('snapshot needs a store, and this server runs with --memory'));
    if (this.running === undefined) {
      this.running = this.write(store).finally(() => {
        this.running = undefined;
      });
      return this.running;
    }
    const follow = (): Promise<void> => {
      this.next = undefined;
      return this.save();
    };
    this.next ??= this.running.then(follow, follow);
    return this.next;
  }

  /** Gives up the snapshot under way and refuses more; or, with no reason, allows them again. */
  refuse(reason: ManymapError | undefined): void {
    this.refusal = reason;
  }

  async idle(): Promise<void> {
    while (this.running !== undefined) await (this.next ?? this.running).catch(() => {});
  }

  private async write(store: Store): Promise<void> {
    const { clock, log, onTiming } = this.resources;
    const startMs = clock.elapsedMs();
    const check = (): void => {
      if (this.refusal !== undefined) throw this.refusal;
    };
    check();
    let image: Image | undefined;
    try {
      // The image is taken as a group is sealed and handed over once that group is stored, so it
      // stands for exactly the appends before it.
      await new Promise<void>((resolve, reject) => {
        this.journal.requestCheckpoint(() => {
          const captured = this.capture();
          image = captured;
          return (error) => (error ? reject(error) : resolve(store.saveSnapshot(captured.chunks(check))));
        });
      });
    } catch (error) {
      this.notBeforeMs = clock.elapsedMs() + retryAfterMs;
      log.warn(
        { reason: storeError(error).message },
        'no snapshot was stored; the journal still holds everything',
      );
      throw storeError(error);
    } finally {
      image?.release();
    }
    const elapsedMs = clock.elapsedMs() - startMs;
    onTiming?.('snapshot', elapsedMs);
    log.info({ bytes: store.snapshotBytes, elapsedMs: Math.round(elapsedMs) }, 'stored a snapshot');
  }
}
