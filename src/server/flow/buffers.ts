import type { Socket } from 'node:net';
import type { Log } from '../../engine/resources.js';

/**
 * Bounds what all connections hold together: input that is not yet a whole body or frame, and output
 * that their clients have not read. Each has limits of its own, but one client can open thousands.
 */
export class Buffers {
  /** How many bytes each connection had read when its unfinished body or frame began. */
  private readonly marks = new WeakMap<Socket, number>();
  private readonly inboxes = new WeakMap<Socket, { readonly sizeBytes: number }>();

  constructor(
    private readonly mostBytes: number,
    private readonly mostInputBytes: number,
    private readonly log: Log,
  ) {}

  /** What the connection reads from now on is held in memory. */
  beginInput(socket: Socket): void {
    this.marks.set(socket, socket.bytesRead);
  }

  endInput(socket: Socket): void {
    this.marks.delete(socket);
  }

  /** Counts the whole frames that wait for their turn as held by the connection too. */
  countInbox(socket: Socket, inbox: { readonly sizeBytes: number }): void {
    this.inboxes.set(socket, inbox);
  }

  /** Cuts the connections that hold the most, until the others fit. */
  shed(sockets: ReadonlySet<Socket>): void {
    let total = 0;
    for (const socket of sockets) total += this.heldBy(socket);
    if (total <= this.mostBytes) return;
    const holders = [...sockets].map((socket) => ({ socket, bytes: this.heldBy(socket) }));
    let cut = 0;
    for (const { socket, bytes } of holders.sort((left, right) => right.bytes - left.bytes)) {
      if (total <= this.mostBytes) break;
      socket.destroy();
      total -= bytes;
      cut++;
    }
    this.log.warn(
      { connections: cut },
      `cut the connections that held most, past the limit maxBufferedBytes (${this.mostBytes})`,
    );
  }

  private heldBy(socket: Socket): number {
    const mark = this.marks.get(socket);
    return (
      socket.writableLength +
      (this.inboxes.get(socket)?.sizeBytes ?? 0) +
      (mark === undefined ? 0 : Math.min(socket.bytesRead - mark, this.mostInputBytes))
    );
  }
}
