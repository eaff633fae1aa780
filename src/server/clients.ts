import { UserShare } from '../engine/access/user-share.js';
import { waitUntil } from '../engine/wait-until.js';
import type { ManymapError } from '../protocol/errors.js';
import { type Limits, longestTimerMs } from '../protocol/limits.js';
import { clearInterval, clearTimeout, setImmediate, setInterval, setTimeout } from '../protocol/real-time.js';
import { type Principal, revokedToken } from './access/principal.js';

/**
 * How many heartbeats a reader with a backlog may seem to take nothing. Its progress shows only in steps,
 * as when a third of the kernel's send buffer has drained, and a step can be megabytes.
 */
export const blindBeats = 10;

/** A WebSocket, an event stream, another node, a request that waits for a lock, or one whose body or answer is streamed. */
export interface TrackedClient {
  readonly kind: 'socket' | 'stream' | 'node' | 'wait' | 'answer';
  /** Undefined until it authenticates. */
  readonly principal: Principal | undefined;
  /** Called once in each `heartbeatMs`. */
  beat?(): void;
  /** The server is stopping: leave once everything is answered. */
  stop?(): void;
  /** Its token is gone, has other rights now, or has expired. */
  revoke(reason: ManymapError): void;
  /** Cuts the connection at once. */
  destroy(): void;
}

/** The clients that are connected. They share one heartbeat timer, which runs only while there are any. */
export class Clients {
  private readonly all = new Set<TrackedClient>();
  /** For each client of a user, what gives back its share and stops waiting for its token to expire. */
  private readonly releases = new Map<TrackedClient, () => void>();
  private readonly share: UserShare;
  private readonly heartbeatMs: number;
  private timer: NodeJS.Timeout | undefined;

  constructor(limits: Limits) {
    this.share = new UserShare(limits, 'maxConnections', 'one more connection', 'close some');
    this.heartbeatMs = limits.heartbeatMs;
  }

  /** How many will not leave until they are told to. */
  get staying(): number {
    return this.all.size - this.count('answer');
  }

  count(kind: TrackedClient['kind']): number {
    return [...this.all].filter((client) => client.kind === kind).length;
  }

  /** Throws `overloaded` if the principal is a user who may not have one more client. */
  requireRoom({ rights }: Principal): void {
    this.share.requireRoom(rights);
  }

  add(client: TrackedClient): void {
    this.all.add(client);
    this.noteToken(client);
    // After a pause of our own, answers that have arrived must be read before anyone is called dead.
    this.timer ??= setInterval(() => setImmediate(() => this.beat()), this.heartbeatMs).unref();
  }

  delete(client: TrackedClient): void {
    this.all.delete(client);
    this.release(client);
  }

  /** Call it whenever a client's principal changes. A transfer that is under way may outlast its token. */
  noteToken(client: TrackedClient): void {
    const { principal } = client;
    this.release(client);
    if (principal?.expiresAtMs === undefined || !this.all.has(client)) return;
    const giveBack = this.share.take(principal.rights);
    const look = (): void => {
      const { lapse } = principal;
      if (lapse === undefined) this.noteToken(client);
      else client.revoke(lapse);
    };
    const leftMs = Math.min(Math.max(principal.expiresAtMs - Date.now(), 0), longestTimerMs);
    const timer = client.kind === 'answer' ? undefined : setTimeout(look, leftMs).unref();
    this.releases.set(client, () => {
      giveBack();
      clearTimeout(timer);
    });
  }

  principals(): Principal[] {
    return [...this.all].flatMap(({ principal }) => principal ?? []);
  }

  dropRevoked(): void {
    for (const client of this.all) if (client.principal?.revoked) client.revoke(revokedToken);
  }

  stop(): void {
    for (const client of this.all) client.stop?.();
  }

  /** Gives those that were told to stop a moment to leave, and cuts off the rest. */
  async close(withinMs: number): Promise<void> {
    await waitUntil(() => this.all.size === 0, withinMs);
    for (const client of this.all) client.destroy();
    this.stopTimer();
  }

  private release(client: TrackedClient): void {
    this.releases.get(client)?.();
    this.releases.delete(client);
  }

  private beat(): void {
    if (this.all.size === 0) this.stopTimer();
    for (const client of this.all) client.beat?.();
  }

  private stopTimer(): void {
    clearInterval(this.timer);
    this.timer = undefined;
  }
}
