import { setTimeout as sleep } from 'node:timers/promises';
import type { WebSocket } from 'ws';
import { Engine } from '../engine/engine.js';
import type { Resources } from '../engine/resources.js';
import { waitUntil } from '../engine/wait-until.js';
import { bytesOf, textOf } from '../protocol/bytes.js';
import { ManymapError, messageOf } from '../protocol/errors.js';
import type { Success } from '../protocol/reply.js';
import { Appender } from '../storage/postgres/appender.js';
import type { Database } from '../storage/postgres/database.js';
import { Registry } from '../storage/postgres/registry.js';
import { Views } from './live/relays.js';
import { Lease } from './ownership/lease.js';
import { Host } from './ownership/local-owner.js';
import { Steward } from './ownership/reconciler.js';
import type { Shard } from './ownership/shard.js';
import { Directory } from './routing/router.js';
import { callerOf } from './rpc/handshake.js';
import { Guest } from './rpc/server.js';
import type { Node } from './session.js';
import { statusOf } from './status.js';

/** Separate pools, so that no sort of statement can keep another from a connection. */
export type Pools = Readonly<Record<'lease' | 'roster' | 'appends' | 'bulk', Database>>;

export interface MemberSettings {
  readonly resources: Resources;
  readonly pools: Pools;
  readonly secret: string;
  readonly address: string;
  readonly leaseMs: number;
}

export const stopping = new ManymapError(
  'unavailable',
  'the node is stopping; try another, or try again shortly',
);

/** Beyond the time allowed for snapshots. Past it, the other nodes take over when the lease runs out. */
const handOverWithinMs = 1500;
/** How long the other nodes get to notice a handover, so that what they have on its way here is bounced, not lost. */
const lingerMs = 1500;

/** The parts of a running node, put together. */
export class Member implements Node {
  readonly resources: Resources;
  readonly lobby: Engine;
  readonly lease: Lease;
  readonly directory: Directory;
  readonly views: Views;
  private readonly settings: MemberSettings;
  private readonly registry: Registry;
  private readonly host: Host;
  private readonly steward: Steward;
  /** By the id of the node that connected. */
  private readonly guests = new Map<string, Guest>();

  constructor(settings: MemberSettings) {
    const { resources, pools, secret, address, leaseMs } = settings;
    const shards = new Map<number, Shard>();
    const refresh = (): void => this.steward.hurry();
    this.settings = settings;
    this.resources = resources;
    this.lobby = new Engine({ resources });
    this.registry = new Registry(pools.roster);
    const lease = new Lease({
      registry: new Registry(pools.lease),
      address,
      leaseMs,
      log: resources.log,
      figures: () => ({ ...resources.figures(), loadingShards: this.steward.loading }),
      onCutOff: () => this.cutOff(),
      onEvicted: () => this.evicted(),
    });
    this.lease = lease;
    this.host = new Host({ resources, shards, lease, nowMs: () => this.directory.nowMs(), onStray: refresh });
    this.directory = new Directory({ lease, leaseMs, host: this.host, secret, resources, refresh });
    this.views = new Views(resources, this.directory);
    this.steward = new Steward({
      appender: new Appender(pools.appends),
      bulk: pools.bulk,
      resources,
      registry: this.registry,
      lease,
      leaseMs,
      shards,
      onRoster: (roster, askedMs) => this.directory.update(roster, askedMs),
    });
  }

  /** Whether it has a lease and knows the roster. It may be called again until it has. */
  async join(): Promise<boolean> {
    await this.lease.start();
    await this.steward.start();
    if (!this.lease.held || this.directory.roster.shards.length === 0) return false;
    await this.lobby.start();
    return true;
  }

  /** Throws unless the header comes from a node of this cluster that means this one. */
  admit(authorization: string): (socket: WebSocket) => void {
    const { secret, leaseMs } = this.settings;
    const caller = callerOf(authorization, secret, this.lease.id);
    if (caller === undefined)
      throw new ManymapError('unauthorized', 'this route is for the nodes of the cluster');
    return (socket) => {
      // What the caller gave up on must not run after what it sends now.
      this.guests.get(caller)?.close();
      const onClosed = (): void => void this.guests.delete(caller);
      this.guests.set(caller, new Guest(socket, this.host, this.resources.limits, leaseMs, onClosed));
    };
  }

  /** The figures become sums over the nodes, those of the others as of their last renewals. */
  readonly widenInfo = ({ result }: Success): Success => {
    const { roster } = this.directory;
    const others = roster.nodes.filter(({ id }) => id !== this.lease.id);
    const sums = Object.entries(this.resources.figures()).map(([name, own]) => [
      name,
      others.reduce((sum, { figures }) => sum + (figures[name] ?? 0), own),
    ]);
    const cluster = { node: this.settings.address, ...statusOf(roster) };
    return {
      result: bytesOf(
        JSON.stringify({ ...JSON.parse(textOf(result)), ...Object.fromEntries(sums), cluster }),
      ),
    };
  };

  async leave(snapshotWithinMs: number): Promise<void> {
    const { lease, steward, directory, guests } = this;
    this.views.endAll();
    try {
      if (lease.fault !== undefined) throw lease.fault;
      await within(snapshotWithinMs + handOverWithinMs, steward.leave(snapshotWithinMs));
      await waitUntil(() => guests.size === 0 && directory.idle, lingerMs);
      this.halt();
      await within(handOverWithinMs, this.registry.leave(lease.id));
    } catch (error) {
      this.halt();
      this.resources.log.warn(
        { reason: messageOf(error) },
        'could not hand the shards over; they move when the lease ends',
      );
    }
  }

  private halt(): void {
    this.directory.close(stopping);
    this.lease.stop();
    this.steward.stop();
    this.views.endAll();
    this.lobby.abandon(stopping);
    for (const guest of this.guests.values()) guest.close();
  }

  /** The engines are kept: if the lease is renewed after all, they are still right. */
  private cutOff(): void {
    const { roster, appends, bulk } = this.settings.pools;
    this.views.endAll();
    this.directory.disconnect('this node has lost the database');
    for (const pool of [roster, appends, bulk]) pool.interrupt();
  }

  private evicted(): void {
    this.steward.abandonAll();
    for (const guest of this.guests.values()) guest.close();
    this.steward.hurry();
  }
}

async function within(timeoutMs: number, work: Promise<void>): Promise<void> {
  const late = sleep(timeoutMs, 'late', { ref: false });
  if ((await Promise.race([work, late])) === 'late') throw new Error(`no answer in ${timeoutMs} ms`);
}
