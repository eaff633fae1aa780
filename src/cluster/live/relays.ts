import { sharedRightsFor } from '../../engine/access/authorize.js';
import type { Ending } from '../../engine/live/messages.js';
import type { Resources } from '../../engine/resources.js';
import { textOf } from '../../protocol/bytes.js';
import { canonical } from '../../protocol/canonical.js';
import type { ManymapError } from '../../protocol/errors.js';
import type { Position } from '../../protocol/events.js';
import type { JsonObject } from '../../protocol/json.js';
import type { Rights } from '../../protocol/rights.js';
import { RequestQueue, type ShardLocator } from '../routing/request-queue.js';
import { Relay, type Upstream } from './relay.js';

/** The live views of this node's clients, and the relays that they share. */
export class Relays {
  /** The subscriptions that have had their replies. */
  readonly subscriptions = new Set<{ end(): void }>();
  private readonly byView = new Map<string, Relay>();

  constructor(
    private readonly resources: Resources,
    private readonly locator: ShardLocator,
  ) {}

  /** Tells every subscriber to come back later, or to go to another node. */
  endAll(): void {
    for (const subscription of this.subscriptions) subscription.end();
  }

  /** If the view has no relay yet, one starts at `from`. */
  relayFor(request: { shard: number; command: JsonObject; rights: Rights }, from: Position): Relay {
    const { shard } = request;
    const { name, view, steps = [], collect, allowAbsent = false } = request.command;
    const question = { name, view, steps, allowAbsent, ...(collect !== undefined && { collect }) };
    // Each subscriber's own rights were checked when it subscribed.
    const { narrowing, rights } = sharedRightsFor(request.rights, request.command);
    const signature = textOf(canonical([question, narrowing]));
    const known = this.byView.get(signature);
    if (known !== undefined) return known;
    const upstream: Upstream = (since, sink, refused) => {
      const queue = new RequestQueue(this.locator, rights);
      const command = { id: 0, op: 'subscribe', ...question, ...(since && { since }) };
      queue.send(
        shard,
        { type: 'subscribe', command, sink, partByPart: !sink.positionsOnly },
        ({ error }) => error && refused(endingFor(error, allowAbsent === true)),
      );
      return () => queue.close();
    };
    const relay = new Relay(this.resources, upstream, from, () => this.byView.delete(signature));
    this.byView.set(signature, relay);
    return relay;
  }
}

/** The view was valid once, so a refusal means that its structure is gone, or that the query fails on what it now holds. */
function endingFor(error: ManymapError, allowAbsent: boolean): Ending {
  const { code } = error;
  if (code === 'forbidden') return code;
  if (code === 'not_found' || (code === 'wrong_kind' && !allowAbsent)) return 'dropped';
  const isFinal = ['wrong_kind', 'invalid_argument', 'too_large', 'out_of_space'].includes(code);
  return isFinal ? { reason: 'failed', error } : 'unavailable';
}
