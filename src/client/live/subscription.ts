import type { LiveCollect, Step } from '../../commands/query.js';
import type { LiveEvent, Position, WireReply } from '../../protocol/events.js';
import { clearTimeout, performance, setTimeout } from '../../protocol/real-time.js';
import { ConnectionError, hasCode, notify } from '../errors.js';
import { whenAborted } from '../signal.js';
import type { CallOptions, Command, OutgoingCommand } from '../types.js';
import type { CallQueue, SubscriptionReceiver } from '../wire/call-queue.js';
import { prepareCommand } from '../wire/prepare-command.js';
import { backoffMs, type Timer } from '../wire/timers.js';

export interface SubscribeRequest {
  readonly name: string;
  readonly view: Command;
  readonly steps?: readonly Step[];
  readonly collect?: LiveCollect;
  /** Shows a structure that does not exist as empty, at revision 0, and goes on through its creation and its drop. */
  readonly allowAbsent?: boolean;
  readonly since?: Position;
}

/** The messages of a view, across reconnects. */
export interface Subscription {
  /** Resolves after `close`, an abort or an `end` message. Rejects if the subscription fails. */
  readonly done: Promise<void>;
  close(): void;
}

export interface Listener {
  received(event: LiveEvent): void;
  /** Messages have stopped for now. A snapshot, the missed changes or a `progress` will follow. */
  interrupted?(): void;
}

type SubscriptionState =
  | { readonly type: 'subscribing'; readonly request: AbortController }
  | { readonly type: 'live'; readonly sub: number }
  | { readonly type: 'backoff'; readonly timer: Timer }
  | { readonly type: 'detached' }
  | { readonly type: 'ended' };

/** Only the first attempt can time out. Once accepted, a subscription is resumed for as long as it takes. */
export class ResumingSubscription implements Subscription, SubscriptionReceiver {
  readonly done: Promise<void>;
  private state: SubscriptionState = { type: 'detached' };
  private readonly command: OutgoingCommand;
  private position: Position | undefined;
  private accepted = false;
  private failures = 0;
  private readonly giveUpAtMs: number;
  private finish: (error?: unknown) => void = () => {};

  constructor(
    private readonly queue: CallQueue,
    { name, view, steps, collect, allowAbsent, since }: SubscribeRequest,
    private readonly listener: Listener,
    private readonly retries: boolean,
    { signal, timeoutMs }: CallOptions & { readonly timeoutMs: number },
  ) {
    this.command = { op: 'subscribe', name, view, steps, collect, allowAbsent, packed: true };
    this.position = since;
    this.giveUpAtMs = performance.now() + timeoutMs;
    const release = signal && whenAborted(signal, this.close);
    this.done = new Promise<void>((resolve, reject) => {
      this.finish = (error) => (error === undefined ? resolve() : reject(error));
    }).finally(release);
    if (signal?.aborted) this.close();
    else this.subscribe();
  }

  readonly close = (): void => this.end();
  private readonly emit = (event: LiveEvent): void => this.listener.received(event);

  received(event: LiveEvent): void {
    if (event.type === 'end' && event.reason === 'unavailable') {
      this.detach();
      this.disconnected();
      return;
    }
    this.failures = 0;
    if (event.type === 'snapshot') {
      this.position = event.last ? { history: event.history, revision: event.revision } : undefined;
    } else if (event.type === 'change' || event.type === 'progress') {
      this.position &&= { history: this.position.history, revision: event.revision };
    } else if (event.type !== 'end') {
      return;
    }
    notify(this.emit, event);
    if (event.type === 'end') this.end();
  }

  disconnected(): void {
    if (this.state.type === 'ended') return;
    this.state = { type: 'detached' };
    if (!this.retries) {
      this.end(new ConnectionError('disconnected', 'the subscription was cut off', true));
      return;
    }
    this.backOff();
    this.listener.interrupted?.();
  }

  private subscribe(): void {
    const request = new AbortController();
    this.state = { type: 'subscribing', request };
    const timeoutMs = this.accepted
      ? Number.POSITIVE_INFINITY
      : Math.max(this.giveUpAtMs - performance.now(), 0);
    const accept = ({ id }: WireReply): void => {
      this.accepted = true;
      this.state = { type: 'live', sub: id as number };
      this.queue.watch(id as number, this);
    };
    const refuse = (error: unknown): void => {
      if (this.state.type === 'subscribing') this.refused(error);
    };
    try {
      prepareCommand(this.command);
      const command = { ...this.command, since: this.position };
      this.queue.submit(command, { signal: request.signal, timeoutMs }, true, accept, refuse);
    } catch (error) {
      this.end(error);
    }
  }

  private refused(error: unknown): void {
    const patient = this.retries && (this.accepted || performance.now() < this.giveUpAtMs);
    if (patient && hasCode(error, 'unavailable')) this.backOff();
    else if (this.accepted && hasCode(error, 'overloaded')) this.backOff();
    else if (this.accepted && hasCode(error, 'not_found')) this.received({ type: 'end', reason: 'dropped' });
    else this.end(error);
  }

  private backOff(): void {
    this.state = { type: 'backoff', timer: setTimeout(() => this.subscribe(), backoffMs(this.failures++)) };
  }

  private end(error?: unknown): void {
    this.detach();
    this.state = { type: 'ended' };
    this.finish(error);
  }

  private detach(): void {
    const { state } = this;
    this.state = { type: 'detached' };
    if (state.type === 'subscribing') state.request.abort();
    else if (state.type === 'live') this.queue.unwatch(state.sub);
    else if (state.type === 'backoff') clearTimeout(state.timer);
  }
}
