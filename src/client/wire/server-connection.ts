import type { Connection } from '../connection.js';
import {
  type Listener,
  ResumingSubscription,
  type SubscribeRequest,
  type Subscription,
} from '../live/subscription.js';
import { type ClientSettings, checkedTimeout } from '../settings.js';
import type { CallOptions, OutgoingCommand, Reply } from '../types.js';
import { httpTransport } from './http-transport.js';
import { RequestQueue } from './request-queue.js';
import { socketTransport } from './socket-transport.js';

/** Calls go over the chosen transport, and subscriptions always over a socket. Each connects on first use. */
export class ServerConnection implements Connection {
  private readonly socket: RequestQueue;
  private readonly calls: RequestQueue;
  private readonly subscriptions = new Set<Subscription>();

  constructor(private readonly settings: ClientSettings) {
    this.socket = new RequestQueue(settings, socketTransport);
    this.calls = settings.transport === 'http' ? new RequestQueue(settings, httpTransport) : this.socket;
  }

  result<Value>(command: OutgoingCommand, options?: CallOptions): Promise<Value> {
    return this.calls.result(command, options);
  }

  reply<Value>(command: OutgoingCommand, options?: CallOptions): Promise<Reply<Value>> {
    return this.calls.reply(command, options);
  }

  subscribe(request: SubscribeRequest, listener: Listener, options: CallOptions = {}): Subscription {
    const timeoutMs = checkedTimeout(options.timeoutMs ?? this.settings.timeoutMs);
    const own = { ...options, timeoutMs };
    const subscription = new ResumingSubscription(this.socket, request, listener, this.settings.retry, own);
    this.subscriptions.add(subscription);
    // The caller's promise is a new one, so that a failure which nobody handles is still reported.
    const done = subscription.done.finally(() => this.subscriptions.delete(subscription));
    return { done, close: subscription.close };
  }

  async close(withinMs: number): Promise<void> {
    for (const subscription of this.subscriptions) subscription.close();
    await Promise.all([this.calls.close(withinMs), this.socket.close(withinMs)]);
  }
}
