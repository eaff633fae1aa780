import { waitUntil } from '../engine/wait-until.js';
import { clearInterval, setImmediate, setInterval } from '../protocol/real-time.js';
import type { Grant } from './access/grant.js';

/**
 * How many heartbeats a reader with a backlog may seem to take nothing. Its progress shows only in steps,
 * as when a third of the kernel's send buffer has drained, and a step can be megabytes.
 */
export const blindBeats = 10;

/** A WebSocket, an event stream, another node, a request that waits for a lock, or one whose body or answer is streamed. */
export interface TrackedClient {
  readonly kind: 'socket' | 'stream' | 'node' | 'wait' | 'answer';
  /** Undefined until it authenticates. */
  readonly grant: Grant | undefined;
  /** Called once in each `heartbeatMs`. */
  beat?(): void;
  /** The server is stopping: leave once everything is answered. */
  stop?(): void;
  /** Its token is gone, or has other rights now. */
  revoke(): void;
  /** Cuts the connection at once. */
  destroy(): void;
}

/** The clients that are connected. They share one heartbeat timer, which runs only while there are any. */
export class Clients {
  private readonly all = new Set<TrackedClient>();
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly heartbeatMs: number) {}

  /** How many will not leave until they are told to. */
  get staying(): number {
    return this.all.size - this.count('answer');
  }

  count(kind: TrackedClient['kind']): number {
    return [...this.all].filter((client) => client.kind === kind).length;
  }

  add(client: TrackedClient): void {
    this.all.add(client);
    // After a pause of our own, answers that have arrived must be read before anyone is called dead.
    this.timer ??= setInterval(() => setImmediate(() => this.beat()), this.heartbeatMs).unref();
  }

  delete(client: TrackedClient): void {
    this.all.delete(client);
  }

  dropRevoked(): void {
    for (const client of this.all) if (client.grant?.revoked) client.revoke();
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

  private beat(): void {
    if (this.all.size === 0) this.stopTimer();
    for (const client of this.all) client.beat?.();
  }

  private stopTimer(): void {
    clearInterval(this.timer);
    this.timer = undefined;
  }
}
