import { ManymapError, type WireError } from '../../protocol/errors.js';
import type { Change, LiveEvent, WireReply } from '../../protocol/events.js';
import { ConnectionError, errorOf } from '../errors.js';
import { checkedTimeout, type Settings } from '../settings.js';
import { whenAborted } from '../signal.js';
import type { CallOptions, Draft, Executor, Reply } from '../types.js';
import { capture } from './capture.js';
import type { LiveMessage, Message, Transport } from './channel.js';
import { type Call, Framer, type FrameSize, frameSizeWithin, type Request } from './framer.js';
import { Link, type LinkOwner } from './link.js';
import { passageOf, waitMsOf } from './passage.js';
import { unpackReplies } from './put-runs.js';
import { obstacleTo, passingRefusalOf } from './send-rules.js';
import { Alarm, backoffMs, keepAlive, type Timer } from './timers.js';

/** A subscription that the server has accepted. It is forgotten when the connection is lost. */
export interface Watcher {
  received(event: LiveEvent): void;
  disconnected(): void;
}

const mostCallsInFlight = 4096;
/** Deadlines closer together than this are noticed together. */
const deadlineGrainMs = 10;
const thisTick = Promise.resolve();

/**
 * Carries calls to the server in the order they were made, each taking effect once.
 *
 * A call waits in the framer until the end of its tick, and then joins a request. A request is either
 * `flying` or `held`. When the connection is lost, or the server answers `unavailable`, it is held, and
 * held requests go out again, oldest first and under the same keys, before any new one. Until one of
 * them succeeds they go singly, so that a server which recovers midway cannot refuse one and take the next.
 */
export class Line implements Executor, LinkOwner {
  private readonly link: Link;
  private readonly framer = new Framer();
  private readonly alarm = new Alarm(() => this.expire());
  /** Oldest first, which is how replies mostly come. A Map's discarded tables would keep answered calls alive. */
  private flying: Request[] = [];
  private held: Request[] = [];
  private readonly watchers = new Map<number, Watcher>();
  private unsettled = 0;
  /** Calls in flying requests, without the locks that wait. */
  private flyingCalls = 0;
  /** When the first call of this tick was made; undefined once they have been sent on their way. */
  private tickMs: number | undefined;
  /** Set from a failure until a write succeeds or nothing is held. */
  private trouble: { cause: Error; failures: number; pause?: Timer } | undefined;
  private closing: { readonly done: Promise<void>; readonly finish: () => void } | undefined;

  constructor(
    private readonly settings: Settings,
    private readonly transport: Transport,
  ) {
    this.link = new Link(settings, transport, this);
  }

  get busy(): boolean {
    return this.unsettled > 0 || this.watchers.size > 0;
  }

  result<Value>(command: Draft, options?: CallOptions): Promise<Value> {
    return new Promise((resolve, reject) => this.submit(command, options, false, resolve, reject));
  }

  reply<Value>(command: Draft, options?: CallOptions): Promise<Reply<Value>> {
    return new Promise((resolve, reject) => this.submit(command, options, true, resolve, reject));
  }

  /** Throws if the call cannot be made. Otherwise calls back later, before any message that follows the reply. */
  submit(
    command: Draft,
    options: CallOptions | undefined,
    whole: boolean,
    resolve: Call['resolve'],
    reject: Call['reject'],
  ): void {
    if (this.closing !== undefined) throw new ConnectionError('closed', 'the client is closed');
    const signal = options?.signal;
    signal?.throwIfAborted();
    const timeoutMs =
      options?.timeoutMs === undefined ? this.settings.timeoutMs : checkedTimeout(options.timeoutMs);
    const weight = capture(command, options);
    const deadlineMs = (this.tickMs ?? this.startTick()) + timeoutMs + waitMsOf(command);
    const passage = passageOf(command);
    const call: Call = {
      command,
      passage,
      weight,
      whole,
      resolve,
      reject,
      deadlineMs,
      settled: false,
      release: undefined,
    };
    if (signal !== undefined) this.abortWith(signal, call);
    this.framer.push(call);
    this.unsettled++;
    this.alarm.ringBy(deadlineMs);
  }

  watch(sub: number, watcher: Watcher): void {
    this.watchers.set(sub, watcher);
  }

  unwatch(sub: number): void {
    this.watchers.delete(sub);
    this.tell({ op: 'unsubscribe', sub });
    this.pump();
  }

