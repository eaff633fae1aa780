import { waitMsOf } from '../../commands/index.js';
import type { Respond } from '../../engine/backend.js';
import type { EngineSession } from '../../engine/dispatch/session.js';
import { endMessage } from '../../engine/live/messages.js';
import { sendingThrough } from '../../engine/live/sinks.js';
import type { Resources } from '../../engine/resources.js';
import { ManymapError } from '../../protocol/errors.js';
import { type Reply, trueBytes } from '../../protocol/reply.js';
import type { Rights } from '../../protocol/rights.js';
import { Deque } from '../deque.js';
import { commandOf, type Owner, type RequestStream, type ShardRequest, type ShardWork } from '../owner.js';
import type { NodeLease } from './lease.js';
import { changingHands, type Shard } from './shard.js';

export interface LocalOwnerSettings {
  readonly resources: Resources;
  readonly shards: ReadonlyMap<number, Shard>;
  readonly lease: Pick<NodeLease, 'held' | 'confirm'>;
  databaseMs(): number;
  /** Another node believes that a shard is here, so the topology may have changed. */
  onMisrouted(): void;
}

/** This node as an owner. Nothing that an engine says gets past it unless the lease is held at that moment. */
export class LocalOwner implements Owner {
  readonly closed = false;
  /** The streams that have requests without an answer. */
  private readonly busyStreams = new Set<LocalStream>();

  constructor(private readonly settings: LocalOwnerSettings) {}

  /** Answers the requests that wait for the store. Their commits go on waiting, so that no shard need be loaded again. */
  failUnanswered(): void {
    for (const stream of [...this.busyStreams]) stream.failUnanswered();
  }

  openStream(rights: Rights): RequestStream {
    return new LocalStream(this.settings, this.busyStreams, rights);
  }
}

const lapsed: Reply = {
  error: new ManymapError(
    'unavailable',
    "the owner's lease ran out before it could answer; a write may or may not have been stored, so repeat it only with an idempotencyKey",
  ),
};

/**
 * Each request starts once the one before it has taken effect in its engine's memory. That is enough to
 * keep the order across engines, since whoever sees a commit waits for it to be stored.
 */
class LocalStream implements RequestStream {
  private readonly backlog = new Deque<ShardRequest>();
  private readonly sessions = new Map<number, { readonly shard: Shard; readonly session: EngineSession }>();
  /** Set while a request has yet to take effect, and while `advance` runs. */
  private busy = false;
  private readonly unanswered = new Set<Respond>();
  /** Why the last request was declined, which holds for those that follow it. */
  private refusal: string | undefined;
  private closed = false;

  constructor(
    private readonly settings: LocalOwnerSettings,
    private readonly busyStreams: Set<LocalStream>,
    private rights: Rights,
  ) {}

  run(request: ShardRequest): void {
    this.backlog.push(request);
    this.advance();
  }

  setRights(rights: Rights): void {
    this.rights = rights;
    for (const { session } of this.sessions.values()) session.setRights(rights);
  }

  close(): void {
    this.closed = true;
    this.advance();
  }

  failUnanswered(): void {
    for (const answer of [...this.unanswered]) answer(lapsed);
  }

  private advance(): void {
    if (this.busy) return;
    this.busy = true;
    for (
      let request = this.backlog.first;
      request !== undefined && !this.isFull(request);
      request = this.backlog.first
    ) {
      this.backlog.shift();
      const effect = this.start(request);
      if (effect === undefined) continue;
      void effect.then(() => {
        this.busy = false;
        this.advance();
      });
      return;
    }
    this.busy = false;
    if (!this.closed || this.backlog.first !== undefined) return;
    for (const { session } of this.sessions.values()) session.close();
  }

  /** Results that wait for the store are bounded here, since the caller cannot see them. */
  private isFull({ shard }: ShardRequest): boolean {
    const heldBytes = this.unanswered.size === 0 ? 0 : (this.sessions.get(shard)?.session.heldBytes ?? 0);
    return heldBytes >= this.settings.resources.limits.maxQueueBytes;
  }

