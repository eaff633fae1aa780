import { WebSocket } from 'ws';
import type { ImportChunk, Sink } from '../../engine/backend.js';
import { endMessage } from '../../engine/live/messages.js';
import type { Resources } from '../../engine/resources.js';
import { type Bytes, bytesOf, lengthOf, viewOf } from '../../protocol/bytes.js';
import { ManymapError } from '../../protocol/errors.js';
import { pastLimit } from '../../protocol/limits.js';
import type { Reply } from '../../protocol/reply.js';
import type { Rights } from '../../protocol/rights.js';
import type { Errand, Lane, Owner } from '../owner.js';
import { waitMsOf } from '../work.js';
import { commandText } from './command-text.js';
import { linkPath } from './handshake.js';
import { Link, type Message } from './link.js';

export interface PeerSettings {
  readonly address: string;
  readonly authorization: string;
  readonly timeoutMs: number;
  readonly resources: Resources;
}

interface Pending {
  readonly errand: Errand;
  chunks?: AsyncIterator<ImportChunk>;
}

interface Watch {
  readonly sink: Sink;
  /** Passed to the sink, but not yet reported to the owner. */
  unreportedBytes: number;
}

/** Another node, over one connection that this node made. */
export class Peer implements Owner {
  /** Why it closed. */
  failure: string | undefined;
  private readonly settings: PeerSettings;
  private readonly socket: WebSocket;
  private readonly pending = new Map<number, Pending>();
  private readonly watches = new Map<number, Watch>();
  private link: Link | undefined;
  /** What waits for the connection to open. */
  private early: [Message, Bytes | undefined][] = [];
  private earlyBytes = 0;
  private lastId = 0;

  constructor(settings: PeerSettings) {
    const { address, authorization, timeoutMs } = settings;
    this.settings = settings;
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
      this.link = new Link(this.socket, timeoutMs, {
        receive: (message, body) => this.receive(message, body),
        closed: (reason) => this.close(reason),
      });
      for (const [message, body] of this.early.splice(0)) this.link.send(message, body);
    });
  }

  get closed(): boolean {
    return this.failure !== undefined;
  }

  get idle(): boolean {
    return this.pending.size === 0 && this.watches.size === 0;
  }

  openLane(laneRights: Rights): Lane {
    const lane = ++this.lastId;
    const watched: number[] = [];
    let rights: Rights | undefined = laneRights;
    return {
      run: (errand) => {
        if (!this.accepts(errand)) return;
        const { shard, work, follows, deadlineMs } = errand;
        const id = ++this.lastId;
        this.pending.set(id, { errand });
        if (work.type === 'subscribe') {
          this.watches.set(id, { sink: work.sink, unreportedBytes: 0 });
          watched.push(id);
        }
        const body = work.type === 'backup' ? undefined : bytesOf(commandText(work.command));
        const positionsOnly = work.type === 'subscribe' ? work.sink.positionsOnly : undefined;
        this.send(
          { type: 'run', id, lane, rights, shard, work: work.type, follows, deadlineMs, positionsOnly },
          body,
        );
        rights = undefined;
      },
      close: () => {
        for (const id of watched) this.watches.delete(id);
        this.send({ type: 'close', lane });
      },
    };
  }

  /** Gives up on commands that are past their deadline. An import or a backup takes as long as it takes. */
  expire(nowMs: number): void {
    for (const [id, { errand }] of this.pending) {
      const { work, deadlineMs } = errand;
      if (work.type === 'import' || work.type === 'backup' || nowMs < deadlineMs + waitMsOf(work)) continue;
      const { forwardTimeoutMs } = this.settings.resources.limits;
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
      if (link === undefined) this.take(id)?.errand.bounce(this.failure);
      else this.answer(id, this.unknown(reason));
    }
    for (const { sink } of this.watches.values()) sink.send(endMessage('unavailable'));
    this.watches.clear();
  }

  private accepts(errand: Errand): boolean {
    const { address } = this.settings;
    const { limits } = this.settings.resources;
    if (this.failure !== undefined) {
      errand.bounce(this.failure);
    } else if ((this.link?.queuedBytes ?? this.earlyBytes) > limits.maxLinkBytes) {
      const what = `the queue to the node at ${address}`;
      errand.answer({ error: pastLimit(what, 'maxLinkBytes', limits, 'slow down', 'overloaded') });
    } else {
      return true;
    }
    return false;
  }

  private send(message: Message, body?: Bytes): void {
    if (this.link !== undefined) {
      this.link.send(message, body);
    } else if (!this.closed) {
      this.early.push([message, body]);
      this.earlyBytes += body === undefined ? 0 : lengthOf(body);
    }
  }

  private receive(message: Message, body: Bytes): void {
    switch (message.type) {
      case 'answer': {
        const { id, error, revision, revisions, cursor } = message;
        if (error === undefined) this.answer(id, { result: body, revision, revisions, cursor });
        else this.answer(id, { error: new ManymapError(error.code, error.message, error.index) });
        break;
      }
      case 'bounce':
        this.take(message.id)?.errand.bounce(message.reason);
        break;
      case 'aside':
        this.pending.get(message.id)?.errand.stepAside();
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
    if (reply.error !== undefined) this.watches.delete(id);
    const pending = this.pending.get(id);
    this.pending.delete(id);
    pending?.chunks?.return?.().catch(() => {});
    pending?.errand.answer(reply);
  }

  private take(id: number): Pending | undefined {
    const pending = this.pending.get(id);
    this.pending.delete(id);
    this.watches.delete(id);
    return pending;
  }

  /** The owner counts an event as queued until the sink here has drained, so a slow reader slows its snapshot. */
  private passOn({ id, event, position }: Message & { type: 'event' }, body: Bytes): void {
    const watch = this.watches.get(id);
    if (watch === undefined) return;
    if (event === 'end') this.watches.delete(id);
    const reportDue = watch.unreportedBytes > 0;
    watch.unreportedBytes += lengthOf(body);
    // A copy, since an event kept for resuming would otherwise keep its whole frame.
    watch.sink.send({ type: event, json: Buffer.from(viewOf(body)), position });
    if (reportDue) return;
    watch.sink.whenDrained(() => {
      this.send({ type: 'more', id, bytes: watch.unreportedBytes });
      watch.unreportedBytes = 0;
    });
  }

  private async storeChunk(id: number, body: Bytes): Promise<void> {
    const work = this.pending.get(id)?.errand.work;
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
    if (pending?.errand.work.type !== 'import') return;
    pending.chunks ??= pending.errand.work.chunks[Symbol.asyncIterator]();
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
