import { ManymapError, type WireError } from '../../protocol/errors.js';
import type { Change, LiveEvent, WireReply } from '../../protocol/events.js';
import { clearTimeout, performance, setTimeout } from '../../protocol/real-time.js';
import { ConnectionError, errorOf } from '../errors.js';
import { type ClientSettings, checkedTimeout } from '../settings.js';
import { whenAborted } from '../signal.js';
import type { ServerMessage, SubscriptionMessage, Transport } from '../transport/channel.js';
import { type ChannelOwner, ReconnectingChannel } from '../transport/reconnecting-channel.js';
import type { CallOptions, CommandSender, OpsOf, OutgoingCommand, Reply } from '../types.js';
import { DeadlineHeap } from './deadline-heap.js';
import { traitsOfOp } from './op-table.js';
import { unpackReplies } from './packing.js';
import { prepareCommand } from './prepare-command.js';
import {
  type FrameSize,
  frameSizeWithin,
  noteCutOff,
  type PendingCall,
  RequestBuilder,
  shortenWait,
  type WireRequest,
} from './request-builder.js';
import { sendModeOf, takesWhenServed, waitMsOf } from './send-mode.js';
import { reasonNotToSend, retryableErrorOf } from './send-rules.js';
import { backoffMs, DeadlineTimer, keepAlive, type Timer } from './timers.js';

/** A subscription that the server has accepted. It is forgotten when the connection is lost. */
export interface SubscriptionReceiver {
  received(event: LiveEvent): void;
  disconnected(): void;
}

type Undo = (command: OutgoingCommand, reply: WireReply<unknown>) => OutgoingCommand;

/** The commands that return a lock or a subscription which came after its caller had given up. */
const undoers: Partial<Record<OpsOf<'general' | 'socket'>, Undo>> = {
  subscribe: (_, { id }) => ({ op: 'unsubscribe', sub: id }),
  lock: ({ name }, { result }) => ({ op: 'unlock', name, lockToken: (result as { token: number }).token }),
};

const mostCallsInFlight = 4096;
/** Deadlines closer together than this are noticed together. */
const deadlineGrainMs = 10;
/** How long the client tries to learn whether a wait that it cut off had already been served. */
const followUpMs = 2000;
const thisTick = Promise.resolve();

/**
 * Carries calls to the server in the order they were made, each taking effect once.
 *
 * A call waits in the builder until the end of its tick, and then joins a request. When the connection is
 * lost, or the server answers `unavailable`, the requests in flight are queued to be sent again: oldest first,
 * under the same keys, and before any new one. Until one of them succeeds they go singly, so that a server
 * which recovers midway cannot refuse one and take the next.
 */
export class CallQueue implements CommandSender, ChannelOwner {
  readonly channel: ReconnectingChannel;
  private readonly builder = new RequestBuilder();
  private readonly deadlineTimer = new DeadlineTimer(() => this.expire());
  /** Oldest first, which is how replies mostly come. A Map's discarded tables would keep answered calls alive. */
  private inFlight: WireRequest[] = [];
  private toResend: WireRequest[] = [];
  private readonly receivers = new Map<number, SubscriptionReceiver>();
  private readonly unsettled = new DeadlineHeap<PendingCall>();
  /** What the calls from each serial on are waiting for, in another queue. */
  private readonly holds = new Map<Promise<unknown>, number>();
  private lastSerial = 0;
  /** Calls in flight, without those that wait at the server. */
  private callsInFlight = 0;
  /** When the first call of this tick was made; undefined once they have been sent on their way. */
  private tickMs: number | undefined;
  /** Set from a failure until a write succeeds or nothing is left to resend. */
  private recovery: { cause: Error; failures: number; pause?: Timer } | undefined;
  private closing: { readonly done: Promise<void>; readonly finish: () => void } | undefined;

  constructor(
    private readonly settings: ClientSettings,
    private readonly transport: Transport,
    urlIndex = 0,
  ) {
    this.channel = new ReconnectingChannel(settings, transport, this, urlIndex);
  }

