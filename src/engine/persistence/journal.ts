import { ManymapError, messageOf } from '../../protocol/errors.js';
import { nullBytes, type Reply } from '../../protocol/reply.js';
import type { Store } from '../../storage/store.js';
import type { Respond } from '../backend.js';
import type { Resources } from '../resources.js';
import { RecordWriter } from './records.js';

/** The commits of one append, and whoever may not be answered before it is durable. */
export class CommitGroup {
  private outcome: 'pending' | 'durable' | ManymapError = 'pending';
  private responders: Respond[] = [];
  private replies: Reply[] = [];

  /** Passes `reply` on once the group is durable, or else the store's error. Callers are answered in order. */
  whenDurable(respond: Respond, reply: Reply = { result: nullBytes }): void {
    if (this.outcome === 'pending') {
      this.responders.push(respond);
      this.replies.push(reply);
    } else {
      respond(this.outcome === 'durable' ? reply : { error: this.outcome });
    }
  }

  /** Stays pending until the end, so that a caller who arrives meanwhile does not overtake the others. */
  settle(error?: ManymapError): void {
    const failure = error && { error };
    for (let at = 0; at < this.responders.length; at++) this.responders[at](failure ?? this.replies[at]);
    this.outcome = error ?? 'durable';
    this.responders = [];
    this.replies = [];
  }
}

export const durableGroup = new CommitGroup();
durableGroup.settle();

/** Runs just as a group is sealed; what it returns runs when that group has been stored, or has failed. */
export type Checkpoint = () => (error: ManymapError | undefined) => void;

/** Whether a commit adds to what is stored, or only takes from it and so may use the store's reserve. */
type Growth = 'growing' | 'removing';

export interface JournalHooks {
  afterAppend(): void;
  /** Memory now holds commits that were not stored. It must `discard` them. */
  onFailure(error: ManymapError): void;
}

/**
 * Group commit. Commits write their records into the open group. It is sealed once the waiting input
 * has been handled and the append before it has ended, so the slower the store, the larger the groups.
 */
export class Journal {
  readonly records = new RecordWriter();
  /** The last group that holds a commit. Once it is durable, everything in memory is. */
  newest: CommitGroup = durableGroup;
  /** The store is full, so every commit is a removal or the reply to one. */
  usesReserve = false;
  /** `growing` if any commit in the open group is. */
  private openGrowth: Growth | undefined = undefined;
  private open: CommitGroup | undefined = undefined;
  private sealed: CommitGroup | undefined = undefined;
  private checkpoint: Checkpoint | undefined = undefined;

  constructor(
    private readonly store: Store | undefined,
    private readonly resources: Resources,
    private readonly hooks: JournalHooks,
  ) {}

  /** Says that whole commits have been written to `records`, and returns their group. */
  commit(growth?: Growth): CommitGroup {
    if (growth !== undefined && this.openGrowth !== 'growing') this.openGrowth = growth;
    if (this.store === undefined) {
      this.records.truncate(0);
    } else if (this.open === undefined) {
      this.open = new CommitGroup();
      this.newest = this.open;
      if (this.sealed === undefined) this.flushSoon();
    }
    return this.newest;
  }

  /** There can be one checkpoint at a time. */
  requestCheckpoint(checkpoint: Checkpoint): void {
    this.checkpoint = checkpoint;
    this.commit();
  }

  /** Resolves when everything committed so far has been stored, or with the reason why it has not. */
  settled(): Promise<ManymapError | undefined> {
    return new Promise((resolve) => this.newest.whenDurable(({ error }) => resolve(error)));
  }

  /** Fails every commit that is not yet durable. An append under way is left to end unheard. */
  discard(error: ManymapError): void {
    const { sealed, open, checkpoint } = this;
    this.sealed = undefined;
    this.open = undefined;
    this.checkpoint = undefined;
    this.openGrowth = undefined;
    this.newest = durableGroup;
    this.records.truncate(0);
    sealed?.settle(error);
    open?.settle(error);
    checkpoint?.()(error);
  }

  private flushSoon(): void {
    this.resources.clock.defer(() => void this.flush());
  }

  private async flush(): Promise<void> {
    const { open: group, store, resources } = this;
    if (group === undefined || store === undefined || this.sealed !== undefined) return;
    this.sealed = group;
    this.open = undefined;
    const chunks = this.records.take();
    const onlyRemoves = this.usesReserve || this.openGrowth === 'removing';
    this.openGrowth = undefined;
    const afterCheckpoint = this.checkpoint?.();
    this.checkpoint = undefined;
    const startMs = resources.clock.elapsedMs();
    let failure: ManymapError | undefined;
    try {
      if (chunks.length > 0) await store.append(chunks, onlyRemoves);
    } catch (error) {
      failure = storeError(error);
    }
    if (this.sealed !== group) {
      afterCheckpoint?.(new ManymapError('unavailable', 'the server stopped serving this data'));
      return;
    }
    afterCheckpoint?.(failure);
    if (failure !== undefined) {
      this.hooks.onFailure(failure);
      return;
    }
    resources.onTiming?.('flush', resources.clock.elapsedMs() - startMs);
    this.sealed = undefined;
    if (this.open !== undefined) this.flushSoon();
    group.settle();
    this.hooks.afterAppend();
  }
}

export function storeError(error: unknown): ManymapError {
  if (error instanceof ManymapError) return error;
  return new ManymapError('unavailable', `the store failed: ${messageOf(error)}`);
}
