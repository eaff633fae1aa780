import type { LiveMessage, Respond, Sink } from '../../engine/backend.js';
import { endingOf, endMessage, positionIn } from '../../engine/live/messages.js';
import { sendingThrough } from '../../engine/live/sinks.js';
import type { Subscriber } from '../../engine/live/subscriber.js';
import type { Position } from '../../protocol/events.js';
import type { JsonObject } from '../../protocol/json.js';
import type { Rights } from '../../protocol/rights.js';
import { RequestQueue } from '../routing/request-queue.js';
import type { Router } from '../routing/router.js';
import { noPosition, type Relay } from './relay.js';
import type { Relays } from './relays.js';

export interface SubscriptionRequest {
  readonly shard: number;
  readonly command: JsonObject;
  readonly rights: Rights;
  readonly sink: Sink;
  /** Stands for the connection behind the sink. */
  readonly connection: object;
  onOver(): void;
}

/**
 * One client's subscription.
 *
 * It starts as the client's own at the owner, which checks it and sends its snapshot, or the changes that
 * it missed on whichever node. If the owner is another node, it moves to the view's relay as soon as that
 * can go on from where it stands. It also moves there when its shard leaves, and the relay follows the shard.
 */
export class ClusterSubscription {
  private readonly queue: RequestQueue;
  private stage: 'starting' | 'direct' | 'relayed' | 'over' = 'starting';
  private subscriber: Subscriber | undefined;
  /** The last message from the owner. The client's copy is whole if that has a position. */
  private latest: LiveMessage | undefined;

  constructor(
    private readonly router: Router,
    private readonly relays: Relays,
    private readonly request: SubscriptionRequest,
  ) {
    this.queue = new RequestQueue(router, request.rights);
  }

  /** It goes to the owner even after a `cancel`, since the command is still owed its reply. */
  start(respond: Respond): void {
    const { shard, command, connection } = this.request;
    const sink = sendingThrough(this.request.sink, (message) => this.receive(message));
    this.queue.send(shard, { type: 'subscribe', command, sink, connection }, (reply) => {
      if (this.stage !== 'over') this.relays.subscriptions.add(this);
      respond(reply);
    });
  }

  end(): void {
    this.deliver(endMessage('unavailable'));
  }

  cancel(): void {
    this.stage = 'over';
    this.relays.subscriptions.delete(this);
    this.queue.close();
    this.subscriber?.close();
    this.request.onOver();
  }

  private deliver(message: LiveMessage): void {
    if (message.type === 'end') this.cancel();
    this.request.sink.send(message);
  }

  private receive(message: LiveMessage): void {
    const { relays, request } = this;
    if (this.stage === 'relayed' || this.stage === 'over') return;
    if (message.type === 'end' && endingOf(message) === 'unavailable') {
      const { position } = this;
      const subscriber = this.moveTo(relays.relayFor(request, position ?? noPosition));
      if (position === undefined) subscriber.startSnapshot();
      else subscriber.follow(position);
      return;
    }
    // A resume is over only with its `progress`.
    if (message.type !== 'change') this.stage = 'direct';
    this.latest = message;
    this.deliver(message);
    if (this.position !== undefined && !this.router.isLocal(request.shard)) {
      relays.relayFor(request, this.position).whenFollowing(this.joinIfCovered);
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
    this.queue.close();
    this.subscriber = feed.join(sendingThrough(this.request.sink, (message) => this.deliver(message)));
    return this.subscriber;
  }
}