  get busy(): boolean {
    return this.unsettled.size > 0 || this.receivers.size > 0;
  }

  /** Whether a call made now would have nothing ahead of it, in either direction. */
  get isClear(): boolean {
    return !this.busy && this.inFlight.length === 0;
  }

  /** Whether any call but a wait is without its answer. */
  get owesAnswers(): boolean {
    return this.callsInFlight > 0 || this.toResend.length > 0;
  }

  /** Resolves once the calls made so far have ended, waits aside. Undefined if they have already. */
  whenAnswered(): Promise<unknown> | undefined {
    const calls = this.unsettled
      .dueBy(Number.POSITIVE_INFINITY)
      .filter(({ command }) => waitMsOf(command) === 0);
    if (calls.length === 0 && this.holds.size === 0) return undefined;
    return Promise.all([...this.holds.keys(), whenSettled(calls)]);
  }

  /** Keeps the calls that are made from now on until then. They can still time out, or be aborted. */
  holdUntil(answered: Promise<unknown> | undefined): void {
    if (answered === undefined) return;
    const update = (): void => {
      this.builder.heldFrom = this.holds.values().next().value ?? Number.POSITIVE_INFINITY;
    };
    this.holds.set(answered, this.lastSerial + 1);
    update();
    void answered.then(() => {
      this.holds.delete(answered);
      update();
      this.flush();
    });
  }

  result<Value>(command: OutgoingCommand, options?: CallOptions): Promise<Value> {
    return new Promise((resolve, reject) => this.submit(command, options, false, resolve, reject));
  }

  reply<Value>(command: OutgoingCommand, options?: CallOptions): Promise<Reply<Value>> {
    return new Promise((resolve, reject) => this.submit(command, options, true, resolve, reject));
  }

  /** Throws if the call cannot be made. Otherwise calls back later, before any message that follows the reply. */
  submit(
    command: OutgoingCommand,
    options: CallOptions | undefined,
    wantsReply: boolean,
    resolve: PendingCall['resolve'],
    reject: PendingCall['reject'],
  ): void {
    if (this.closing !== undefined) throw new ConnectionError('closed', 'the client is closed');
    const signal = options?.signal;
    signal?.throwIfAborted();
    const timeoutMs =
      options?.timeoutMs === undefined ? this.settings.timeoutMs : checkedTimeout(options.timeoutMs);
    const weight = prepareCommand(command, options);
    const deadlineMs = (this.tickMs ?? this.startTick()) + timeoutMs + waitMsOf(command);
    const mode = sendModeOf(command);
    const call: PendingCall = {
      serial: ++this.lastSerial,
      command,
      mode,
      weight,
      wantsReply,
      resolve,
      reject,
      deadlineMs,
      heapIndex: 0,
      settled: false,
      request: undefined,
      release: undefined,
    };
    if (signal !== undefined) this.abortWith(signal, call);
    this.builder.push(call);
    this.unsettled.add(call);
    this.deadlineTimer.fireBy(deadlineMs);
  }

  watch(sub: number, receiver: SubscriptionReceiver): void {
    this.receivers.set(sub, receiver);
  }

  unwatch(sub: number): void {
    this.receivers.delete(sub);
    this.sendAndForget({ op: 'unsubscribe', sub });
    this.flush();
  }

  /** Refuses new calls, ends waits, and gives the other calls `withinMs` to finish. */
  close(withinMs: number): Promise<void> {
    if (this.closing === undefined) {
      let finish = (): void => {};
      const done = new Promise<void>((resolve) => {
        finish = resolve;
      });
      this.closing = { done, finish };
    }
    const byMs = performance.now() + withinMs;
    const calls = this.dueBy(Number.POSITIVE_INFINITY);
    for (const call of calls) call.deadlineMs = Math.min(call.deadlineMs, byMs);
    for (const call of calls) if (waitMsOf(call.command) > 0) this.giveUp(call, this.timeoutOf(call));
    this.expire();
    return this.closing.done;
  }

