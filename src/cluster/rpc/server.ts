import type { WebSocket } from 'ws';
import { waitMsOf } from '../../commands/index.js';
import type { ImportChunk, ImportRequest, Sink } from '../../engine/backend.js';
import { type Bytes, textOf, wholeOf } from '../../protocol/bytes.js';
import { ManymapError } from '../../protocol/errors.js';
import { parseJson } from '../../protocol/json.js';
import { type Limits, pastLimit } from '../../protocol/limits.js';
import type { Reply } from '../../protocol/reply.js';
import type { Owner, RequestStream, ShardWork } from '../owner.js';
import { NodeLink, type RpcMessage, type RunMessage } from './link.js';
import { SendWindows } from './send-windows.js';

/** What a wait, a subscription, an import or a backup does with the other node's messages about it. */
interface OpenRequest {
  readonly stream: number;
  receive(message: RpcMessage, body: Bytes): void;
}

/** How soon a subscription looks again when the link, and not its reader, is what holds it up. */
const congestedPauseMs = 20;

/** Runs the requests that arrive on a connection which another node made. */
export class RpcServer {
  private readonly link: NodeLink;
  private readonly streams = new Map<number, { stream: RequestStream; openRequests: Set<number> }>();
  private readonly openRequests = new Map<number, OpenRequest>();
  private readonly windows = new SendWindows();

  constructor(
    socket: WebSocket,
    private readonly owner: Owner,
    private readonly limits: Limits,
    timeoutMs: number,
    onClosed: () => void,
  ) {
    this.link = new NodeLink(socket, timeoutMs, {
      receive: (message, body) => this.receive(message, body),
      closed: () => {
        for (const stream of [...this.streams.keys()]) this.closeStream(stream);
        onClosed();
      },
    });
  }

  close(): void {
    this.link.close('it was replaced or is no longer needed');
  }

  private receive(message: RpcMessage, body: Bytes): void {
    if (message.type === 'run') this.run(message, body);
    else if (message.type === 'rights') this.streams.get(message.lane)?.stream.setRights(message.rights);
    else if (message.type === 'close') this.closeStream(message.lane);
    else if (message.type === 'more' && message.bytes !== undefined)
      this.windows.passedOn(message.window ?? message.id, message.bytes);
    else this.openRequests.get(message.id)?.receive(message, body);
  }

  private run(message: RunMessage, body: Bytes): void {
    const { id, rights, shard, follows, deadlineMs } = message;
    const { link, limits } = this;
    if (rights !== undefined)
      this.streams.set(message.lane, { stream: this.owner.openStream(rights), openRequests: new Set() });
    if (link.queuedBytes > limits.maxLinkBytes) {
      const what = 'the queue of replies between two nodes';
      this.answer(id, { error: pastLimit(what, 'maxLinkBytes', limits, 'slow down', 'overloaded') });
      return;
    }
    this.streams.get(message.lane)?.stream.run({
      shard,
      follows,
      deadlineMs,
      work: this.workOf(message, body),
      answer: (reply) => {
        if (message.work !== 'subscribe' || reply.error !== undefined) this.forget(id);
        this.answer(id, reply);
      },
      decline: (reason) => {
        this.forget(id);
        link.send({ type: 'bounce', id, reason });
      },
      park: () => link.send({ type: 'aside', id }),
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

  private workOf(run: RunMessage, body: Bytes): ShardWork {
    if (run.work === 'backup') {
      return { type: 'backup', write: async (chunk) => void (await this.ask(run, 'chunk', wholeOf(chunk))) };
    }
    const command: unknown = parseJson(textOf(body));
    switch (run.work) {
      case 'execute':
      case 'peek':
        return {
          type: 'execute',
          command,
          closesCursor: run.work === 'peek',
          signal: waitMsOf(command) > 0 ? this.signalFor(run) : undefined,
        };
      case 'subscribe':
        return { type: 'subscribe', command, sink: this.sinkFor(run) };
      case 'import':
        return { type: 'import', command: command as ImportRequest, chunks: this.chunksFor(run) };
    }
  }

  private signalFor(run: RunMessage): AbortSignal {
    const controller = new AbortController();
    if (run.cancelled) controller.abort();
    else this.remember(run, (message) => message.type === 'cancel' && controller.abort());
    return controller.signal;
  }

  private sinkFor(run: RunMessage): Sink {
    const { link, windows } = this;
    const { id, window, partByPart } = run;
    const windowId = window ?? id;
    let open = true;
    // The only message that comes here says that the stream has closed.
    this.remember(run, () => {
      open = false;
      windows.forget(id);
    });
    return {
      positionsOnly: run.positionsOnly,
      get queuedBytes() {
        const bytes = windows.bytesIn(windowId);
        return partByPart && bytes > 0 ? Number.POSITIVE_INFINITY : Math.max(bytes, link.queuedBytes);
      },
      send({ type, json, position }) {
        if (!open) return;
        windows.add(windowId, json.length);
        link.send({ type: 'event', id, event: type, position, window }, wholeOf(json));
      },
      whenDrained(callback) {
        if (windows.bytesIn(windowId) > 0) windows.whenEmpty(windowId, callback);
        else setTimeout(callback, congestedPauseMs);
      },
    };
  }

  private async *chunksFor(run: RunMessage): AsyncGenerator<ImportChunk> {
    for (;;) {
      const [message, body] = await this.ask(run, 'more');
      if (message.type === 'end') return;
      yield parseJson(textOf(body)) as unknown as ImportChunk;
    }
  }

  /** Sends a message and waits for the one that answers it. */
  private ask(run: RunMessage, type: 'chunk' | 'more', body?: Bytes): Promise<[RpcMessage, Bytes]> {
    return new Promise((resolve, reject) => {
      this.link.send({ type, id: run.id }, body);
      this.remember(run, (message, answer) => {
        if (message.type !== 'end' || message.error === undefined) resolve([message, answer]);
        else reject(new ManymapError(message.error.code, message.error.message));
      });
    });
  }

  private remember({ id, lane: stream }: RunMessage, receive: OpenRequest['receive']): void {
    const open = this.streams.get(stream);
    if (open === undefined) {
      receive(hungUp(id), wholeOf(new Uint8Array()));
    } else {
      open.openRequests.add(id);
      this.openRequests.set(id, { stream, receive });
    }
  }

  private forget(id: number): void {
    const open = this.openRequests.get(id);
    if (open === undefined) return;
    this.streams.get(open.stream)?.openRequests.delete(id);
    this.openRequests.delete(id);
  }

  private closeStream(number: number): void {
    const open = this.streams.get(number);
    if (open === undefined) return;
    this.streams.delete(number);
    open.stream.close();
    for (const id of open.openRequests) {
      this.openRequests.get(id)?.receive(hungUp(id), wholeOf(new Uint8Array()));
      this.openRequests.delete(id);
    }
  }
}

function hungUp(id: number): RpcMessage {
  return { type: 'end', id, error: { code: 'unavailable', message: 'the caller has gone' } };
}
