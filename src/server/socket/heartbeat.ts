import type { Socket } from 'node:net';
import { performance } from 'node:perf_hooks';
import type { WebSocket } from 'ws';
import { type Bytes, lengthOf, viewOf } from '../../protocol/bytes.js';
import { blindBeats } from '../clients.js';
import { DirectWriter } from '../flow/direct-writer.js';
import { sendSmallFrame, smallFrameBytes } from './small-frames.js';

/** A link of this speed is expected to answer a ping within one heartbeat, unless a backlog stands before it. */
const slowestBytesPerMs = 5;
const leastGapBytes = 16 * 1024;
/** A `ws` client ends its connection when 60 of its pongs are stuck behind what it is sending. */
const mostUnansweredPings = 50;
/** So pings stand further apart in a long message, and behind a long backlog. */
const pingsPerMessage = 24;
const pingsPerBacklog = 10;
/** An `alive` is due once we have waited this long for more of a frame, or been busy for the longer time. */
const aliveAfterIdleMs = 40;
const aliveAfterMs = 1000;

const lastFragment = { binary: false, fin: true };
const earlierFragment = { binary: false, fin: false };

/** The counts that Node keeps for a TCP connection, and reads for its own timeouts. */
interface TcpHandle {
  readonly bytesWritten?: number;
  readonly writeQueueSize?: number;
  /** Under TLS, the connection itself. */
  readonly _parent?: TcpHandle;
}

/**
 * Tells a slow WebSocket from a dead one, and lets its client do the same. Bytes that move are life.
 *
 * Those that come in are simply counted. Those that go out vanish into the buffers of the kernel and of
 * proxies, where a ping would wait behind megabytes; so pings are sent among them, and the client's pongs
 * show how it gets on. A browser sees neither pings nor its own upload's progress, and is sent `alive`.
 */
export class Heartbeat {
  private readonly gapBytes: number;
  private readonly writer: DirectWriter;
  /** Places in all that has been sent: its end, the last ping, and the last ping that was answered. */
  private sentBytes = 0;
  private pingedBytes = 0;
  private answeredBytes = 0;
  private unansweredPings: number[] = [];
  private silentBeats = 0;
  private lastBeat = { bytesRead: -1, takenBytes: 0, wasBehind: false };
  private endedFrame = false;
  /** When the frame that is arriving began, or its last `alive` was sent. */
  private partial: { readonly sinceMs: number; readonly idleMs: number } | undefined;

  /** `onSlowFrame` is called now and then while a frame arrives slowly. */
  constructor(
    private readonly socket: WebSocket,
    private readonly connection: Socket,
    heartbeatMs: number,
    private readonly onSlowFrame: () => void,
  ) {
    this.gapBytes = Math.max(heartbeatMs * slowestBytesPerMs, leastGapBytes);
    this.writer = new DirectWriter(connection);
    const endFrame = (): void => {
      this.endedFrame = true;
    };
    socket.on('message', endFrame).on('ping', endFrame).on('pong', endFrame);
    socket.on('pong', (place) => this.onPong(Number(String(place) || Number.NaN)));
    // The WebSocket's own listener came first, so it has by then reported any frame that the bytes complete.
    connection.on('data', () => this.onBytes());
  }

  /** Sends one text message, as a `Transmit` does. A long one goes in fragments, between which pings may stand. */
  send(bytes: Bytes, sent: () => void): boolean {
    const { socket, connection } = this;
    const length = lengthOf(bytes);
    const isPingDue = this.sentBytes + length - this.pingedBytes >= this.gapBytes;
    // Nothing may be waiting in ws, which the frame would overtake.
    if (
      length <= smallFrameBytes &&
      !isPingDue &&
      socket.readyState === socket.OPEN &&
      socket.bufferedAmount === 0
    ) {
      this.sentBytes += length;
      return sendSmallFrame(this.writer, bytes, sent);
    }
    const message = viewOf(bytes);
    const gapBytes = Math.ceil(
      Math.max(this.gapBytes, message.length / pingsPerMessage, this.backlogBytes / pingsPerBacklog),
    );
    let rest = message;
    connection.cork();
    for (; rest.length > gapBytes; rest = rest.subarray(gapBytes)) {
      socket.send(rest.subarray(0, gapBytes), earlierFragment);
      this.sentBytes += gapBytes;
      this.ping();
    }
    socket.send(rest, lastFragment, sent);
    this.sentBytes += rest.length;
    if (this.sentBytes - this.pingedBytes >= gapBytes) this.ping();
    connection.uncork();
    return false;
  }

  /** Answers whether the client may still be there, and if so pings it. */
  beat(): boolean {
    const { socket, connection, lastBeat } = this;
    const { bytesRead } = connection;
    const { takenBytes, isBehind } = outputOf(connection);
    // The kernel takes bytes for a dead link too, but once its buffer is full only a reader makes room.
    const hasMoved =
      bytesRead !== lastBeat.bytesRead || (lastBeat.wasBehind && takenBytes !== lastBeat.takenBytes);
    // While we are the ones who are behind, its answer lies unread.
    const isHeldBack = socket.isPaused && socket.bufferedAmount === 0;
    this.silentBeats = hasMoved || isHeldBack ? 0 : this.silentBeats + 1;
    const isBlind = socket.isPaused || this.backlogBytes > this.gapBytes;
    if (this.silentBeats >= (isBlind ? blindBeats : 1)) return false;
    this.lastBeat = { bytesRead: isHeldBack ? -1 : bytesRead, takenBytes, wasBehind: isBehind };
    this.ping();
    return true;
  }

  /** What the client is not yet known to have read. */
  private get backlogBytes(): number {
    return this.sentBytes - this.answeredBytes;
  }

  private ping(): void {
    if (this.unansweredPings.length >= mostUnansweredPings) return;
    this.pingedBytes = this.sentBytes;
    this.unansweredPings.push(this.sentBytes);
    this.socket.ping(String(this.sentBytes));
  }

  /** A client may answer only the latest of several pings. One that does not repeat the place is taken to mean that. */
  private onPong(place: number): void {
    this.answeredBytes = place >= this.answeredBytes && place <= this.pingedBytes ? place : this.pingedBytes;
    this.unansweredPings = this.unansweredPings.filter((each) => each > this.answeredBytes);
  }

  private onBytes(): void {
    if (this.endedFrame) {
      this.endedFrame = false;
      this.partial = undefined;
      return;
    }
    const now = { sinceMs: performance.now(), idleMs: performance.eventLoopUtilization().idle };
    const { sinceMs, idleMs } = this.partial ?? now;
    const isDue = now.idleMs - idleMs >= aliveAfterIdleMs || now.sinceMs - sinceMs >= aliveAfterMs;
    if (isDue || this.partial === undefined) this.partial = now;
    if (isDue) this.onSlowFrame();
  }
}

/** How much the kernel has taken, which unlike `writableLength` also moves in the middle of one large write. */
function outputOf(connection: Socket): { takenBytes: number; isBehind: boolean } {
  const handle = (connection as { _handle?: TcpHandle | null })._handle;
  const { bytesWritten = 0, writeQueueSize = 0 } = handle?._parent ?? handle ?? {};
  return { takenBytes: bytesWritten - writeQueueSize, isBehind: writeQueueSize > 0 };
}
