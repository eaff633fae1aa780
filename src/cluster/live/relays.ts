import type { Resources } from '../../engine/resources.js';
import { textOf } from '../../protocol/bytes.js';
import { canonical } from '../../protocol/canonical.js';
import type { Position } from '../../protocol/events.js';
import type { JsonObject } from '../../protocol/json.js';
import { fullRights } from '../../protocol/rights.js';
import { Line } from '../routing/request-queue.js';
import type { Directory } from '../routing/router.js';
import { Relay, type Upstream } from './relay.js';
import type { Watcher } from './subscription.js';

/** The live views of this node's clients, and the relays that they share. */
export class Views {
  readonly directory: Directory;
  /** Those that have had their replies. */
  readonly watchers = new Set<Watcher>();
  private readonly resources: Resources;
  private readonly relays = new Map<string, Relay>();

  constructor(resources: Resources, directory: Directory) {
    this.resources = resources;
    this.directory = directory;
  }

  /** Tells every subscriber to come back later, or to go to another node. */
  endAll(): void {
    for (const watcher of this.watchers) watcher.end();
  }

  /** If the view has no relay yet, one starts at `from`. */
  relayFor(shard: number, { name, view, steps = [] }: JsonObject, from: Position): Relay {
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
