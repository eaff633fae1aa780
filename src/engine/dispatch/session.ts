import { ManymapError } from '../../protocol/errors.js';
import { groupOf } from '../../protocol/names.js';
import type { Reply } from '../../protocol/reply.js';
import { type Rights, requireRights } from '../../protocol/rights.js';
import type { ImportChunk, ImportRequest, Respond, Session, Sink } from '../backend.js';
import type { Cancel } from '../background/scheduler.js';
import { sendingThrough } from '../live/sinks.js';
import { checkImport, checkImportFields, Staging } from '../write/import.js';
import { type Caller, type Effect, refuse } from './call.js';
import type { Dispatcher } from './dispatcher.js';

/** What a command that waits its turn counts as, so that a transport soon stops handing over more. */
const waitingCommandBytes = 64 * 1024;

/** Keeps one client's commands in order, and ends what it leaves behind. */
export class EngineSession implements Session, Caller {
  readonly rights: Rights;
  pendingBytes = 0;
  private readonly dispatcher: Dispatcher;
  /** What came while an earlier command had yet to take effect; undefined when none has. */
  private waiting: (() => Effect)[] | undefined = undefined;
  private cancels: Set<Cancel> | undefined = undefined;
  private closed = false;

  constructor(dispatcher: Dispatcher, rights: Rights) {
    this.dispatcher = dispatcher;
    this.rights = rights;
  }

  get heldBytes(): number {
    return this.pendingBytes + (this.waiting?.length ?? 0) * waitingCommandBytes;
  }

  /** Calls back once all that was given so far has taken effect, or has stepped aside to wait for a lock. */
  whenCaughtUp(callback: () => void): void {
    this.inTurn(() => void callback());
  }

  execute(command: unknown, respond: Respond): void {
    if (this.waiting === undefined) this.follow(this.dispatcher.execute(this, command, respond));
    else this.waiting.push(() => this.dispatcher.execute(this, command, respond));
  }

  subscribe(command: unknown, sink: Sink, respond: Respond): () => void {
    let ended = false;
    let leave = (): void => {};
    const end = (): void => {
      ended = true;
      stay();
      leave();
    };
    const stay = this.onLeave(end);
    const joined = (leaveView: () => void): void => {
      leave = leaveView;
      if (ended) leave();
    };
    const watchful = sendingThrough(sink, (message) => {
      if (message.type === 'end') stay();
      sink.send(message);
    });
    const answer = (reply: Reply): void => {
      if (reply.error !== undefined) stay();
      respond(reply);
    };
    this.inTurn(() => this.dispatcher.subscribe(this, command, watchful, answer, joined));
    return end;
  }

  async importItems(request: ImportRequest, chunks: AsyncIterable<ImportChunk>): Promise<Reply> {
    const { dispatcher } = this;
    const { state } = dispatcher;
    const staging = new Staging(state.resources);
    try {
      requireRights(this.rights, 'write', [String(request.name)]);
      checkImportFields(request);
      const key = request.idempotencyKey;
      // This only spares a hopeless upload; the checks run again. A repeat gets its first reply regardless.
      if (dispatcher.phase.type === 'serving' && key === undefined && this.waiting === undefined)
        checkImport(state, request);
      for await (const chunk of chunks) staging.add(chunk);
      const claim =
        key === undefined
          ? undefined
          : { group: groupOf(request.name), key, fingerprint: staging.fingerprint(request), sequence: 0 };
      return await new Promise((resolve) =>
        this.inTurn(() => dispatcher.importStaged(this, request, staging, claim, resolve)),
      );
    } catch (error) {
      return await new Promise((resolve) => refuse(state, resolve, error));
    } finally {
      staging.release();
    }
  }

  onLeave(cancel: Cancel): () => void {
    this.cancels ??= new Set();
    this.cancels.add(cancel);
    // A command that was still in line when the client left.
    if (this.closed) queueMicrotask(() => this.close());
    return () => void this.cancels?.delete(cancel);
  }

  close(): void {
    this.closed = true;
    if (this.cancels === undefined || this.cancels.size === 0) return;
    const reason = new ManymapError('unavailable', 'the connection closed');
    for (const cancel of this.cancels) {
      this.cancels.delete(cancel);
      cancel(reason);
    }
  }

  private inTurn(start: () => Effect): void {
    if (this.waiting === undefined) this.follow(start());
    else this.waiting.push(start);
  }

  private follow(effect: Effect): void {
    if (effect === undefined) return;
    this.waiting = [];
    void this.drain(effect, this.waiting);
  }

  private async drain(first: Promise<void>, waiting: (() => Effect)[]): Promise<void> {
    await first;
    while (waiting.length > 0) {
      for (const start of waiting.splice(0)) {
        const effect = start();
        if (effect !== undefined) await effect;
      }
    }
    this.waiting = undefined;
  }
}