  /** Refuses new calls, gives up lock waits, and gives the other calls `withinMs` to finish. */
  close(withinMs: number): Promise<void> {
    if (this.closing === undefined) {
      let finish = (): void => {};
      const done = new Promise<void>((resolve) => {
        finish = resolve;
      });
      this.closing = { done, finish };
    }
    const byMs = performance.now() + withinMs;
    this.eachCall((call) => {
      call.deadlineMs = waitMsOf(call.command) > 0 ? 0 : Math.min(call.deadlineMs, byMs);
    });
    this.expire();
    return this.closing.done;
  }

  opened(): void {
    if (this.held.length === 0) this.endTrouble();
    this.pump();
  }

  received(message: Message): void {
    if (message.sub !== undefined) {
      this.deliver(message);
      return;
    }
    const at = this.flying.findIndex(({ id }) => id === message.id);
    if (at < 0) return;
    const [request] = this.flying.splice(at, 1);
    if (!request.aside) this.flyingCalls -= request.calls.length;
    const refusal = this.settings.retry ? passingRefusalOf(request, message) : undefined;
    if (refusal === undefined) this.answer(request, message);
    else this.retryLater(request, refusal);
    this.pump();
  }

  private deliver(message: LiveMessage): void {
    const { sub, more } = message;
    this.watchers.get(sub)?.received(message);
    for (let at = 0; more !== undefined && at < more.length; at += 2) {
      // A listener may end its subscription between two commits.
      this.watchers
        .get(sub)
        ?.received({ type: 'change', revision: more[at] as number, changes: more[at + 1] as Change[] });
    }
  }

  lost(cause: Error, final: boolean): void {
    this.endTrouble();
    this.trouble = { cause, failures: 0 };
    this.holdAll();
    if (final) {
      const refused = cause instanceof ManymapError;
      this.eachCall((call, sent) => {
        this.fail(
          call,
          refused && !sent ? cause : new ConnectionError('disconnected', 'no connection', sent, cause),
        );
      });
    }
    const watchers = [...this.watchers.values()];
    this.watchers.clear();
    for (const watcher of watchers) watcher.disconnected();
    this.pump();
  }

  private startTick(): number {
    this.tickMs = performance.now();
    thisTick.then(() => {
      this.tickMs = undefined;
      this.pump();
    });
    return this.tickMs;
  }

  private abortWith(signal: NonNullable<CallOptions['signal']>, call: Call): void {
    call.release = whenAborted(signal, () => {
      this.fail(call, signal.reason);
      if (this.tickMs === undefined) this.startTick();
    });
  }

  /** Sends what may be sent. Every change of state ends here. */
  private pump(): void {
    this.alarm.hold(this.busy);
    if (!this.busy) {
      this.idle();
    } else if (!this.link.isOpen) {
      this.link.open();
    } else {
      const size = frameSizeWithin(this.link.limits, this.transport.frameCalls);
      while (this.hasRoom() && this.sendFrame(size));
      // Calls can fail as they are framed.
      if (!this.busy) this.pump();
    }
  }

  private idle(): void {
    // A request that nobody waits for would still keep the process alive, which a socket does not.
    if (this.closing !== undefined || (!this.transport.ordered && this.flying.length > 0)) {
      this.link.close();
      this.holdAll();
    }
    if (this.held.length > 0) this.held = [];
    if (this.closing === undefined) return;
    this.endTrouble();
    this.alarm.stop();
    this.closing.finish();
  }

  private hasRoom(): boolean {
    if (this.trouble?.pause !== undefined) return false;
    if (this.trouble !== undefined || !this.transport.ordered) return this.flyingCalls === 0;
    return this.flyingCalls < Math.min(mostCallsInFlight, this.link.limits.maxInFlight / 2);
  }

