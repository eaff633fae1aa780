import type { LiveMessage, Respond, Sink } from '../../engine/backend.js';
import { endMessage, endReasonOf, positionIn } from '../../engine/live/messages.js';
import { sendingThrough } from '../../engine/live/sinks.js';
import type { Subscriber } from '../../engine/live/subscriber.js';
import type { Position } from '../../protocol/events.js';
import type { JsonObject } from '../../protocol/json.js';
import type { Rights } from '../../protocol/rights.js';
import { Line } from '../routing/request-queue.js';
import { nowhere, type Relay } from './relay.js';
import type { Views } from './relays.js';

export interface WatchRequest {
  readonly shard: number;
  readonly command: JsonObject;
  readonly rights: Rights;
}

/**
 * One client's subscription.
 *
 * It starts as the client's own at the owner, which checks it and sends its snapshot, or the changes that
 * it missed on whichever node. If the owner is another node, it moves to the view's relay as soon as that
 * can go on from where it stands. It also moves there when its shard leaves, and the relay follows the shard.
 */
export class Watcher {
  private readonly views: Views;
  private readonly request: WatchRequest;
  private readonly sink: Sink;
  private readonly onOver: () => void;
  private readonly line: Line;
  private stage: 'starting' | 'direct' | 'relayed' | 'over' = 'starting';
  private subscriber: Subscriber | undefined;
  /** The last message from the owner. The client's copy is whole if that has a position. */
  private latest: LiveMessage | undefined;

  constructor(views: Views, request: WatchRequest, sink: Sink, onOver: () => void) {
    this.views = views;
    this.request = request;
    this.sink = sink;
    this.onOver = onOver;
    this.line = new Line(views.directory, request.rights);
  }

  /** It goes to the owner even after a `cancel`, since the command is still owed its reply. */
  start(respond: Respond): void {
    const { shard, command } = this.request;
    const sink = sendingThrough(this.sink, (message) => this.receive(message));
    this.line.send(shard, { type: 'subscribe', command, sink }, (reply) => {
      if (this.stage !== 'over') this.views.watchers.add(this);
      respond(reply);
    });
  }

  end(): void {
    this.deliver(endMessage('unavailable'));
  }

  cancel(): void {
    this.stage = 'over';
    this.views.watchers.delete(this);
    this.line.close();
    this.subscriber?.close();
    this.onOver();
  }

  private deliver(message: LiveMessage): void {
    if (message.type === 'end') this.cancel();
    this.sink.send(message);
  }

  private receive(message: LiveMessage): void {
    const { views, request } = this;
    if (this.stage === 'relayed' || this.stage === 'over') return;
    if (message.type === 'end' && endReasonOf(message) === 'unavailable') {
      this.moveTo(views.relayFor(request.shard, request.command, nowhere)).startSnapshot();
      return;
    }
    // A resume is over only with its `progress`.
    if (message.type !== 'change') this.stage = 'direct';
    this.latest = message;
    this.deliver(message);
    if (this.position !== undefined && !views.directory.isLocal(request.shard)) {
      views.relayFor(request.shard, request.command, this.position).whenFollowing(this.joinIfCovered);
    }
  }

  private get position(): Position | undefined {
    const { stage, latest } = this;
    return stage === 'direct' && latest?.position !== undefined ? positionIn(latest) : undefined;
  }

  private readonly joinIfCovered = (relay: Relay): void => {
    const { position } = this;
    const { history, changes } = relay.feed;
    if (position?.history === history && position.revision >= changes.floor)
      this.moveTo(relay).follow(position);
  };

  private moveTo({ feed }: Relay): Subscriber {
    this.stage = 'relayed';
    this.latest = undefined;
    this.line.close();
    this.subscriber = feed.join(sendingThrough(this.sink, (message) => this.deliver(message)));
    return this.subscriber;
  }
}