  /** Returns a promise if the request has not taken effect yet. */
  private start(request: ShardRequest): Promise<void> | undefined {
    const shard = this.settings.shards.get(request.shard);
    this.refusal = (request.follows ? this.refusal : undefined) ?? this.obstacle(request, shard);
    if (this.refusal !== undefined || shard === undefined) {
      request.decline(this.refusal ?? '');
      return undefined;
    }
    const session = this.sessionOn(request.shard, shard);
    if (waitMsOf(commandOf(request.work)) > 0) return this.startWaiting(request, shard, session);
    const answer = (reply: Reply): void => {
      if (!this.unanswered.delete(answer)) return;
      if (this.unanswered.size === 0) this.busyStreams.delete(this);
      this.answerUnderLease(request, reply);
      this.advance();
    };
    if (this.unanswered.add(answer).size === 1) this.busyStreams.add(this);
    this.perform(request.work, shard, session, answer);
    const effect = effectOf(session);
    return effect && shard.during(effect);
  }

  private answerUnderLease(request: ShardRequest, reply: Reply): void {
    const { lease } = this.settings;
    if (lease.held) request.answer(reply);
    else void lease.confirm().then((held) => request.answer(held ? reply : lapsed));
  }

  private obstacle({ deadlineMs }: ShardRequest, shard: Shard | undefined): string | undefined {
    if (!this.settings.lease.held) return "its owner's lease has lapsed";
    if (shard?.state === 'loading') return 'its owner is loading it';
    if (shard?.state === 'serving')
      return this.settings.databaseMs() > deadlineMs ? 'its owner was too busy' : undefined;
    this.settings.onMisrouted();
    return 'it is changing hands';
  }

  private perform(work: ShardWork, shard: Shard, session: EngineSession, answer: Respond): void {
    switch (work.type) {
      case 'execute':
        session.execute(work.command, work.closesCursor ? this.closingCursor(answer) : answer, work.signal);
        break;
      case 'subscribe':
        this.subscribe(work, session, answer);
        break;
      case 'import':
        void shard.during(session.importItems(work.command, work.chunks)).then(answer);
        break;
      case 'backup':
        void shard.during(copyOut(shard, work.write, this.settings)).then(answer);
        break;
    }
  }

  private closingCursor(answer: Respond): Respond {
    const { cursors } = this.settings.resources;
    return (reply) => {
      const found = reply.error === undefined && reply.cursor !== undefined && cursors.find(reply.cursor);
      if (found) cursors.close(found.cursor);
      answer(reply);
    };
  }

  /** A waiter that a clean handover turns away was surely not granted the lock, so it moves with the shard. */
  private startWaiting(
    request: ShardRequest,
    shard: Shard,
    session: EngineSession,
  ): Promise<void> | undefined {
    let answered = false;
    let parked = false;
    this.perform(request.work, shard, session, (reply) => {
      answered = true;
      const turnedAway = parked && reply.error === changingHands;
      if (turnedAway) request.decline('it is changing hands');
      else this.answerUnderLease(request, reply);
    });
    const park = (): undefined => {
      parked = !answered;
      if (parked) request.park();
    };
    return effectOf(session)?.then(park) ?? park();
  }

  private subscribe(
    { command, sink }: ShardWork & { type: 'subscribe' },
    session: EngineSession,
    answer: Respond,
  ): void {
    const { lease } = this.settings;
    let over = false;
    const stop = (): void => {
      over = true;
      queueMicrotask(() => cancel());
    };
    const fenced = sendingThrough(sink, (message) => {
      if (over) return;
      if (!lease.held) stop();
      sink.send(over ? endMessage('unavailable') : message);
    });
    const cancel = session.subscribe(command, fenced, (reply) => {
      if (!lease.held) stop();
      answer(over ? lapsed : reply);
    });
  }

  private sessionOn(number: number, shard: Shard): EngineSession {
    const known = this.sessions.get(number);
    if (known?.shard === shard) return known.session;
    const session = shard.engine.openSession(this.rights);
    this.sessions.set(number, { shard, session });
    return session;
  }
}

/** Undefined if all that the session was given has taken effect; otherwise it resolves once it has. */
function effectOf(session: EngineSession): Promise<void> | undefined {
  let caughtUp = false;
  let resume = (): void => {
    caughtUp = true;
  };
  session.whenCaughtUp(() => resume());
  if (caughtUp) return undefined;
  return new Promise((resolve) => {
    resume = resolve;
  });
}

async function copyOut(
  { engine }: Shard,
  write: (chunk: Uint8Array) => Promise<void>,
  { resources }: LocalOwnerSettings,
): Promise<Reply> {
  try {
    for await (const chunk of engine.backup()) await write(chunk);
    return { result: trueBytes };
  } catch (error) {
    return { error: resources.explain(error) };
  }
}
