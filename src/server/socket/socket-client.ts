import type { Socket } from 'node:net';
import type { WebSocket } from 'ws';
import { parseCommands } from '../../commands/parse.js';
import { reachOf } from '../../commands/reach.js';
import { ManymapError } from '../../protocol/errors.js';
import { pastLimit } from '../../protocol/limits.js';
import { clearTimeout, setTimeout } from '../../protocol/real-time.js';
import type { Principal } from '../access/principal.js';
import type { TrackedClient } from '../clients.js';
import { asManymapError } from '../failures.js';
import { checkArrayLength } from '../flow/admit.js';
import { type CommandSource, Pump } from '../flow/pump.js';
import type { Service } from '../service.js';
import { Conversation } from './conversation.js';
import { Frames } from './frames.js';
import { Heartbeat } from './heartbeat.js';
import { Inbox } from './inbox.js';

const closeCodes = { goingAway: 1001, abnormal: 1006, policy: 1008, tooBig: 1009 } as const;
const binaryFrame = new ManymapError(
  'invalid_json',
  'a binary frame holds no commands; send JSON in a text frame',
);

/**
 * One WebSocket: frames in, frames out, and its end. While commands wait for room, the socket is read only
 * `maxRequestBytes` further, for those that overtake. So a client that sends faster than it reads is held back by TCP.
 */
export class SocketClient implements TrackedClient, CommandSource {
  readonly kind = 'socket';
  private readonly frames: Frames;
  private readonly pump = new Pump(this);
  private readonly conversation: Conversation;
  private readonly authTimer: NodeJS.Timeout | undefined;
  private readonly inbox = new Inbox((frame) => this.parse(frame));
  private readonly heartbeat: Heartbeat;
  private bytesRead = 0;
  /** After `left`, the writes that the client sent before its close frame still run. */
  private state: 'open' | 'stopping' | 'left' | 'over' = 'open';

  constructor(
    private readonly service: Service,
    private readonly socket: WebSocket,
    private readonly connection: Socket,
    principal: Principal | undefined,
  ) {
    const { buffers, limits, pacing } = service;
    this.heartbeat = new Heartbeat(socket, connection, limits.heartbeatMs, () => this.frames.addAlive());
    this.frames = new Frames(
      pacing,
      (bytes, sent) => this.heartbeat.send(bytes, sent),
      () => this.onSent(),
    );
    buffers.beginInput(connection);
    buffers.countInbox(connection, this.inbox);
    this.conversation = new Conversation(service, this.frames, principal, {
      replied: () => this.onReply(),
      authenticated: () => service.clients.noteToken(this),
      turnedAway: () => this.close(closeCodes.policy, 'one more connection is past the limit maxUserShare'),
    });
    if (principal === undefined) {
      this.authTimer = setTimeout(() => this.requireToken(), limits.authTimeoutMs);
    }
    socket.on('message', (data: Buffer, isBinary) => this.receive(data, isBinary));
    socket.on('close', (code) => this.leave(code));
    service.clients.add(this);
  }

  get principal(): Principal | undefined {
    return this.conversation.principal;
  }

  hasNext(): boolean {
    return !this.inbox.isEmpty;
  }

  hasRoom(): boolean {
    return this.conversation.hasRoom();
  }

  runNext(): void {
    let command: unknown;
    try {
      command = this.inbox.take();
    } catch (error) {
      this.conversation.refuse(asManymapError(error, this.service.log));
    }
    if (command === undefined) return;
    // From its close frame on, a client gets no replies, so only its writes are of use.
    if (this.socket.readyState === this.socket.OPEN || reachOf(command).role !== 'read')
      this.conversation.run(command, this.inbox.tookFirst);
  }

  rest(): void {
    if (this.hasNext()) {
      this.holdBack();
      return;
    }
    this.inbox.clear();
    if (this.socket.isPaused) this.socket.resume();
    this.settle();
  }

  beat(): void {
    if (this.heartbeat.beat()) this.frames.shrink();
    else this.destroy();
  }

  stop(): void {
    if (this.state === 'open') this.state = 'stopping';
    this.settle();
  }

  revoke(reason: ManymapError): void {
    this.close(closeCodes.policy, reason.message);
  }

  destroy(): void {
    this.finish();
    this.socket.terminate();
  }

  private receive(data: Buffer, isBinary: boolean): void {
    const { bytesRead } = this.connection;
    this.service.buffers.beginInput(this.connection);
    if (this.state === 'over') return;
    // An application's own WebSocket plugin may let larger frames through than ours would.
    if (data.length > this.service.limits.maxRequestBytes) {
      this.close(closeCodes.tooBig, 'a frame is past the limit maxRequestBytes');
      return;
    }
    this.inbox.add(isBinary ? null : data, bytesRead - this.bytesRead);
    this.bytesRead = bytesRead;
    this.pump.run();
    if (this.hasNext()) this.holdBack();
  }

  /** Commands are waiting. If that is only for their next slice of time, nothing needs to pass them. */
  private holdBack(): void {
    const { socket, inbox, conversation } = this;
    const isBlocked = this.principal !== undefined && !this.hasRoom();
    if (isBlocked) inbox.overtake((command) => conversation.runEarly(command));
    if (!isBlocked || inbox.sizeBytes > this.service.limits.maxRequestBytes) socket.pause();
    else if (socket.isPaused) socket.resume();
  }

  private parse(frame: Buffer | null): readonly unknown[] {
    const { limits } = this.service;
    if (frame === null) throw binaryFrame;
    if (this.principal === undefined && frame.length > limits.maxAuthFrameBytes) {
      throw pastLimit('a frame before auth', 'maxAuthFrameBytes', limits, 'send auth first', 'unauthorized');
    }
    const parsed = parseCommands(frame);
    const commands = Array.isArray(parsed) ? parsed : [parsed];
    checkArrayLength(commands, limits);
    return commands;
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
    if (this.principal === undefined)
      this.close(closeCodes.policy, 'no token within the limit authTimeoutMs');
  }

  private leave(code: number): void {
    this.service.clients.delete(this);
    if (code === closeCodes.abnormal) this.finish();
    if (this.state === 'over') return;
    this.state = 'left';
    this.conversation.leave();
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
    this.inbox.clear();
    this.conversation.close();
  }
}