  opened(): void {
    if (this.toResend.length === 0) this.endRecovery();
    this.flush();
  }

  received(message: ServerMessage): void {
    if (message.sub !== undefined) {
      this.deliver(message);
      return;
    }
    const request = this.takeInFlight(message.id);
    if (request === undefined) return;
    const refusal = this.settings.retry ? retryableErrorOf(request, message) : undefined;
    if (refusal === undefined) this.answer(request, message);
    else this.retryLater(request, refusal);
    this.flush();
  }

  /** Where requests go one at a time, a ping can get through while the request ahead of all others is lost. */
  silent(): void {
    if (this.transport.ordered) return;
    const frame = this.inFlight.filter(({ waits }) => !waits);
    if (!frame.every(isGivenUp)) return;
    for (const request of frame) this.withdraw(request);
    this.flush();
  }

  private takeInFlight(id: unknown): WireRequest | undefined {
    const at = this.inFlight.findIndex((request) => request.id === id);
    if (at < 0) return undefined;
    const [request] = this.inFlight.splice(at, 1);
    if (!request.waits) this.callsInFlight -= request.calls.length;
    return request;
  }

  private deliver(message: SubscriptionMessage): void {
    const { sub, more } = message;
    this.receivers.get(sub)?.received(message);
    for (let at = 0; more !== undefined && at < more.length; at += 2) {
      // A listener may end its subscription between two commits.
      this.receivers
        .get(sub)
        ?.received({ type: 'change', revision: more[at] as number, changes: more[at + 1] as Change[] });
    }
  }

  lost(cause: Error, final: boolean): void {
    this.endRecovery();
    this.recovery = { cause, failures: 0 };
    this.requeueInFlight();
    if (final) {
      for (const call of this.dueBy(Number.POSITIVE_INFINITY)) {
        const sent = call.request !== undefined;
        const refused = cause instanceof ManymapError && !sent;
        this.fail(call, refused ? cause : new ConnectionError('disconnected', 'no connection', sent, cause));
      }
    }
    const receivers = [...this.receivers.values()];
    this.receivers.clear();
    for (const receiver of receivers) receiver.disconnected();
    this.flush();
  }

  private startTick(): number {
    this.tickMs = performance.now();
    thisTick.then(() => {
      this.tickMs = undefined;
      this.flush();
    });
    return this.tickMs;
  }

  private abortWith(signal: NonNullable<CallOptions['signal']>, call: PendingCall): void {
    call.release = whenAborted(signal, () => {
      this.giveUp(call, signal.reason);
      if (this.tickMs === undefined) this.startTick();
    });
  }

  /** Sends what may be sent. Every change of state ends here. */
  private flush(): void {
    this.deadlineTimer.keepProcessAlive(this.busy);
    if (!this.busy) {
      this.idle();
    } else if (!this.channel.isOpen) {
      this.channel.open();
    } else {
      const size = frameSizeWithin(this.channel.limits, this.transport.frameCalls);
      while (this.hasRoom() && this.sendFrame(size));
      // Calls can fail as they are framed.
      if (!this.busy) this.flush();
    }
  }

  private idle(): void {
    // A request that nobody waits for would still keep the process alive, which a socket does not.
    if (this.closing !== undefined || (!this.transport.ordered && this.inFlight.length > 0)) {
      this.channel.close();
      this.requeueInFlight();
    }
    if (this.toResend.length > 0) this.toResend = [];
    if (this.closing === undefined) return;
    this.endRecovery();
    this.deadlineTimer.stop();
    this.closing.finish();
  }

  private hasRoom(): boolean {
    if (this.recovery?.pause !== undefined) return false;
    if (this.recovery !== undefined || !this.transport.ordered) return this.callsInFlight === 0;
    return this.callsInFlight < Math.min(mostCallsInFlight, this.channel.limits.maxInFlight / 2);
  }

