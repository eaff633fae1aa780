import { connect, type Socket } from 'node:net';
import type { Log } from '../../engine/resources.js';
import { performance } from '../../protocol/real-time.js';
import type { NodeRecord, Registry, Topology } from '../../storage/postgres/registry.js';
import type { NodeLease } from './lease.js';

/** A node stops answering a tenth of its term early, which covers a step of this share. */
const toleratedStepShare = 0.05;

/** Whether a node is so late with its renewal that it may be gone. */
export function isSuspect({ silentMs, termMs }: NodeRecord): boolean {
  return silentMs > termMs / 2;
}

/**
 * Removes the nodes that have stopped renewing their leases. That is safe once a node's term has run out. But a
 * node that is only busy would lose its shards for nothing, so one whose address still takes connections is given
 * the whole of its lease.
 */
export class Evictions {
  private readonly probes = new Map<string, PortProbe>();
  /** Silence before this time proves nothing, since the database's clock has stepped. */
  private watchingSinceMs = 0;
  private incarnation = '';
  private incarnationSinceMs = 0;
  /** The database's clock less the steady one was at most this at the last reading. */
  private clockOffsetMs = Number.POSITIVE_INFINITY;

  constructor(
    private readonly registry: Registry,
    private readonly lease: NodeLease,
    private readonly log: Log,
  ) {}

  /** It must see every topology. `askedMs` is the steady time at which that was asked for. */
  observe({ nowMs, nodes, incarnation }: Topology, askedMs: number): void {
    const stepMs = nowMs - performance.now() - this.clockOffsetMs;
    this.clockOffsetMs = nowMs - askedMs;
    const hasStepped = nodes.some(({ termMs }) => stepMs > termMs * toleratedStepShare);
    if (hasStepped) this.watchingSinceMs = performance.now();
    if (incarnation !== this.incarnation) this.incarnationSinceMs = performance.now();
    this.incarnation = incarnation;

    const suspects = nodes.filter((node) => isSuspect(node) && node.id !== this.lease.id);
    for (const { id, address } of suspects)
      if (!this.probes.has(id)) this.probes.set(id, new PortProbe(address));
    for (const [id, probe] of this.probes) {
      if (!suspects.some((node) => node.id === id) && this.probes.delete(id)) probe.close();
    }
  }

  /** Returns whether it tried to remove any. */
  async run({ nodes, wasRecovered }: Topology): Promise<boolean> {
    if (nodes.some((node) => node.silentMs < 0)) await this.registry.pullBackRenewals();
    // If the database was away, the other nodes need time to renew too.
    const watchedMs = performance.now() - Math.max(this.watchingSinceMs, this.lease.heldSinceMs);
    let tried = false;
    for (const node of nodes) {
      const { id, address, leaseMs, termMs, silentMs } = node;
      // A renewal that a failover has lost may have asked for a longer term.
      if (wasRecovered && performance.now() < this.incarnationSinceMs + leaseMs) continue;
      const isReplaced = nodes.some((other) => other.address === address && !isSuspect(other));
      const allowedMs = isReplaced || this.probes.get(id)?.foundNobody(termMs / 4) ? termMs : leaseMs;
      if (id === this.lease.id || Math.min(silentMs, watchedMs) <= allowedMs) continue;
      tried = true;
      if (await this.registry.evict(id, allowedMs))
        this.log.warn({ address }, 'removed a node whose lease ran out');
    }
    return tried;
  }

  stop(): void {
    for (const probe of this.probes.values()) probe.close();
  }
}

/** A connection that says nothing. The system accepts it for a process that is busy or frozen, but not for a dead one. */
class PortProbe {
  private readonly socket: Socket;
  private readonly startedMs = performance.now();

  constructor(address: string) {
    const { hostname, port, protocol } = new URL(address);
    const host = hostname.replace(/^\[|\]$/g, '');
    this.socket = connect({ host, port: Number(port || (protocol === 'https:' ? 443 : 80)) });
    this.socket
      .on('error', () => {})
      .resume()
      .unref();
  }

  foundNobody(patienceMs: number): boolean {
    const { destroyed, connecting } = this.socket;
    return destroyed || (connecting && performance.now() > this.startedMs + patienceMs);
  }

  close(): void {
    this.socket.destroy();
  }
}
