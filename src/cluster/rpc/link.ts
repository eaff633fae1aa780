import type { WebSocket } from 'ws';
import type { LiveMessage } from '../../engine/backend.js';
import {
  ByteReader,
  type Bytes,
  ByteWriter,
  bytesOf,
  lengthOf,
  textOf,
  viewOf,
  wholeOf,
} from '../../protocol/bytes.js';
import { messageOf, type WireError } from '../../protocol/errors.js';
import { parseJson, stringifyJson } from '../../protocol/json.js';
import type { Success } from '../../protocol/reply.js';
import type { Rights } from '../../protocol/rights.js';
import type { ShardWork } from '../owner.js';

/** What nodes say to each other. `id` names a request, and is chosen by the node that connected. */
export type RpcMessage =
  /** The body is the command. `lane` numbers the request's stream, whose first request brings its rights. */
  | {
      type: 'run';
      id: number;
      lane: number;
      rights?: Rights;
      shard: number;
      /** `peek` is `execute` with `closesCursor`. */
      work: ShardWork['type'] | 'peek';
      follows: boolean;
      positionsOnly?: boolean;
      partByPart?: boolean;
      /** The send window that a subscription shares with others. Without it, it has one of its own. */
      window?: number;
      /** Its wait has been given up already. */
      cancelled?: boolean;
      deadlineMs: number;
    }
  | { type: 'rights'; lane: number; rights: Rights }
  | { type: 'close'; lane: number }
  /** Ends the wait of a command that waits. It is still answered. */
  | { type: 'cancel'; id: number }
  /** The body is the result. */
  | ({ type: 'answer'; id: number; error?: WireError } & Omit<Success, 'result' | 'error'>)
  /** The request was declined, or parked. */
  | { type: 'bounce'; id: number; reason: string }
  | { type: 'aside'; id: number }
  /** The body is a message of a live view. */
  | { type: 'event'; id: number; event: LiveMessage['type']; position?: string; window?: number }
  /** The body is a chunk of an import or a backup. */
  | { type: 'chunk'; id: number }
  /** The last chunk of an import has been sent, or an import or a backup was broken off. */
  | { type: 'end'; id: number; error?: WireError }
  /** Asks for an import's next chunk, or says that the events or the chunk sent before have been passed on. */
  | { type: 'more'; id: number; bytes?: number; window?: number };

export type RunMessage = RpcMessage & { type: 'run' };

export interface NodeLinkHandler {
  receive(message: RpcMessage, body: Bytes): void;
  closed(reason: string): void;
}

const noBody = bytesOf('');
const frameBytes = 256 * 1024;
const fragmentBytes = 128 * 1024;
const pingsPerTimeout = 4;

/**
 * A WebSocket between two nodes. The messages of one turn share a frame: a JSON array of them, then the
 * body of each, every part after its length.
 */
export class NodeLink {
  private readonly writer = new ByteWriter();
  private readonly pinger: NodeJS.Timeout;
  private messages: RpcMessage[] = [];
  private bodies: Bytes[] = [];
  private bodyBytes = 0;
  private missedPings = 0;
  private open = true;

  /** The socket must be open. The link closes when the other end has been silent for `timeoutMs`. */
  constructor(
    private readonly socket: WebSocket,
    timeoutMs: number,
    private readonly handler: NodeLinkHandler,
  ) {
    // Counting pings, and not time, keeps a pause of this process from being blamed on the other.
    this.pinger = setInterval(() => {
      if (++this.missedPings > pingsPerTimeout) this.close('it stopped answering');
      else socket.ping();
    }, timeoutMs / pingsPerTimeout);
    const heard = (): void => {
      this.missedPings = 0;
    };
    socket.on('ping', heard).on('pong', heard);
    socket.on('message', (frame: Buffer) => this.receive(frame));
    socket.on('error', (error) => this.close(error.message));
    socket.on('close', () => this.close('the connection was closed'));
  }

  get queuedBytes(): number {
    return this.bodyBytes + this.socket.bufferedAmount;
  }

  send(message: RpcMessage, body = noBody): void {
    if (!this.open) return;
    if (this.messages.length === 0) setImmediate(() => this.flush());
    this.messages.push(message);
    this.bodies.push(body);
    this.bodyBytes += lengthOf(body);
    if (this.bodyBytes >= frameBytes) this.flush();
  }

  close(reason: string): void {
    if (!this.open) return;
    this.open = false;
    clearInterval(this.pinger);
    this.socket.terminate();
    this.handler.closed(reason);
  }

  private flush(): void {
    if (this.messages.length === 0 || !this.open) return;
    this.writer.sized(bytesOf(stringifyJson(this.messages)));
    for (const body of this.bodies) this.writer.sized(body);
    this.messages = [];
    this.bodies = [];
    this.bodyBytes = 0;
    const frame = viewOf(this.writer.finish());
    // A ping after each fragment shows both ends that a large frame is still moving over a slow network.
    let at = 0;
    for (; frame.length - at > fragmentBytes; at += fragmentBytes) {
      this.socket.send(frame.subarray(at, at + fragmentBytes), { fin: false });
      this.socket.ping();
    }
    this.socket.send(frame.subarray(at), { fin: true });
  }

  private receive(frame: Buffer): void {
    this.missedPings = 0;
    try {
      const reader = new ByteReader(wholeOf(frame));
      for (const message of parseJson(textOf(reader.sized())) as unknown as RpcMessage[]) {
        if (this.open) this.handler.receive(message, reader.sized());
      }
    } catch (error) {
      this.close(`a frame could not be handled: ${messageOf(error)}`);
    }
  }
}
