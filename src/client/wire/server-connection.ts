import { quote } from '../../protocol/errors.js';
import type { Connection } from '../connection.js';
import { ConnectionError } from '../errors.js';
import {
  type Listener,
  ResumingSubscription,
  type SubscribeRequest,
  type Subscription,
} from '../live/subscription.js';
import { type ClientSettings, checkedTimeout } from '../settings.js';
import { whenAborted } from '../signal.js';
import type { Transport } from '../transport/channel.js';
import { httpTransport } from '../transport/http-transport.js';
import { socketTransport } from '../transport/socket-transport.js';
import type { CallOptions, OutgoingCommand, Reply } from '../types.js';
import { CallQueue } from './call-queue.js';
import { traitsOfOp } from './op-table.js';
import { OwnerRoutes } from './owner-routes.js';
import { isWrite } from './send-mode.js';

/** Calls go over the chosen transport, and subscriptions always over a socket. Each connects on first use. */
export class ServerConnection implements Connection {
  private readonly socket: CallQueue;
  private readonly calls: CallQueue;
  private readonly routes: OwnerRoutes;
  private readonly transport: Transport;
  /** A second way for the commands that must not wait behind other calls, such as the renewal of a lease. */
  private bypass: CallQueue | undefined;
  private readonly subscriptions = new Set<Subscription>();
  private isClosed = false;
  private batchesBeingBuilt = 0;
  private hasWarned = false;

  constructor(private readonly settings: ClientSettings) {
    this.transport = settings.transport === 'http' ? httpTransport : socketTransport;
    this.socket = new CallQueue(settings, socketTransport);
    this.calls = this.transport === socketTransport ? this.socket : new CallQueue(settings, this.transport);
    this.routes = new OwnerRoutes(settings, this.transport, this.calls);
  }

  result<Value>(command: OutgoingCommand, options?: CallOptions): Promise<Value> {
    if (this.batchesBeingBuilt > 0) this.warnIfWrite(command);
    const queue = this.routes.queueFor(command);
    if (!this.needsBypass(command, queue)) return queue.result(command, options);
    return this.sendBothWays<Value>(queue, command, options).then(({ result }) => result);
  }

  reply<Value>(command: OutgoingCommand, options?: CallOptions): Promise<Reply<Value>> {
    if (this.batchesBeingBuilt > 0) this.warnIfWrite(command);
    const queue = this.routes.queueFor(command);
    return this.needsBypass(command, queue)
      ? this.sendBothWays(queue, command, options)
      : queue.reply(command, options);
  }

  /** Runs a batch's function. A write that it makes through this connection has missed the batch. */
  whileBuildingBatch<Value>(build: () => Value): Value {
    this.batchesBeingBuilt++;
    try {
      return build();
    } finally {
      this.batchesBeingBuilt--;
    }
  }

  subscribe(request: SubscribeRequest, listener: Listener, options: CallOptions = {}): Subscription {
    const timeoutMs = checkedTimeout(options.timeoutMs ?? this.settings.timeoutMs);
    const own = { ...options, timeoutMs };
    if (this.calls === this.socket)
      this.routes.queueFor({ op: 'subscribe', name: request.name }, this.socket);
    const subscription = new ResumingSubscription(this.socket, request, listener, this.settings.retry, own);
    this.subscriptions.add(subscription);
    // The caller's promise is a new one, so that a failure which nobody handles is still reported.
    const done = subscription.done.finally(() => this.subscriptions.delete(subscription));
    return { done, close: subscription.close };
  }

  async close(withinMs: number): Promise<void> {
    this.isClosed = true;
    for (const subscription of this.subscriptions) subscription.close();
    await Promise.all(
      [this.calls, this.socket, this.bypass, this.routes].map((queue) => queue?.close(withinMs)),
    );
  }

  private warnIfWrite(command: OutgoingCommand): void {
    if (this.hasWarned || !isWrite(command)) return;
    this.hasWarned = true;
    const what = typeof command.name === 'string' ? `${command.op} on ${quote(command.name)}` : command.op;
    console.warn(
      `manymap: ${what} was called in a batch's function, but runs outside the batch. ` +
        'To make it part of the batch, call it through .in(b), as in db.batch((b) => [handle.in(b).put(key, value)]).',
    );
  }

  private needsBypass({ op }: OutgoingCommand, queue: CallQueue): boolean {
    return traitsOfOp(op).overtakes === true && !queue.isClear && !this.isClosed;
  }

  /**
   * Sends a command in its turn, and a copy over a connection of its own, which no backlog or slow upload holds
   * back. The first success counts. A refusal counts only in turn, since the copy may have passed, or been passed
   * by, a call that it depends on.
   */
  private async sendBothWays<Value>(
    usual: CallQueue,
    command: OutgoingCommand,
    options?: CallOptions,
  ): Promise<Reply<Value>> {
    const signal = options?.signal;
    signal?.throwIfAborted();
    const ended = new AbortController();
    const release = signal && whenAborted(signal, () => ended.abort(signal.reason));
    this.bypass ??= new CallQueue(this.settings, this.transport, this.calls.channel.urlIndex);
    const own = { ...options, signal: ended.signal };
    const [inTurn, ahead] = [usual, this.bypass].map((queue) => queue.reply<Value>({ ...command }, own));
    try {
      return await Promise.race([inTurn, ahead.catch(() => inTurn)]);
    } catch (error) {
      // Only the copy can say whether the command was sent at all.
      if (error instanceof ConnectionError && !error.sent) return await ahead;
      throw error;
    } finally {
      release?.();
      ended.abort();
    }
  }
}