  private sendFrame(size: FrameSize): boolean {
    const frame: Request[] = [];
    let calls = 0;
    let weight = 0;
    while (calls < size.calls) {
      const request = this.held.shift() ?? this.framer.next(size, this.link.limits);
      if (request === undefined) break;
      const obstacle = obstacleTo(request, size, this.link.limits, this.trouble?.cause);
      if (obstacle !== undefined) for (const call of request.calls) this.fail(call, obstacle);
      if (request.calls.every((call) => call.settled)) continue;
      calls += request.calls.length;
      weight += request.weight;
      if (frame.length > 0 && (request.aside || calls > size.calls || weight > size.weight)) {
        this.held.unshift(request);
        break;
      }
      frame.push(request);
      request.attempts++;
      this.flying.push(request);
      if (!request.aside) this.flyingCalls += request.calls.length;
      if (request.aside || this.trouble !== undefined) break;
    }
    if (frame.length === 0) return false;
    const ids = frame.map(({ id }) => id);
    this.link.send(`[${frame.map(({ text }) => text).join()}]`, ids);
    return true;
  }

  private answer(request: Request, reply: WireReply<unknown>): void {
    this.framer.reuseKey(request);
    if (this.trouble?.pause === undefined && (request.writes || this.held.length === 0)) this.endTrouble();
    const { counts } = request;
    const replies =
      counts && reply.error === undefined ? unpackReplies(reply.result as WireReply[], counts) : undefined;
    for (let at = 0; at < request.calls.length; at++) {
      const call = request.calls[at];
      const own = replies === undefined ? reply : replies[at];
      if (own.error !== undefined) this.refuse(call, own.error, request);
      else if (this.settle(call)) call.resolve((call.whole ? own : own.result) as never);
      else this.giveBack(call.command, own);
    }
  }

  /** The replies of a pipeline share a limit, so a read that was too large among others is tried alone. */
  private refuse(call: Call, error: WireError, { calls }: Request): void {
    if (error.code === 'too_large' && call.passage === 'sharedRead' && calls.length > 1) {
      call.passage = 'plain';
      this.framer.push(call);
    } else {
      this.fail(call, errorOf(error));
    }
  }

  /** Returns a lock or a subscription that came after its caller had given up. */
  private giveBack({ op, name }: Draft, { id, result }: WireReply<unknown>): void {
    if (op === 'subscribe') this.tell({ op: 'unsubscribe', sub: id });
    if (op === 'lock') this.tell({ op: 'unlock', name, lockToken: (result as { token: number }).token });
  }

  /** Sends a command whose reply does not matter, if there is a connection. */
  private tell(command: Draft): void {
    this.link.send(JSON.stringify([{ ...command, id: command.op }]), [command.op]);
  }

  private retryLater(request: Request, refusal: WireError): void {
    this.hold([request]);
    this.trouble ??= { cause: errorOf(refusal), failures: 0 };
    const { trouble } = this;
    trouble.cause = errorOf(refusal);
    const resume = (): void => {
      trouble.pause = undefined;
      this.pump();
    };
    trouble.pause ??= keepAlive(setTimeout(resume, backoffMs(trouble.failures++)), false);
  }

  private endTrouble(): void {
    clearTimeout(this.trouble?.pause);
    this.trouble = undefined;
  }

  private hold(requests: readonly Request[]): void {
    this.held = [...this.held, ...requests].sort((left, right) => left.id - right.id);
  }

  private holdAll(): void {
    this.hold(this.flying);
    this.flying = [];
    this.flyingCalls = 0;
  }

  private expire(): void {
    const nowMs = performance.now();
    let nextMs = Number.POSITIVE_INFINITY;
    this.eachCall((call, sent) => {
      if (call.deadlineMs > nowMs) {
        nextMs = Math.min(nextMs, call.deadlineMs);
      } else if (this.closing === undefined) {
        this.fail(
          call,
          new ConnectionError('timeout', `${call.command.op} timed out`, sent, this.trouble?.cause),
        );
      } else {
        this.fail(call, new ConnectionError('closed', 'the client was closed', sent, this.trouble?.cause));
      }
    });
    if (this.busy) this.alarm.ringBy(Math.max(nextMs, nowMs + deadlineGrainMs));
    this.pump();
  }

  private eachCall(visit: (call: Call, sent: boolean) => void): void {
    for (const { calls, attempts } of [...this.flying, ...this.held]) {
      for (const call of calls) if (!call.settled) visit(call, attempts > 0);
    }
    for (const call of this.framer.waiting()) visit(call, false);
  }

  private fail(call: Call, error: unknown): void {
    if (this.settle(call)) call.reject(error);
  }

  private settle(call: Call): boolean {
    if (call.settled) return false;
    call.settled = true;
    call.release?.();
    this.unsettled--;
    return true;
  }
}