  private sendFrame(size: FrameSize): boolean {
    const frame: WireRequest[] = [];
    const room = { ...size };
    while (room.calls > 0) {
      const request = this.nextRequest(room, frame.length === 0);
      if (request === undefined) break;
      const reason = reasonNotToSend(request, size, this.channel.limits, this.recovery?.cause);
      if (reason !== undefined) for (const call of request.calls) this.fail(call, reason);
      if (isGivenUp(request)) continue;
      room.calls -= request.calls.length;
      room.weight -= request.weight;
      frame.push(request);
      request.attempts++;
      request.sentAtMs = performance.now();
      for (const call of request.calls) call.request = request;
      this.inFlight.push(request);
      if (!request.waits) this.callsInFlight += request.calls.length;
      // The replies of a frame may come together, so one that is not to wait for later ones ends its frame.
      const { overtakes } = traitsOfOp(request.calls[0].command.op);
      if (request.waits || overtakes || this.recovery !== undefined) break;
    }
    if (frame.length === 0) return false;
    const ids = frame.map(({ id }) => id);
    this.channel.send(`[${frame.map(({ text }) => text).join()}]`, ids);
    return true;
  }

  private nextRequest(room: FrameSize, isFirst: boolean): WireRequest | undefined {
    if (this.toResend.length === 0) return this.builder.next(room, isFirst, this.channel.limits);
    shortenWait(this.toResend[0]);
    const [{ waits, calls, weight }] = this.toResend;
    const fits = !waits && calls.length <= room.calls && weight <= room.weight;
    return isFirst || fits ? this.toResend.shift() : undefined;
  }

  private answer(request: WireRequest, reply: WireReply<unknown>): void {
    this.builder.reuseKey(request);
    if (this.recovery?.pause === undefined && (request.writes || this.toResend.length === 0))
      this.endRecovery();
    const { counts } = request;
    const replies =
      counts && reply.error === undefined ? unpackReplies(reply.result as WireReply[], counts) : undefined;
    for (let at = 0; at < request.calls.length; at++) {
      const call = request.calls[at];
      const own = replies === undefined ? reply : replies[at];
      if (call.endedBy !== undefined && !hasItems(own)) this.fail(call, undefined);
      else if (own.error !== undefined) this.refuse(call, own.error, request);
      else if (this.settle(call)) call.resolve((call.wantsReply ? own : own.result) as never);
      else this.undoLate(call.command, own);
    }
  }

  /** The replies of a pipeline share a limit, so a read that was too large among others is tried alone. */
  private refuse(call: PendingCall, error: WireError, { calls }: WireRequest): void {
    if (error.code === 'too_large' && call.mode === 'pipelinedRead' && calls.length > 1) {
      call.mode = 'plain';
      this.builder.push(call);
    } else if (this.settle(call)) {
      call.reject(errorOf(error));
    }
  }

  /** Tells the server that nobody waits for a request any more, if it is in flight. */
  private withdraw(request: WireRequest): void {
    if (!this.channel.isOpen) return;
    this.channel.cancel(request.id);
    if (this.transport.ordered || this.takeInFlight(request.id) === undefined) return;
    const [{ command }] = request.calls;
    if (!request.waits || !(command.op in undoers) || this.closing !== undefined) return;
    // A reply that was already on its way is cut off too. The same key fetches it again, so that it can be undone.
    const undo = (reply: WireReply<unknown>): void => this.undoLate(command, reply);
    this.submit({ ...command, waitMs: 0 }, { timeoutMs: followUpMs }, true, undo, () => {});
  }

  private undoLate(command: OutgoingCommand, reply: WireReply<unknown>): void {
    const undo = undoers[command.op as keyof typeof undoers];
    if (undo !== undefined) this.sendAndForget(undo(command, reply));
  }

  /** Sends a command whose reply does not matter, if there is a connection. */
  private sendAndForget(command: OutgoingCommand): void {
    this.channel.send(JSON.stringify([{ ...command, id: command.op }]), [command.op]);
  }

