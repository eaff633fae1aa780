import { traitsOf } from '../../commands/index.js';
import { ManymapError } from '../../protocol/errors.js';
import type { Reply } from '../../protocol/reply.js';
import type { Rights } from '../../protocol/rights.js';
import { type Definitions, isAuthorized } from '../access/authorize.js';
import type { ImportChunk, ImportRequest, Respond, Session, Sink } from '../backend.js';
import type { Cancel } from '../background/scheduler.js';
import type { Clock } from '../clock.js';
import type { Imports } from '../commands/import.js';
import type { LiveViews } from '../live/live-views.js';
import { endMessage } from '../live/messages.js';
import { sendingThrough } from '../live/sinks.js';
import type { Caller, Command, Pending } from './call.js';
import type { Dispatcher } from './dispatcher.js';
import { asCommand } from './operations.js';

/** What a command that waits its turn counts as, so that a transport soon stops handing over more. */
const waitingCommandBytes = 64 * 1024;
/** How long the commands that waited may run before others get a turn. */
const turnMs = 5;

/** Keeps one client's commands in order, and ends what it leaves behind. */
export class EngineSession implements Session, Caller {
  pendingBytes = 0;
  /** What came while an earlier command had yet to take effect; undefined when none has. */
  private waiting: (() => Pending)[] | undefined = undefined;
  private cancels: Set<Cancel> | undefined = undefined;
  private closed = false;

  constructor(
    public rights: Rights,
    private readonly clock: Clock,
    private readonly dispatcher: Dispatcher,
    private readonly definitions: Definitions,
    private readonly views: Pick<LiveViews, 'subscribe'>,
    private readonly imports: Imports,
  ) {}

  get heldBytes(): number {
    return this.pendingBytes + (this.waiting?.length ?? 0) * waitingCommandBytes;
  }

  /** Calls back once all that was given so far has taken effect, or has stepped aside to wait for a lock. */
  whenCaughtUp(callback: () => void): void {
    this.inTurn(() => void callback());
  }

  execute(command: unknown, respond: Respond, signal?: AbortSignal): void {
    const { dispatcher } = this;
    if (this.waiting === undefined) this.follow(dispatcher.execute(this, command, respond, signal));
    else if (traitsOf(command)?.overtakes) dispatcher.execute(this, command, respond, signal);
    else this.waiting.push(() => dispatcher.execute(this, command, respond, signal));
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
      // A snapshot may be of a structure that has since been made or replaced, and that the grant does not cover.
      if (message.type === 'snapshot' && !isAuthorized(this.rights, command, this.definitions)) {
        end();
        sink.send(endMessage('forbidden'));
        return;
      }
      if (message.type === 'end') stay();
      sink.send(message);
    });
    const answer = (reply: Reply): void => {
      if (reply.error !== undefined) stay();
      respond(reply);
    };
    const call = { caller: this, command: (command ?? {}) as Command, keyed: undefined, respond: answer };
    this.inTurn(() =>
      this.dispatcher.submit(
        call,
        () => void this.views.subscribe(asCommand(command), this.rights, watchful, answer, joined),
      ),
    );
    return end;
  }

  importItems(request: ImportRequest, chunks: AsyncIterable<ImportChunk>): Promise<Reply> {
    return this.imports.receive(this, request, chunks, this.waiting === undefined, (call, run, reach) =>
      this.inTurn(() => this.dispatcher.submit(call, run, reach)),
    );
  }

  setRights(rights: Rights): void {
    this.rights = rights;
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

  private inTurn(start: () => Pending): void {
    if (this.waiting === undefined) this.follow(start());
    else this.waiting.push(start);
  }

  private follow(effect: Pending): void {
    if (effect === undefined) return;
    this.waiting = [];
    void this.drain(effect, this.waiting);
  }

  private async drain(first: Promise<void>, waiting: (() => Pending)[]): Promise<void> {
    const { clock } = this;
    await first;
    let endMs = clock.elapsedMs() + turnMs;
    while (waiting.length > 0) {
      if (clock.elapsedMs() > endMs) {
        await new Promise<void>((resolve) => clock.defer(resolve));
        endMs = clock.elapsedMs() + turnMs;
      }
      const effect = waiting.shift()?.();
      if (effect !== undefined) await effect;
    }
    this.waiting = undefined;
  }
}
