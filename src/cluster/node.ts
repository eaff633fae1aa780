import { setTimeout as sleep } from 'node:timers/promises';
import type { WebSocket } from 'ws';
import type { Session } from '../engine/backend.js';
import { Engine } from '../engine/engine.js';
import type { Resources } from '../engine/resources.js';
import { waitUntil } from '../engine/wait-until.js';
import { ManymapError, messageOf } from '../protocol/errors.js';
import type { Success } from '../protocol/reply.js';
import type { Rights } from '../protocol/rights.js';
import { Appender } from '../storage/postgres/appender.js';
import type { Database } from '../storage/postgres/database.js';
import { Registry } from '../storage/postgres/registry.js';
import { Relays } from './live/relays.js';
import { ClusterClock } from './ownership/cluster-clock.js';
import { NodeLease } from './ownership/lease.js';
import { LocalOwner } from './ownership/local-owner.js';
import { Reconciler } from './ownership/reconciler.js';
import type { Shard } from './ownership/shard.js';
import { backUpEverywhere } from './routing/fan-out.js';
import { Router } from './routing/router.js';
import { callerOf } from './rpc/handshake.js';
import { RpcServer } from './rpc/server.js';
import { ClusterSession, type ClusterSessionSettings } from './session.js';
import { clusterInfo, describeShards, type NodeFigures } from './status.js';

/** Separate pools, so that no sort of statement can keep another from a connection. */
export type Pools = Readonly<Record<'lease' | 'topology' | 'appends' | 'bulk' | 'standbys', Database>>;

export interface ClusterNodeSettings {
  readonly resources: Resources;
  readonly pools: Pools;
  readonly secret: string;
  readonly address: string;
  readonly leaseMs: number;
  readonly keepsStandbys: boolean;
}

export const stopping = new ManymapError(
  'unavailable',
  'the node is stopping; try another, or try again shortly',
);

/** How long a commit may take while the database is otherwise within reach. */
export const storeTimeoutMs = 20_000;
/** Beyond the time allowed for standbys and snapshots. Past it, the other nodes take over when the lease runs out. */
const handOverWithinMs = 1500;
/** How long the other nodes get to notice a handover, so that what they have on its way here is declined, not lost. */
const lingerMs = 1500;

/** Builds the parts of a running node, hands each what it uses, and sees them through joining and leaving. */
export class ClusterNode {
  private readonly emptyEngine: Engine;
  private readonly lease: NodeLease;
  private readonly router: Router;
  private readonly relays: Relays;
  private readonly registry: Registry;
  private readonly localOwner: LocalOwner;
  private readonly reconciler: Reconciler;
  private readonly forSessions: ClusterSessionSettings;
  /** By the id of the node that connected. */
  private readonly rpcServers = new Map<string, RpcServer>();
  private isHalted = false;

  constructor(private readonly settings: ClusterNodeSettings) {
    const { resources, pools, secret, address, leaseMs, keepsStandbys } = settings;
    const shards = new Map<number, Shard>();
    const clock = new ClusterClock(resources.clock);
    resources.clock = clock;
    const refresh = (): void => this.reconciler.runSoon();
    this.emptyEngine = new Engine({ resources });
    this.registry = new Registry(pools.topology);
    const lease = new NodeLease({
      registry: new Registry(pools.lease),
      address,
      leaseMs,
      log: resources.log,
      figures: () => ({ ...resources.figures(), ...clock.figures, standbyBytes: this.standbyBytes }),
      report: () => this.reconciler.report(),
      onCutOff: () => this.cutOff(),
      onEvicted: () => this.evicted(),
    });
    this.lease = lease;
    this.localOwner = new LocalOwner({
      resources,
      shards,
      lease,
      databaseMs: () => this.router.databaseMs(),
      onMisrouted: refresh,
    });
    this.router = new Router({ lease, leaseMs, localOwner: this.localOwner, secret, resources, refresh });
    this.relays = new Relays(resources, this.router);
    const { router, relays, emptyEngine } = this;
    const info = (reply: Success): Success =>
      clusterInfo(reply, router.topology, router.plan, lease.id, address);
    this.forSessions = { resources, router, relays, emptyEngine, clusterReplies: { info } };
    this.reconciler = new Reconciler({
      // Without a lease no new write is taken, so those under way may wait for as long as the database is away.
      appender: new Appender(
        pools.appends,
        (failingMs) => !this.isHalted && (!lease.held || failingMs < storeTimeoutMs),
      ),
      bulk: pools.bulk,
      standbyPool: pools.standbys,
      keepsStandbys,
      resources,
      registry: this.registry,
      lease,
      leaseMs,
      shards,
      onTopology: (topology, plan, askedMs) => {
        clock.update(topology);
        router.update(topology, plan, askedMs);
      },
      onServing: () => router.retryNow(),
    });
    resources.meter.reclaim = (bytes) => this.reconciler.standbys.giveWay(bytes);
  }

