import type { WebSocket } from 'ws';
import { reachOf } from '../../commands/reach.js';
import { type Bytes, viewOf } from '../../protocol/bytes.js';
import { ManymapError } from '../../protocol/errors.js';
import { parseJsonBytes } from '../../protocol/json.js';
import { pastLimit } from '../../protocol/limits.js';
import { type Grant, revokedToken } from '../access/grant.js';
import type { TrackedClient } from '../clients.js';
import { asManymapError } from '../failures.js';
import { checkArrayLength } from '../flow/admit.js';
import { type CommandSource, Pump } from '../flow/pump.js';
import type { Service } from '../service.js';
import { Conversation } from './conversation.js';
import { Frames } from './frames.js';

const closeCodes = { goingAway: 1001, abnormal: 1006, policy: 1008, tooBig: 1009 } as const;
const asText = { binary: false };
const noCommands: readonly unknown[] = [];
const binaryFrame = new ManymapError(
  'invalid_json',
  'a binary frame holds no commands; send JSON in a text frame',
);

/**
 * One WebSocket: frames in, frames out, and its end. The socket is not read while commands wait for
 * their turn, so a client that sends faster than it reads is held back by TCP and costs no memory.
 */
export class SocketClient implements TrackedClient, CommandSource {
  readonly kind = 'socket';
  private readonly frames: Frames;
  private readonly pump = new Pump(this);
  private readonly conversation: Conversation;
  private readonly authTimer: NodeJS.Timeout | undefined;
  /** Frames stay unparsed until their turn. Null stands for a binary one. */
  private readonly backlog: (Buffer | null)[] = [];
  private commands = noCommands;
  private next = 0;
  /** After `left`, the writes that the client sent before its close frame still run. */
  private state: 'open' | 'stopping' | 'left' | 'over' = 'open';
  private showedLife = true;

  constructor(
    private readonly service: Service,
    private readonly socket: WebSocket,
    grant: Grant | undefined,
  ) {
    this.frames = new Frames(service.pacing, this.transmit.bind(this), this.onSent.bind(this));
    this.conversation = new Conversation(service, this.frames, () => this.onReply(), grant);
    if (grant === undefined) {
      this.authTimer = setTimeout(() => this.requireToken(), service.limits.authTimeoutMs);
    }
    socket.on('message', (data: Buffer, isBinary) => this.receive(data, isBinary));
    socket.on('pong', () => {
      this.showedLife = true;
    });
    socket.on('close', (code) => this.leave(code));
    service.clients.add(this);
  }

  get grant(): Grant | undefined {
    return this.conversation.grant;
  }

  hasNext(): boolean {
    return this.next < this.commands.length || this.backlog.length > 0;
  }

  hasRoom(): boolean {
    return this.conversation.hasRoom();
  }

  runNext(): void {
    if (this.next === this.commands.length) this.parse(this.backlog.shift() as Buffer | null);
    if (this.next === this.commands.length) return;
    const command = this.commands[this.next++];
    // From its close frame on, a client gets no replies, so only its writes are of use.
    if (this.socket.readyState === this.socket.OPEN || reachOf(command).role !== 'read')
      this.conversation.run(command, this.next === 1);
  }

  rest(): void {
    if (this.hasNext()) {
      this.socket.pause();
      return;
    }
    this.commands = noCommands;
    this.next = 0;
    if (this.socket.isPaused) this.socket.resume();
    this.settle();
  }

  beat(): void {
    // While we are the ones who are behind, its answer lies unread.
    const isHeldBack = this.socket.isPaused && this.socket.bufferedAmount === 0;
    if (!this.showedLife && !isHeldBack) {
      this.destroy();
      return;
    }
    this.showedLife = isHeldBack;
    this.frames.shrink();
    this.socket.ping();
  }

  stop(): void {
    if (this.state === 'open') this.state = 'stopping';
    this.settle();
  }

  revoke(): void {
    this.close(closeCodes.policy, revokedToken.message);
  }

  destroy(): void {
    this.finish();
    this.socket.terminate();
  }

  private receive(data: Buffer, isBinary: boolean): void {
    this.showedLife = true;
    if (this.state === 'over') return;
    // An application's own WebSocket plugin may let larger frames through than ours would.
    if (data.length > this.service.limits.maxRequestBytes) {
      this.close(closeCodes.tooBig, 'a frame is past the limit maxRequestBytes');
      return;
    }
    this.backlog.push(isBinary ? null : data);
    this.pump.run();
    if (this.hasNext()) this.socket.pause();
  }

  private parse(frame: Buffer | null): void {
    const { limits, log } = this.service;
    this.commands = noCommands;
    this.next = 0;
    try {
      if (frame === null) throw binaryFrame;
      if (this.grant === undefined && frame.length > limits.maxAuthFrameBytes) {
        const what = 'a frame before auth';
        throw pastLimit(what, 'maxAuthFrameBytes', limits, 'send auth first', 'unauthorized');
      }
      const parsed = parseJsonBytes(frame);
      const commands = Array.isArray(parsed) ? parsed : [parsed];
      checkArrayLength(commands, limits);
      this.commands = commands;
    } catch (error) {
      this.conversation.refuse(asManymapError(error, log));
    }
  }

  private transmit(bytes: Bytes, sent: () => void): void {
    const { socket } = this;
    let hadToWait = false;
    socket.send(viewOf(bytes), asText, () => {
      // Room in a full send buffer comes only from a live reader, whose ping may be far back in the queue.
      if (hadToWait) this.showedLife = true;
      sent();
    });
    hadToWait = socket.bufferedAmount > 0;
  }

  private onSent(): void {
    this.pump.wake();
    this.settle();
  }

  private onReply(): void {
    this.pump.wake();
    if (this.state === 'left') this.settle();
  }

  /** Ends a socket that was only waiting for its last replies. */
  private settle(): void {
    if (this.state === 'open' || this.hasNext()) return;
    if (this.state === 'left' && this.conversation.isAnswered) this.finish();
    if (this.state === 'stopping' && this.conversation.isOver) {
      this.close(closeCodes.goingAway, 'the server is stopping');
    }
  }

  private requireToken(): void {
    if (this.grant === undefined) this.close(closeCodes.policy, 'no token within the limit authTimeoutMs');
  }

  private leave(code: number): void {
    this.service.clients.delete(this);
    if (code === closeCodes.abnormal) this.finish();
    if (this.state === 'over') return;
    this.state = 'left';
    this.conversation.endSubscriptions();
    this.settle();
  }

  private close(code: number, reason: string): void {
    this.finish();
    this.frames.flush();
    this.socket.close(code, reason);
    this.socket.resume();
  }

  private finish(): void {
    if (this.state === 'over') return;
    this.state = 'over';
    clearTimeout(this.authTimer);
    this.backlog.length = 0;
    this.commands = noCommands;
    this.next = 0;
    this.conversation.close();
  }
}
