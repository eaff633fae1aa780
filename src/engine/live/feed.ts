import type { Position } from '../../protocol/events.js';
import { pastLimit } from '../../protocol/limits.js';
import type { LiveMessage, Sink } from '../backend.js';
import type { Resources } from '../resources.js';
import type { FeedSource } from './feed-source.js';
import { ViewHistory } from './history.js';
import type { Ending } from './messages.js';
import { Subscriber } from './subscriber.js';

/**
 * One view's stream of changes, shared by all of its subscribers, so that each change is encoded once.
 * It keeps recent changes, for those who resume and for those whose snapshot took a while to send.
 */
export class Feed implements Position {
  readonly changes: ViewHistory;
  history: string;
  /** The feed has had every change up to here. */
  revision: number;
  private readonly subscribers = new Set<Subscriber>();

  constructor(
    readonly resources: Resources,
    readonly source: FeedSource,
    { history, revision }: Position,
  ) {
    this.history = history;
    this.revision = revision;
    this.changes = new ViewHistory(resources.history, revision);
  }

  get idle(): boolean {
    return this.subscribers.size === 0;
  }

  /** The subscriber gets nothing until it is told to `startSnapshot` or to `resume`. */
  join(sink: Sink): Subscriber {
    const subscriber = new Subscriber(this, sink);
    this.subscribers.add(subscriber);
    this.resources.counts.subscriptions++;
    return subscriber;
  }

  leave(subscriber: Subscriber): void {
    if (!this.subscribers.delete(subscriber)) return;
    this.resources.counts.subscriptions--;
    if (this.idle) this.source.onIdle();
  }

  publish(revision: number, message: LiveMessage): void {
    this.revision = revision;
    this.changes.add(revision, message);
    for (const subscriber of this.subscribers) subscriber.offer(revision, message);
  }

  /** Notes that commits up to this position left the view alone. */
  advance({ history, revision }: Position): void {
    if (history === this.history) this.revision = Math.max(this.revision, revision);
  }

  sendProgress(): void {
    for (const subscriber of this.subscribers) subscriber.offerProgress();
  }

  /** The view reached this position in a way that no change describes, so subscribers need snapshots. */
  restart({ history, revision }: Position): void {
    this.history = history;
    this.revision = revision;
    this.changes.restart(revision);
    for (const subscriber of this.subscribers) subscriber.refresh();
  }

  /** The source has snapshots again, for those who found none. */
  offerSnapshots(): void {
    for (const subscriber of this.subscribers) subscriber.offerSnapshot();
  }

  /** Ends every subscription, and lets go of the changes kept. */
  end(ending: Ending): void {
    this.changes.restart(this.revision);
    for (const subscriber of this.subscribers) subscriber.end(ending);
  }
}

export function requireSubscriptionRoom({ counts, limits }: Resources): void {
  if (counts.subscriptions < limits.maxSubscriptions) return;
  throw pastLimit('one more subscription', 'maxSubscriptions', limits, 'end some', 'overloaded');
}
