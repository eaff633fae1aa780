import { WebSocket } from 'ws';
import { waitMsOf } from '../../commands/index.js';
import type { ImportChunk, Sink } from '../../engine/backend.js';
import { endMessage } from '../../engine/live/messages.js';
import type { Resources } from '../../engine/resources.js';
import { type Bytes, bytesOf, lengthOf, viewOf } from '../../protocol/bytes.js';
import { ManymapError } from '../../protocol/errors.js';
import { pastLimit } from '../../protocol/limits.js';
import type { Reply } from '../../protocol/reply.js';
import type { Rights } from '../../protocol/rights.js';
import type { Owner, RequestStream, ShardRequest } from '../owner.js';
import { commandText } from './command-text.js';
import { linkPath } from './handshake.js';
import { NodeLink, type RpcMessage, type RunMessage } from './link.js';

export interface RpcClientSettings {
  readonly address: string;
  readonly authorization: string;
  readonly timeoutMs: number;
  readonly resources: Resources;
  onForward(): void;
}

interface PendingRequest {
  readonly request: ShardRequest;
  /** On this process's steady clock. */
  readonly sentMs: number;
  /** Stops listening to the request's signal. */
  readonly settled: AbortController | undefined;
  chunks?: AsyncIterator<ImportChunk>;
}

interface RemoteSubscription {
  readonly sink: Sink;
  /** Passed to the sink, but not yet reported to the owner. */
  unreportedBytes: number;
}

/** Another node as an owner, reached over one connection that this node made. */
export class RpcClient implements Owner {
  /** Why it closed. */
  failure: string | undefined;
  private readonly socket: WebSocket;
  private readonly pending = new Map<number, PendingRequest>();
  private readonly subscriptions = new Map<number, RemoteSubscription>();
  /** The send window of each client's connection. */
  private readonly windows = new WeakMap<object, number>();
  private link: NodeLink | undefined;
  /** What waits for the connection to open. */
  private unsent: [RpcMessage, Bytes | undefined][] = [];
  private unsentBytes = 0;
  private lastId = 0;

  constructor(private readonly settings: RpcClientSettings) {
    const { address, authorization, timeoutMs } = settings;
    this.socket = new WebSocket(address + linkPath, {
      headers: { authorization },
      handshakeTimeout: timeoutMs,
      perMessageDeflate: false,
      maxPayload: 0,
    });
    this.socket.on('error', (error) => this.close(error.message));
    this.socket.once('unexpected-response', (_, { statusCode }) =>
      this.close(`something else answers there, with status ${statusCode}; check its --advertise`),
    );
    this.socket.once('open', () => {
      this.link = new NodeLink(this.socket, timeoutMs, {
        receive: (message, body) => this.receive(message, body),
        closed: (reason) => this.close(reason),
      });
      for (const [message, body] of this.unsent.splice(0)) this.link.send(message, body);
    });
  }

  get closed(): boolean {
    return this.failure !== undefined;
  }

  get idle(): boolean {
    return this.pending.size === 0 && this.subscriptions.size === 0;
  }

  openStream(streamRights: Rights): RequestStream {
    const lane = ++this.lastId;
    const subscribed: number[] = [];
    let rights: Rights | undefined = streamRights;
    return {
      run: (request) => {
        if (!this.accepts(request)) return;
        const { shard, work, follows, deadlineMs } = request;
        const id = ++this.lastId;
        const signal = work.type === 'execute' ? work.signal : undefined;
        const settled = signal && new AbortController();
        signal?.addEventListener('abort', () => this.send({ type: 'cancel', id }), {
          signal: settled?.signal,
        });
        this.pending.set(id, { request, sentMs: performance.now(), settled });
        const kind = work.type === 'execute' && work.closesCursor ? 'peek' : work.type;
        const message: RunMessage = { type: 'run', id, lane, rights, shard, work: kind, follows, deadlineMs };
        if (work.type === 'execute') this.settings.onForward();
        if (signal?.aborted) message.cancelled = true;
        if (work.type === 'subscribe') {
          this.subscriptions.set(id, { sink: work.sink, unreportedBytes: 0 });
          subscribed.push(id);
          message.positionsOnly = work.sink.positionsOnly;
          message.partByPart = work.partByPart;
          message.window = work.connection && this.windowOf(work.connection);
        }
        this.send(message, work.type === 'backup' ? undefined : bytesOf(commandText(work.command)));
        rights = undefined;
      },
      setRights: (renewed) => {
        if (rights === undefined) this.send({ type: 'rights', lane, rights: renewed });
        else rights = renewed;
      },
      close: () => {
        for (const id of subscribed) this.subscriptions.delete(id);
        this.send({ type: 'close', lane });
      },
    };
  }

  /** Gives up on commands that are past their deadline. An import or a backup takes as long as it takes. */
  expire(): void {
    const { forwardTimeoutMs } = this.settings.resources.limits;
    const nowMs = performance.now();
    for (const [id, { request, sentMs }] of this.pending) {
      const { work } = request;
      if (work.type === 'import' || work.type === 'backup') continue;
      if (nowMs < sentMs + forwardTimeoutMs + waitMsOf(work.command)) continue;
      this.answer(id, this.unknown(`no answer within the limit forwardTimeoutMs (${forwardTimeoutMs})`));
    }
  }

