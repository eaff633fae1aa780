import type { Resources } from '../../engine/resources.js';
import { ManymapError } from '../../protocol/errors.js';
import type { Limits } from '../../protocol/limits.js';
import type { Roster } from '../../storage/postgres/registry.js';
import type { Owner } from '../owner.js';
import type { Lease } from '../ownership/lease.js';
import { Peer } from '../rpc/client.js';
import { credentials } from '../rpc/handshake.js';
import type { Routes } from './request-queue.js';

export interface DirectorySettings {
  readonly lease: Lease;
  readonly leaseMs: number;
  readonly host: Owner;
  readonly secret: string;
  readonly resources: Resources;
  /** Asks for a new roster. */
  refresh(): void;
}

const shortestPauseMs = 5;
const longestPauseMs = 100;

/** Finds the owner of a shard by the latest roster, and keeps a connection to each owner that is needed. */
export class Directory implements Routes {
  readonly limits: Limits;
  roster: Roster = { nowMs: 0, nodes: [], shards: [] };
  private readonly settings: DirectorySettings;
  private readonly peers = new Map<string, Peer>();
  private clockOffsetMs = 0;
  private retries: (() => void)[] = [];
  private pauseMs = shortestPauseMs;
  private refusal: ManymapError | undefined;

  constructor(settings: DirectorySettings) {
    this.settings = settings;
    this.limits = settings.resources.limits;
  }

  /** Whether no work waits for another node. */
  get idle(): boolean {
    return this.retries.length === 0 && [...this.peers.values()].every((peer) => peer.idle);
  }

  isLocal(shard: number): boolean {
    return this.roster.shards[shard].owner === this.settings.lease.id;
  }

  nowMs(): number {
    return performance.now() + this.clockOffsetMs;
  }

  ownerOf(shard: number): Owner | ManymapError | undefined {
    const { lease, host } = this.settings;
    const refusal = this.refusal ?? lease.fault;
    if (refusal !== undefined) return refusal;
    const { owner, halted } = this.roster.shards[shard];
    if (halted !== null) {
      return new ManymapError('unavailable', `shard ${shard} is halted: ${halted}; see manymap cluster`);
    }
    if (owner === null) return undefined;
    return owner === lease.id ? host : this.peerFor(owner);
  }

  /** All who wait share one timer and one reading of the roster, less often the longer it goes on. */
  whenWorthRetrying(callback: () => void): void {
    if (this.retries.push(callback) > 1) return;
    this.settings.refresh();
    setTimeout(() => {
      this.pauseMs = Math.min(this.pauseMs * 2, longestPauseMs);
      for (const retry of this.retries.splice(0)) retry();
    }, this.pauseMs);
  }

  /** `askedMs` is the steady time at which the roster was asked for. */
  update(roster: Roster, askedMs: number): void {
    this.roster = roster;
    this.setClock(roster.nowMs, askedMs);
    if (this.retries.length === 0) this.pauseMs = Math.max(this.pauseMs / 2, shortestPauseMs);
    const owners = new Set(roster.shards.map(({ owner }) => owner));
    for (const [id, peer] of this.peers) {
      if (!roster.nodes.some((node) => node.id === id)) peer.close('it has left the cluster');
      else if (peer.idle && !owners.has(id)) peer.close('it owns no shards');
      else peer.expire(this.nowMs());
      if (peer.closed) this.peers.delete(id);
    }
  }

  disconnect(reason: string): void {
    for (const peer of [...this.peers.values()]) peer.close(reason);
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

  private peerFor(id: string): Peer | undefined {
    const known = this.peers.get(id);
    if (known !== undefined && !known.closed) return known;
    const node = this.roster.nodes.find((one) => one.id === id);
    if (node === undefined) return undefined;
    const { lease, leaseMs, secret, resources } = this.settings;
    const authorization = credentials(secret, lease.id, id);
    const peer = new Peer({ address: node.address, authorization, timeoutMs: leaseMs, resources });
    this.peers.set(id, peer);
    return peer;
  }
}
