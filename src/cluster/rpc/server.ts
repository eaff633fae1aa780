import type { WebSocket } from 'ws';
import type { ImportChunk, ImportRequest, Sink } from '../../engine/backend.js';
import { type Bytes, textOf, wholeOf } from '../../protocol/bytes.js';
import { ManymapError } from '../../protocol/errors.js';
import { parseJson } from '../../protocol/json.js';
import { type Limits, pastLimit } from '../../protocol/limits.js';
import type { Reply } from '../../protocol/reply.js';
import type { Lane, Owner, Work } from '../owner.js';
import { Link, type Message } from './link.js';

type Run = Message & { type: 'run' };

/** What a subscription, an import or a backup does with the other node's messages about it. */
interface Exchange {
  readonly lane: number;
  receive(message: Message, body: Bytes): void;
}

/** How soon a subscription looks again when the link, and not its reader, is what holds it up. */
const congestedPauseMs = 20;

/** Runs the errands that arrive on a connection which another node made. */
export class Guest {
  private readonly host: Owner;
  private readonly limits: Limits;
  private readonly link: Link;
  private readonly lanes = new Map<number, { lane: Lane; exchanges: Set<number> }>();
  private readonly exchanges = new Map<number, Exchange>();

  constructor(socket: WebSocket, host: Owner, limits: Limits, timeoutMs: number, onClosed: () => void) {
    this.host = host;
    this.limits = limits;
    this.link = new Link(socket, timeoutMs, {
      receive: (message, body) => this.receive(message, body),
      closed: () => {
        for (const lane of [...this.lanes.keys()]) this.closeLane(lane);
        onClosed();
      },
    });
  }

  close(): void {
    this.link.close('it was replaced or is no longer needed');
  }

  private receive(message: Message, body: Bytes): void {
    if (message.type === 'run') this.run(message, body);
    else if (message.type === 'close') this.closeLane(message.lane);
    else this.exchanges.get(message.id)?.receive(message, body);
  }

  private run(message: Run, body: Bytes): void {
    const { id, rights, shard, follows, deadlineMs } = message;
    const { link, limits } = this;
    if (rights !== undefined)
      this.lanes.set(message.lane, { lane: this.host.openLane(rights), exchanges: new Set() });
    if (link.queuedBytes > limits.maxLinkBytes) {
      const what = 'the queue of replies between two nodes';
      this.answer(id, { error: pastLimit(what, 'maxLinkBytes', limits, 'slow down', 'overloaded') });
      return;
    }
    this.lanes.get(message.lane)?.lane.run({
      shard,
      follows,
      deadlineMs,
      work: this.workOf(message, body),
      answer: (reply) => {
        if (message.work !== 'subscribe' || reply.error !== undefined) this.forget(id);
        this.answer(id, reply);
      },
      bounce: (reason) => {
        this.forget(id);
        link.send({ type: 'bounce', id, reason });
      },
      stepAside: () => link.send({ type: 'aside', id }),
    });
  }

  private answer(id: number, reply: Reply): void {
    if (reply.error !== undefined) {
      this.link.send({ type: 'answer', id, error: reply.error });
    } else {
      const { result, revision, revisions, cursor } = reply;
      this.link.send({ type: 'answer', id, revision, revisions, cursor }, result);
    }
  }

  private workOf(run: Run, body: Bytes): Work {
    if (run.work === 'backup') {
      return { type: 'backup', write: async (chunk) => void (await this.ask(run, 'chunk', wholeOf(chunk))) };
    }
    const command: unknown = parseJson(textOf(body));
    switch (run.work) {
      case 'execute':
      case 'peek':
        return { type: run.work, command };
      case 'subscribe':
        return { type: 'subscribe', command, sink: this.sinkFor(run) };
      case 'import':
        return { type: 'import', command: command as ImportRequest, chunks: this.chunksFor(run) };
    }
  }

  private sinkFor(run: Run): Sink {
    const { link } = this;
    const { id } = run;
    let unreportedBytes = 0;
    const waiting: (() => void)[] = [];
    this.remember(run, (message) => {
      if (message.type !== 'more') return;
      unreportedBytes -= message.bytes ?? 0;
      if (unreportedBytes === 0) for (const callback of waiting.splice(0)) callback();
    });
    return {
      positionsOnly: run.positionsOnly,
      get queuedBytes() {
        return Math.max(unreportedBytes, link.queuedBytes);
      },
      send({ type, json, position }) {
        unreportedBytes += json.length;
        link.send({ type: 'event', id, event: type, position }, wholeOf(json));
      },
      whenDrained(callback) {
        if (unreportedBytes > 0) waiting.push(callback);
        else setTimeout(callback, congestedPauseMs);
      },
    };
  }

  private async *chunksFor(run: Run): AsyncGenerator<ImportChunk> {
    for (;;) {
      const [message, body] = await this.ask(run, 'more');
      if (message.type === 'end') return;
      yield parseJson(textOf(body)) as unknown as ImportChunk;
    }
  }

  /** Sends a message and waits for the one that answers it. */
  private ask(run: Run, type: 'chunk' | 'more', body?: Bytes): Promise<[Message, Bytes]> {
    return new Promise((resolve, reject) => {
      this.link.send({ type, id: run.id }, body);
      this.remember(run, (message, answer) => {
        if (message.type !== 'end' || message.error === undefined) resolve([message, answer]);
        else reject(new ManymapError(message.error.code, message.error.message));
      });
    });
  }

  private remember({ id, lane }: Run, receive: Exchange['receive']): void {
    const open = this.lanes.get(lane);
    if (open === undefined) {
      receive(hungUp(id), wholeOf(new Uint8Array()));
    } else {
      open.exchanges.add(id);
      this.exchanges.set(id, { lane, receive });
    }
  }

  private forget(id: number): void {
    const exchange = this.exchanges.get(id);
    if (exchange === undefined) return;
    this.lanes.get(exchange.lane)?.exchanges.delete(id);
    this.exchanges.delete(id);
  }

  private closeLane(number: number): void {
    const open = this.lanes.get(number);
    if (open === undefined) return;
    this.lanes.delete(number);
    open.lane.close();
    for (const id of open.exchanges) {
      this.exchanges.get(id)?.receive(hungUp(id), wholeOf(new Uint8Array()));
      this.exchanges.delete(id);
    }
  }
}

function hungUp(id: number): Message {
  return { type: 'end', id, error: { code: 'unavailable', message: 'the caller has gone' } };
}