  close(reason: string): void {
    if (this.closed) return;
    const { address, resources } = this.settings;
    const { link } = this;
    this.failure = `the node at ${address} cannot be reached (${reason})`;
    if (link !== undefined && !this.idle) resources.log.warn({ address, reason }, 'lost the link to a node');
    if (link === undefined) this.socket.terminate();
    else link.close(reason);
    for (const id of [...this.pending.keys()]) {
      if (link === undefined) this.take(id)?.request.decline(this.failure);
      else this.answer(id, this.unknown(reason));
    }
    for (const { sink } of this.subscriptions.values()) sink.send(endMessage('unavailable'));
    this.subscriptions.clear();
  }

  private windowOf(connection: object): number {
    const window = this.windows.get(connection) ?? ++this.lastId;
    this.windows.set(connection, window);
    return window;
  }

  private accepts(request: ShardRequest): boolean {
    const { address } = this.settings;
    const { limits } = this.settings.resources;
    if (this.failure !== undefined) {
      request.decline(this.failure);
    } else if ((this.link?.queuedBytes ?? this.unsentBytes) > limits.maxLinkBytes) {
      const what = `the queue to the node at ${address}`;
      request.answer({ error: pastLimit(what, 'maxLinkBytes', limits, 'slow down', 'overloaded') });
    } else {
      return true;
    }
    return false;
  }

  private send(message: RpcMessage, body?: Bytes): void {
    if (this.link !== undefined) {
      this.link.send(message, body);
    } else if (!this.closed) {
      this.unsent.push([message, body]);
      this.unsentBytes += body === undefined ? 0 : lengthOf(body);
    }
  }

  private receive(message: RpcMessage, body: Bytes): void {
    switch (message.type) {
      case 'answer': {
        const { id, error, revision, revisions, cursor } = message;
        if (error === undefined) this.answer(id, { result: body, revision, revisions, cursor });
        else this.answer(id, { error: new ManymapError(error.code, error.message, error.index) });
        break;
      }
      case 'bounce':
        this.take(message.id)?.request.decline(message.reason);
        break;
      case 'aside':
        this.pending.get(message.id)?.request.park();
        break;
      case 'event':
        this.passOn(message, body);
        break;
      case 'chunk':
        void this.storeChunk(message.id, body);
        break;
      case 'more':
        void this.supplyChunk(message.id);
        break;
      default:
        throw new Error(`a message of type ${message.type} was not expected`);
    }
  }

  private answer(id: number, reply: Reply): void {
    if (reply.error !== undefined) this.subscriptions.delete(id);
    const pending = this.pending.get(id);
    this.pending.delete(id);
    pending?.settled?.abort();
    pending?.chunks?.return?.().catch(() => {});
    pending?.request.answer(reply);
  }

  private take(id: number): PendingRequest | undefined {
    const pending = this.pending.get(id);
    this.pending.delete(id);
    pending?.settled?.abort();
    this.subscriptions.delete(id);
    return pending;
  }

  /** The owner counts an event as queued until the sink here has drained, so a slow reader slows its snapshot. */
  private passOn({ id, event, position, window }: RpcMessage & { type: 'event' }, body: Bytes): void {
    const subscription = this.subscriptions.get(id);
    if (subscription === undefined) {
      // A shared window outlives the subscription, so what is dropped must be reported too.
      if (window !== undefined) this.send({ type: 'more', id, window, bytes: lengthOf(body) });
      return;
    }
    if (event === 'end') this.subscriptions.delete(id);
    const reportDue = subscription.unreportedBytes > 0;
    subscription.unreportedBytes += lengthOf(body);
    // A copy, since an event kept for resuming would otherwise keep its whole frame.
    subscription.sink.send({ type: event, json: Buffer.from(viewOf(body)), position });
    if (reportDue) return;
    subscription.sink.whenDrained(() => {
      this.send({ type: 'more', id, window, bytes: subscription.unreportedBytes });
      subscription.unreportedBytes = 0;
    });
  }

  private async storeChunk(id: number, body: Bytes): Promise<void> {
    const work = this.pending.get(id)?.request.work;
    if (work?.type !== 'backup') return;
    try {
      await work.write(viewOf(body));
      this.send({ type: 'more', id });
    } catch (error) {
      this.breakOff(id, error);
    }
  }

  private async supplyChunk(id: number): Promise<void> {
    const pending = this.pending.get(id);
    if (pending?.request.work.type !== 'import') return;
    pending.chunks ??= pending.request.work.chunks[Symbol.asyncIterator]();
    try {
      const { done, value } = await pending.chunks.next();
      if (done) this.send({ type: 'end', id });
      else this.send({ type: 'chunk', id }, bytesOf(commandText(value)));
    } catch (error) {
      this.breakOff(id, error);
    }
  }

  private breakOff(id: number, thrown: unknown): void {
    this.send({ type: 'end', id, error: this.settings.resources.explain(thrown) });
  }

  private unknown(reason: string): Reply {
    const message = `the node at ${this.settings.address} did not answer (${reason}); a write may or may not have been stored, so repeat it only with an idempotencyKey`;
    return { error: new ManymapError('unavailable', message) };
  }
}