  private retryLater(request: WireRequest, refusal: WireError): void {
    this.requeue([request]);
    this.recovery ??= { cause: errorOf(refusal), failures: 0 };
    const { recovery } = this;
    recovery.cause = errorOf(refusal);
    const resume = (): void => {
      recovery.pause = undefined;
      this.flush();
    };
    recovery.pause ??= keepAlive(setTimeout(resume, backoffMs(recovery.failures++)), false);
  }

  private endRecovery(): void {
    clearTimeout(this.recovery?.pause);
    this.recovery = undefined;
  }

  private requeue(requests: readonly WireRequest[]): void {
    for (const request of requests) noteCutOff(request, this.channel.limits);
    this.toResend = [...this.toResend, ...requests].sort((left, right) => left.id - right.id);
  }

  private requeueInFlight(): void {
    this.requeue(this.inFlight);
    this.inFlight = [];
    this.callsInFlight = 0;
  }

  private expire(): void {
    const nowMs = performance.now();
    for (const call of this.dueBy(nowMs)) this.fail(call, this.timeoutOf(call));
    const nextMs = this.unsettled.earliest?.deadlineMs ?? Number.POSITIVE_INFINITY;
    if (this.busy) this.deadlineTimer.fireBy(Math.max(nextMs, nowMs + deadlineGrainMs));
    this.flush();
  }

  /** The unsettled calls that are due by a time, in the order they were made. */
  private dueBy(timeMs: number): PendingCall[] {
    return this.unsettled.dueBy(timeMs).sort((left, right) => left.serial - right.serial);
  }

  private timeoutOf(call: PendingCall): ConnectionError {
    const code = this.closing ? 'closed' : 'timeout';
    const message = this.closing ? 'the client was closed' : `${call.command.op} timed out`;
    return new ConnectionError(code, message, call.request !== undefined, this.recovery?.cause);
  }

  /** Ends a call at its caller's wish. A waiting pop may already have taken values, so its answer is fetched first. */
  private giveUp(call: PendingCall, reason: unknown): void {
    const { request } = call;
    if (call.settled || call.endedBy !== undefined) return;
    if (request === undefined || waitMsOf(call.command) === 0 || !takesWhenServed(call.command))
      return void this.fail(call, reason);
    call.endedBy = { reason };
    request.waitEndsMs = 0;
    this.unsettled.remove(call);
    call.deadlineMs = Math.min(call.deadlineMs, performance.now() + followUpMs);
    this.unsettled.add(call);
    this.deadlineTimer.fireBy(call.deadlineMs);
    if (!request.waits || !this.inFlight.includes(request)) return;
    this.withdraw(request);
    // Over HTTP that cut off any reply, which the same key fetches again.
    if (!this.inFlight.includes(request)) this.requeue([request]);
  }

  /** Ends a call that the server has not answered. */
  private fail(call: PendingCall, error: unknown): void {
    if (!this.settle(call)) return;
    if (call.request === undefined) this.builder.noteGivenUp();
    else if (call.request.waits && call.endedBy === undefined) this.withdraw(call.request);
    call.reject(call.endedBy === undefined ? error : call.endedBy.reason);
  }

  private settle(call: PendingCall): boolean {
    if (call.settled) return false;
    call.settled = true;
    call.release?.();
    this.unsettled.remove(call);
    return true;
  }
}

function whenSettled(calls: readonly PendingCall[]): Promise<void> {
  return new Promise((resolve) => {
    let left = calls.length;
    if (left === 0) resolve();
    for (const call of calls) {
      const { release } = call;
      call.release = () => {
        release?.();
        if (--left === 0) resolve();
      };
    }
  });
}

function isGivenUp({ calls }: WireRequest): boolean {
  return calls.every((call) => call.settled);
}

function hasItems({ result }: WireReply<unknown>): boolean {
  return Array.isArray(result) && result.length > 0;
}