  /** Whether it has a lease and knows the topology. It may be called again until it has. */
  async join(): Promise<boolean> {
    await this.lease.start();
    await this.reconciler.start();
    if (!this.lease.held || this.router.topology.shards.length === 0) return false;
    await this.emptyEngine.start();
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
      this.rpcServers.get(caller)?.close();
      const onClosed = (): void => void this.rpcServers.delete(caller);
      this.rpcServers.set(
        caller,
        new RpcServer(socket, this.localOwner, this.settings.resources.limits, leaseMs, onClosed),
      );
    };
  }

  get incarnation(): string {
    return this.router.topology.incarnation;
  }

  get fault(): ManymapError | undefined {
    return this.lease.fault;
  }

  /** Undefined until the topology has been read. */
  openSession(rights: Rights): Session | undefined {
    return this.router.topology.shards.length > 0 ? new ClusterSession(this.forSessions, rights) : undefined;
  }

  backup(): AsyncIterable<Uint8Array> {
    return backUpEverywhere(this.router);
  }

  figures(): NodeFigures {
    const { router, reconciler, lease, standbyBytes } = this;
    const { topology, plan, forwarded } = router;
    const own = topology.shards.filter(({ owner }) => owner === lease.id);
    return {
      shards: describeShards(topology, plan, own),
      standbyBytes,
      forwarded,
      takeovers: reconciler.takeovers,
    };
  }

  /** Passes the shards to other nodes, while this one still takes requests. A lone node keeps them until it leaves. */
  async handOver(withinMs: number): Promise<void> {
    const { lease, router, reconciler } = this;
    if (!lease.held || router.topology.nodes.every(({ id, leaving }) => leaving || id === lease.id)) return;
    // `leave` tries again, and reports what goes wrong.
    await within(reconciler.beginLeaving(withinMs), reconciler.untilEvacuated()).catch(() => {});
  }

  async leave(snapshotWithinMs: number): Promise<void> {
    const { lease, reconciler, router, rpcServers } = this;
    this.relays.endAll();
    try {
      if (lease.fault !== undefined) throw lease.fault;
      await within(reconciler.beginLeaving(snapshotWithinMs) + handOverWithinMs, reconciler.untilEvacuated());
      await waitUntil(() => rpcServers.size === 0 && router.idle, lingerMs);
      this.halt();
      await within(handOverWithinMs, this.registry.leave(lease.id));
    } catch (error) {
      this.halt();
      this.settings.resources.log.warn(
        { reason: messageOf(error) },
        'could not hand the shards over; they move when the lease ends',
      );
    }
  }

  private get standbyBytes(): number {
    return this.reconciler.standbys.copies.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0);
  }

  private halt(): void {
    this.isHalted = true;
    this.router.close(stopping);
    this.lease.stop();
    this.reconciler.stop();
    this.relays.endAll();
    this.emptyEngine.abandon(stopping);
    for (const server of this.rpcServers.values()) server.close();
  }

  /** The engines are kept: if the lease is renewed after all, they are still right. */
  private cutOff(): void {
    const { topology, appends, bulk, standbys } = this.settings.pools;
    this.relays.endAll();
    this.router.disconnect('this node has lost the database');
    this.localOwner.failUnanswered();
    for (const pool of [topology, appends, bulk, standbys]) pool.interrupt();
  }

  private evicted(): void {
    this.reconciler.stepDownFromAll();
    for (const server of this.rpcServers.values()) server.close();
    this.reconciler.runSoon();
  }
}

async function within(timeoutMs: number, work: Promise<void>): Promise<void> {
  const late = sleep(timeoutMs, 'late', { ref: false });
  if ((await Promise.race([work, late])) === 'late') throw new Error(`no answer in ${timeoutMs} ms`);
}
