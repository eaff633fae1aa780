import { bytesOf } from '../../protocol/bytes.js';
import type { Position } from '../../protocol/events.js';
import type { LiveMessage, Sink } from '../backend.js';
import type { Resources } from '../resources.js';
import type { FeedSource, Snapshot, SnapshotPart } from './feed-source.js';
import type { ViewHistory } from './history.js';
import { type Ending, endMessage, progressMessage, snapshotMessage } from './messages.js';

/**
 * Snapshots and missed changes are sent only while the queue is this short. That is well under the
 * queue's limit, so one large snapshot does not push the socket's other subscriptions over it.
 */
const busyShare = 1 / 16;

/** What a subscriber sees of its feed. */
interface Subscribed extends Position {
  readonly resources: Pick<Resources, 'limits' | 'clock'>;
  readonly source: FeedSource;
  readonly changes: ViewHistory;
  leave(subscriber: Subscriber): void;
}

type SubscriberState =
  /** Not started, or waiting for the queue to drain. Published changes pass it by. */
  | { readonly type: 'waiting' }
  | { readonly type: 'snapshot'; readonly snapshot: Snapshot; readonly cancel?: () => void }
  /** It has had every change, and gets each new one as it is published. */
  | { readonly type: 'live' }
  /** It needs a snapshot, and there is none for now. */
  | { readonly type: 'stranded' }
  | { readonly type: 'closed' };

const live: SubscriberState = { type: 'live' };
const noItems = bytesOf('[]');

/**
 * One subscription's way through a feed. It never holds up a writer and keeps no queue of its own: a
 * reader that cannot keep up is simply skipped until its socket drains, and then gets a fresh snapshot.
 */
export class Subscriber {
  private state: SubscriberState = { type: 'waiting' };
  /** The revision that the client's copy is at, once it has one. */
  private revision = 0;

  constructor(
    private readonly feed: Subscribed,
    private readonly sink: Sink,
  ) {}

  startSnapshot(): void {
    if (this.state.type === 'closed') return;
    // Asking for the snapshot may end the feed.
    this.enter({ type: 'stranded' });
    const snapshot = this.feed.source.snapshot();
    if (snapshot === undefined) return;
    this.enter({ type: 'snapshot', snapshot });
    this.readPart(snapshot, true);
  }

  /** Sends what was missed since a position, or else a snapshot. */
  resume(since: Position): void {
    if (since.revision > this.feed.revision) this.startSnapshot();
    else this.catchUp(since, true);
  }

  /** Goes on from a copy that the client got elsewhere, which may be ahead of the feed. */
  follow(from: Position): void {
    this.catchUp(from, false);
  }

  offer(revision: number, message: LiveMessage): void {
    if (this.state !== live || revision <= this.revision) return;
    if (this.sink.queuedBytes > this.feed.resources.limits.maxQueueBytes) {
      this.afterDrain(() => this.startSnapshot());
      return;
    }
    this.revision = revision;
    this.sink.send(message);
  }

  offerProgress(): void {
    if (this.state === live && this.feed.revision > this.revision && !this.isBusy()) this.sendProgress();
  }

  /** One that is sending or waiting finds out for itself, when it next catches up. */
  refresh(): void {
    if (this.state !== live && this.state.type !== 'stranded') return;
    if (this.isBusy()) this.afterDrain(() => this.startSnapshot());
    else this.startSnapshot();
  }

  offerSnapshot(): void {
    if (this.state.type === 'stranded') this.refresh();
  }

  end(ending: Ending): void {
    if (this.state.type === 'closed') return;
    this.close();
    this.sink.send(endMessage(ending));
  }

  close(): void {
    this.enter({ type: 'closed' });
    this.feed.leave(this);
  }

  private enter(state: SubscriberState): void {
    const old = this.state;
    this.state = state;
    if (old.type !== 'snapshot') return;
    old.cancel?.();
    if (state.type !== 'snapshot' || state.snapshot !== old.snapshot) old.snapshot.release();
  }

  private isBusy(): boolean {
    return this.sink.queuedBytes > this.feed.resources.limits.maxQueueBytes * busyShare;
  }

  private afterDrain(next: () => void): void {
    const state: SubscriberState = { type: 'waiting' };
    this.enter(state);
    this.sink.whenDrained(() => this.state === state && next());
  }

  private readPart(snapshot: Snapshot, first: boolean): void {
    snapshot.read((part) => {
      if ('failed' in part) {
        if (part.failed === 'interrupted') this.startSnapshot();
        else this.end(part.failed);
      } else if (this.sink.positionsOnly)
        this.sendPart(snapshot, { at: part.at, items: noItems, last: true }, true);
      else if (this.isBusy()) this.holdPart(snapshot, part, first);
      else this.sendPart(snapshot, part, first);
    });
  }

  /** A reader that takes nothing for a long time must not pin the snapshot's memory, so it starts over. */
  private holdPart(snapshot: Snapshot, part: Extract<SnapshotPart, { at: Position }>, first: boolean): void {
    const { clock, limits } = this.feed.resources;
    const cancel = clock.setTimer(limits.cursorIdleMs, () => this.afterDrain(() => this.startSnapshot()));
    const state: SubscriberState = { type: 'snapshot', snapshot, cancel };
    this.enter(state);
    this.sink.whenDrained(() => {
      if (this.state !== state) return;
      if (this.isBusy()) {
        this.holdPart(snapshot, part, first);
      } else {
        this.enter({ type: 'snapshot', snapshot });
        this.sendPart(snapshot, part, first);
      }
    });
  }

  private sendPart(
    snapshot: Snapshot,
    { at, items, last }: Extract<SnapshotPart, { at: Position }>,
    first: boolean,
  ): void {
    this.sink.send(snapshotMessage(at, items, first, last));
    if (this.state.type === 'closed') return;
    if (last) this.catchUp(at, false);
    else this.readPart(snapshot, false);
  }

  private catchUp({ history, revision }: Position, resuming: boolean): void {
    const { feed } = this;
    if (this.state.type === 'closed') return;
    if (history !== feed.history || revision < feed.changes.floor) {
      this.startSnapshot();
      return;
    }
    this.enter(live);
    this.revision = revision;
    for (
      let kept = feed.changes.after(revision);
      kept !== undefined && this.state === live;
      kept = kept.next
    ) {
      if (this.isBusy()) {
        this.afterDrain(() => this.catchUp({ history, revision: this.revision }, resuming));
        return;
      }
      this.offer(kept.revision, kept.message);
    }
    if (resuming && this.state === live) this.sendProgress();
  }

  private sendProgress(): void {
    this.revision = Math.max(this.revision, this.feed.revision);
    this.sink.send(progressMessage({ history: this.feed.history, revision: this.revision }));
  }
}
