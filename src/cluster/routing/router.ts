import type { Resources } from '../../engine/resources.js';
import { type ManymapError, outOfService } from '../../protocol/errors.js';
import type { Limits } from '../../protocol/limits.js';
import { clearTimeout, performance, setTimeout } from '../../protocol/real-time.js';
import type { Topology } from '../../storage/postgres/registry.js';
import type { Owner } from '../owner.js';
import type { NodeLease } from '../ownership/lease.js';
import type { Placement } from '../ownership/placement.js';
import { RpcClient } from '../rpc/client.js';
import { credentials } from '../rpc/handshake.js';
import type { ShardLocator } from './request-queue.js';

export interface RouterSettings {
  readonly lease: NodeLease;
  readonly leaseMs: number;
  readonly localOwner: Owner;
  readonly secret: string;
  readonly resources: Resources;
  /** Asks for a new topology. */
  refresh(): void;
}

const shortestPauseMs = 4;
const longestPauseMs = 40;

/** Finds the owner of a shard by the latest topology, and keeps a connection to each other node. */
export class Router implements ShardLocator {
  readonly limits: Limits;
  topology: Topology = { nowMs: 0, incarnation: '', wasRecovered: false, nodes: [], shards: [] };
  plan: readonly Placement[] = [];
  /** The commands that have been sent to other nodes. */
  forwarded = 0;
  private readonly clients = new Map<string, RpcClient>();
  private clockOffsetMs = 0;
  private retries: (() => void)[] = [];
  private retryTimer: NodeJS.Timeout | undefined;
  private pauseMs = shortestPauseMs;
  private refusal: ManymapError | undefined;

  constructor(private readonly settings: RouterSettings) {
    this.limits = settings.resources.limits;
  }

  /** Whether no work waits for another node. */
  get idle(): boolean {
    return this.retries.length === 0 && [...this.clients.values()].every((client) => client.idle);
  }

  isLocal(shard: number): boolean {
    return this.topology.shards[shard].owner === this.settings.lease.id;
  }

  databaseMs(): number {
    return performance.now() + this.clockOffsetMs;
  }

  elapsedMs(): number {
    return performance.now();
  }

  ownerOf(shard: number): Owner | ManymapError | undefined {
    const { lease, localOwner } = this.settings;
    const refusal = this.refusal ?? lease.fault;
    if (refusal !== undefined) return refusal;
    const { owner, halted } = this.topology.shards[shard];
    if (halted !== null) return outOfService(shard, 'halted', halted);
    const { waiting } = this.plan[shard];
    if (owner === null && waiting !== undefined) return outOfService(shard, 'waiting for memory', waiting);
    if (owner === null) return undefined;
    return owner === lease.id ? localOwner : this.clientFor(owner);
  }

  /** All who wait share one timer and one reading of the topology, less often the longer it goes on. */
  whenWorthRetrying(callback: () => void): void {
    if (this.retries.push(callback) > 1) return;
    this.settings.refresh();
    this.retryTimer = setTimeout(() => {
      this.pauseMs = Math.min(this.pauseMs * 1.25, longestPauseMs);
      this.retryNow();
    }, this.pauseMs);
  }

  /** Something has changed that those who wait may be waiting for. */
  retryNow(): void {
    clearTimeout(this.retryTimer);
    for (const retry of this.retries.splice(0)) retry();
  }

  /** `askedMs` is the steady time at which the topology was asked for. */
  update(topology: Topology, plan: readonly Placement[], askedMs: number): void {
    const known = new Set(this.topology.nodes.map(({ id }) => id));
    const hasMoved = topology.shards.some(({ shard, owner }) => owner !== this.topology.shards[shard]?.owner);
    this.topology = topology;
    this.plan = plan;
    this.setClock(topology.nowMs, askedMs);
    if (this.retries.length === 0) this.pauseMs = Math.max(this.pauseMs / 2, shortestPauseMs);
    const owners = new Set(topology.shards.map(({ owner }) => owner));
    for (const [id, client] of this.clients) {
      const node = topology.nodes.find((one) => one.id === id);
      if (node === undefined) client.close('it has left the cluster');
      else if (node.leaving && client.idle && !owners.has(id)) client.close('it owns no shards');
      else client.expire();
      if (client.closed) this.clients.delete(id);
    }
    // A link is opened ahead of need, so that the first command after a move does not wait for it.
    for (const { id } of topology.nodes) {
      if (!known.has(id) && id !== this.settings.lease.id && this.refusal === undefined) this.clientFor(id);
    }
    if (!hasMoved) return;
    this.pauseMs = shortestPauseMs;
    this.retryNow();
  }

  disconnect(reason: string): void {
    for (const client of [...this.clients.values()]) client.close(reason);
  }

  close(refusal: ManymapError): void {
    this.refusal = refusal;
    this.disconnect('this node is stopping');
  }

  /** The offset moves only as far as it must to fit the reading, so a slow answer does not shift the clock. */
  private setClock(databaseMs: number, askedMs: number): void {
    const least = databaseMs - performance.now();
    const most = databaseMs - askedMs;
    this.clockOffsetMs = Math.min(Math.max(this.clockOffsetMs, least), most);
  }

  private clientFor(id: string): RpcClient | undefined {
    const known = this.clients.get(id);
    if (known !== undefined && !known.closed) return known;
    const node = this.topology.nodes.find((one) => one.id === id);
    if (node === undefined) return undefined;
    const { lease, leaseMs, secret, resources } = this.settings;
    const authorization = credentials(secret, lease.id, id);
    const client = new RpcClient({
      address: node.address,
      authorization,
      timeoutMs: leaseMs,
      resources,
      onForward: () => this.forwarded++,
    });
    this.clients.set(id, client);
    return client;
  }
}
