import { setImmediate as nextTurn } from 'node:timers/promises';
import type { LiveMessage, Sink } from '../../engine/backend.js';
import { Feed } from '../../engine/live/feed.js';
import type { FeedSource, Snapshot, SnapshotPart } from '../../engine/live/feed-source.js';
import { type Ending, endingOf, positionIn, snapshotPartOf } from '../../engine/live/messages.js';
import type { Resources } from '../../engine/resources.js';
import type { Position } from '../../protocol/events.js';

/** Subscribes to one view at its owner. A refusal goes to `refused`. Returns the function that cancels. */
export type Upstream = (
  since: Position | undefined,
  sink: Sink,
  refused: (ending: Ending) => void,
) => () => void;

/** The position of a feed that has not heard from the owner yet. */
export const noPosition: Position = { history: '', revision: 0 };

/**
 * This node's one subscription to a view, fanned out through a feed. It keeps no copy of the view: the
 * subscription brings only changes and positions, and a subscriber who needs a snapshot has one read
 * from the owner, at its own pace.
 */
export class Relay implements FeedSource {
  readonly feed: Feed;
  private cancel = (): void => {};
  private closed = false;
  /** Those who wait for the owner to confirm the subscription; undefined once it has. */
  private waiters: Set<(relay: Relay) => void> | undefined = new Set();
  private opening: Promise<SnapshotPart> | undefined;

  constructor(
    resources: Resources,
    private readonly upstream: Upstream,
    from: Position,
    private readonly onClosed: () => void,
  ) {
    this.feed = new Feed(resources, this, from);
    this.followSoon();
  }

  /** Calls back once the relay is sure to hear of every later commit, unless it ends first. */
  whenFollowing(callback: (relay: Relay) => void): void {
    if (this.waiters === undefined) callback(this);
    else this.waiters.add(callback);
  }

  onIdle(): void {
    this.end('unavailable');
  }

  /** Most views fit in one part, and after a failover every subscriber asks at once, so they share that read. */
  snapshot(): Snapshot | undefined {
    if (this.feed.history === noPosition.history) return undefined;
    const opening = this.openingPart();
    let own: Snapshot | undefined;
    let released = false;
    return {
      read: (deliver) => {
        if (own !== undefined) return own.read(deliver);
        void opening.then((part) => {
          if (released) return;
          if ('failed' in part || part.last) return deliver(part);
          own = readSnapshot(this.upstream);
          own.read(deliver);
        });
      },
      release() {
        released = true;
        own?.release();
      },
    };
  }

  /** It is read after all who share it have asked, so it is never older than what one of them has seen. */
  private openingPart(): Promise<SnapshotPart> {
    this.opening ??= nextTurn().then(() => {
      this.opening = undefined;
      const snapshot = readSnapshot(this.upstream);
      return new Promise<SnapshotPart>((resolve) => snapshot.read(resolve)).finally(() => snapshot.release());
    });
    return this.opening;
  }

  private followSoon(): void {
    this.waiters ??= new Set();
    setImmediate(() => {
      if (this.closed) return;
      const { history, revision } = this.feed;
      const sink: Sink = {
        positionsOnly: true,
        queuedBytes: 0,
        whenDrained: (callback) => void setImmediate(callback),
        send: (message) => this.receive(message),
      };
      this.cancel();
      this.cancel = this.upstream({ history, revision }, sink, (ending) => this.end(ending));
      if (this.closed) this.cancel();
    });
  }

  private receive(message: LiveMessage): void {
    const { feed } = this;
    if (this.closed) return;
    switch (message.type) {
      case 'snapshot':
        feed.restart(positionIn(message));
        this.confirmFollowing();
        break;
      case 'change':
        feed.publish(positionIn(message).revision, message);
        break;
      case 'progress':
        feed.advance(positionIn(message));
        feed.sendProgress();
        this.confirmFollowing();
        break;
      case 'end':
        if (endingOf(message) === 'unavailable') this.followSoon();
        else this.end(endingOf(message));
        break;
    }
  }

  private confirmFollowing(): void {
    const { waiters = [] } = this;
    this.waiters = undefined;
    for (const join of waiters) join(this);
    if (this.feed.idle) this.onIdle();
  }

  private end(reason: Ending): void {
    if (this.closed) return;
    this.closed = true;
    this.onClosed();
    this.cancel();
    this.feed.end(reason);
  }
}

/** Takes a subscription's first snapshot. The owner sends a part only once it is asked for, so none piles up here. */
function readSnapshot(upstream: Upstream): Snapshot {
  const parts: SnapshotPart[] = [];
  const drainWaiters: (() => void)[] = [];
  let reader: ((part: SnapshotPart) => void) | undefined;
  let stage: 'waiting' | 'begun' | 'over' = 'waiting';

  const pass = (): void => {
    const deliver = reader;
    const part = deliver && parts.shift();
    if (deliver !== undefined && part !== undefined) {
      reader = undefined;
      deliver(part);
    }
    if (reader !== undefined) for (const callback of drainWaiters.splice(0)) callback();
  };
  const add = (part: SnapshotPart): void => {
    if (stage === 'over') return;
    stage = 'failed' in part || part.last ? 'over' : 'begun';
    parts.push(part);
    queueMicrotask(pass);
  };
  const sink: Sink = {
    get queuedBytes() {
      return parts.length > 0 ? Number.POSITIVE_INFINITY : 0;
    },
    whenDrained(callback) {
      drainWaiters.push(callback);
      queueMicrotask(pass);
    },
    send(message) {
      if (message.type === 'snapshot') {
        const { first, ...part } = snapshotPartOf(message);
        add(first && stage === 'begun' ? { failed: 'interrupted' } : part);
      } else if (message.type === 'end') {
        const reason = endingOf(message);
        add({ failed: reason === 'unavailable' ? 'interrupted' : reason });
      }
    },
  };
  const cancel = upstream(undefined, sink, (failed) => add({ failed }));
  return {
    read(deliver) {
      reader = deliver;
      queueMicrotask(pass);
    },
    release() {
      stage = 'over';
      reader = undefined;
      cancel();
    },
  };
}
