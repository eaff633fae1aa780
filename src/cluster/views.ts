import type { LiveMessage, Respond, Sink } from '../engine/backend.js';
import { requireSubscriptionRoom } from '../engine/live/feed.js';
import { endMessage, endReasonOf, positionIn } from '../engine/live/messages.js';
import type { Resources } from '../engine/resources.js';
import { textOf } from '../protocol/bytes.js';
import { canonical } from '../protocol/canonical.js';
import type { Position } from '../protocol/events.js';
import type { JsonObject } from '../protocol/json.js';
import { fullRights, type Rights } from '../protocol/rights.js';
import type { Directory } from './directory.js';
import { Line } from './line.js';
import { nowhere, Relay, type Upstream } from './relay.js';

/**
 * The live views of this node's clients.
 *
 * A subscription starts as the client's own at the owner, which checks it and sends its snapshot, or the
 * changes that it missed on whichever node. If the owner is another node, it then moves to the view's
 * relay. It moves there too when its shard leaves, and the relay follows the shard from then on.
 */
export class Views {
  private readonly resources: Resources;
  private readonly directory: Directory;
  private readonly relays = new Map<string, Relay>();
  /** For each subscription that has had its reply, the function that ends it as `unavailable`. */
  private readonly enders = new Set<() => void>();

  constructor(resources: Resources, directory: Directory) {
    this.resources = resources;
    this.directory = directory;
  }

  /** Returns the function that cancels. `onEnd` is called if it ends any other way. */
  subscribe(
    { shard, command, rights }: { shard: number; command: JsonObject; rights: Rights },
    sink: Sink,
    respond: Respond,
    onEnd: () => void,
  ): () => void {
    requireSubscriptionRoom(this.resources);
    const line = new Line(this.directory, rights);
    let stage: 'direct' | 'relayed' | 'over' = 'direct';
    let leaveRelay = (): void => {};

    const cancel = (): void => {
      stage = 'over';
      this.enders.delete(end);
      line.close();
      leaveRelay();
    };
    const deliver = (message: LiveMessage): void => {
      if (message.type === 'end') {
        cancel();
        onEnd();
      }
      sink.send(message);
    };
    const end = (): void => deliver(endMessage('unavailable'));
    const moveToRelay = (from: Position | undefined): void => {
      stage = 'relayed';
      line.close();
      const subscriber = this.relayFor(shard, command, from ?? nowhere).feed.join(through(sink, deliver));
      leaveRelay = () => subscriber.close();
      if (from === undefined) subscriber.startSnapshot();
      else subscriber.follow(from);
    };
    const receive = (message: LiveMessage): void => {
      if (stage !== 'direct') return;
      if (message.type === 'end' && endReasonOf(message) === 'unavailable') {
        moveToRelay(undefined);
        return;
      }
      deliver(message);
      const caughtUp = message.type !== 'change' && message.position !== undefined;
      if (stage === 'direct' && caughtUp && !this.directory.isLocal(shard)) moveToRelay(positionIn(message));
    };

    line.send(shard, { type: 'subscribe', command, sink: through(sink, receive) }, (reply) => {
      if (reply.error !== undefined) {
        cancel();
        onEnd();
      } else if (stage !== 'over') {
        this.enders.add(end);
      }
      respond(reply);
    });
    return cancel;
  }

  /** Tells every subscriber to come back later, or to go to another node. */
  endAll(): void {
    for (const end of this.enders) end();
  }

  private relayFor(shard: number, { name, view, steps = [] }: JsonObject, from: Position): Relay {
    const signature = textOf(canonical([name, view, steps]));
    const known = this.relays.get(signature);
    if (known !== undefined) return known;
    // Each subscriber's own rights were checked when it subscribed.
    const upstream: Upstream = (since, sink, refused) => {
      const line = new Line(this.directory, fullRights);
      const command = { id: 0, op: 'subscribe', name, view, steps, ...(since && { since }) };
      line.send(shard, { type: 'subscribe', command, sink }, ({ error }) => error && refused(error));
      return () => line.close();
    };
    const relay = new Relay(this.resources, upstream, from, () => this.relays.delete(signature));
    this.relays.set(signature, relay);
    return relay;
  }
}

/** The same queue, with its messages sent through `send`. */
function through(sink: Sink, send: Sink['send']): Sink {
  return {
    get queuedBytes() {
      return sink.queuedBytes;
    },
    whenDrained: (callback) => sink.whenDrained(callback),
    send,
  };
}
