import { bytesOf } from '../../protocol/bytes.js';
import type { Position } from '../../protocol/events.js';
import type { LiveMessage, Respond, Sink } from '../backend.js';
import type { Journal } from '../persistence/journal.js';
import type { Resources } from '../resources.js';
import { Feed } from './feed.js';
import type { Snapshot } from './feed-source.js';
import { type Ending, endingOf, endMessage, snapshotMessage } from './messages.js';
import { sendingThrough } from './sinks.js';
import type { Subscriber } from './subscriber.js';

/** No structure has this history, or revision 0. */
const nowhere: Position = { history: 'absent', revision: 0 };
const noItems = bytesOf('[]');

/** For each name that has no structure and yet is watched, a feed whose snapshot is empty. */
export class Absences {
  private readonly feeds = new Map<string, Feed>();

  constructor(
    private readonly resources: Resources,
    private readonly journal: Pick<Journal, 'newest'>,
  ) {}

  get names(): string[] {
    return [...this.feeds.keys()];
  }

  feedFor(name: string): Feed {
    const source = {
      snapshot: () => this.snapshot(),
      onIdle: () => this.feeds.get(name) === feed && this.feeds.delete(name),
    };
    const feed: Feed = this.feeds.get(name) ?? new Feed(this.resources, source, nowhere);
    this.feeds.set(name, feed);
    return feed;
  }

  end(name: string, ending: Ending): void {
    const feed = this.feeds.get(name);
    this.feeds.delete(name);
    feed?.end(ending);
  }

  /** The structure may be absent only by a drop that is not yet durable. */
  private snapshot(): Snapshot {
    const group = this.journal.newest;
    let released = false;
    return {
      read: (deliver) =>
        group.whenDurable(
          ({ error }) =>
            released ||
            deliver(error ? { failed: 'unavailable' } : { at: nowhere, items: noItems, last: true }),
        ),
      release() {
        released = true;
      },
    };
  }
}

/** A subscription with `allowAbsent`. Where another would end as `dropped`, it moves to the feed that its name has now. */
export class LastingSubscriber {
  private subscriber: Subscriber;
  private readonly ownSink: Sink;

  /** `feedNow` throws if the structure of that name cannot answer the question. */
  constructor(
    private feed: Feed,
    private readonly sink: Sink,
    private readonly feedNow: () => Feed,
    private readonly journal: Pick<Journal, 'newest'>,
  ) {
    this.ownSink = sendingThrough(sink, (message) => this.receive(message));
    this.subscriber = feed.join(this.ownSink);
  }

  startSnapshot(): void {
    this.subscriber.startSnapshot();
  }

  resume(since: Position): void {
    this.subscriber.resume(since);
  }

  close(): void {
    this.subscriber.close();
  }

  private receive(message: LiveMessage): void {
    const { sink, feed: left } = this;
    if (message.type !== 'end' || endingOf(message) !== 'dropped') {
      sink.send(message);
      return;
    }
    try {
      this.feed = this.feedNow();
    } catch (thrown) {
      const failed = { reason: 'failed', error: left.resources.explain(thrown) } as const;
      const end: Respond = ({ error }) => sink.send(endMessage(error ? 'unavailable' : failed));
      this.journal.newest.whenDurable(end);
      return;
    }
    this.subscriber = this.feed.join(this.ownSink);
    // The structure was made again before its drop was durable, and the drop is owed a snapshot all the same.
    if (left.history !== nowhere.history && this.feed.history !== nowhere.history)
      sink.send(snapshotMessage(nowhere, noItems, true, true));
    this.subscriber.startSnapshot();
  }
}
