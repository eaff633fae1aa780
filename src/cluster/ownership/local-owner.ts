import type { EngineSession } from '../../engine/dispatch/session.js';
import { endMessage } from '../../engine/live/messages.js';
import { sendingThrough } from '../../engine/live/sinks.js';
import type { Resources } from '../../engine/resources.js';
import { ManymapError } from '../../protocol/errors.js';
import { type Reply, trueBytes } from '../../protocol/reply.js';
import type { Rights } from '../../protocol/rights.js';
import { Queue } from '../deque.js';
import type { Errand, Lane, Owner, Work } from '../owner.js';
import { waitMsOf } from '../work.js';
import type { Shard } from './shard.js';

export interface HostSettings {
  readonly resources: Resources;
  readonly shards: ReadonlyMap<number, Shard>;
  readonly lease: { readonly held: boolean };
  /** The database's clock. */
  nowMs(): number;
  /** Another node believes that a shard is here, so the roster may have changed. */
  onStray(): void;
}

/** This node as an owner. Nothing that an engine says gets past it unless the lease is held at that moment. */
export class Host implements Owner {
  readonly closed = false;
  private readonly settings: HostSettings;

  constructor(settings: HostSettings) {
    this.settings = settings;
  }

  openLane(rights: Rights): Lane {
    return new HostLane(this.settings, rights);
  }
}

const lapsed: Reply = {
  error: new ManymapError(
    'unavailable',
    "the owner's lease ran out before it could answer; a write may or may not have been stored, so repeat it only with an idempotencyKey",
  ),
};

/**
 * Each errand starts once the one before it has taken effect in its engine's memory. That is enough to
 * keep the order across engines, since whoever sees a commit waits for it to be stored.
 */
class HostLane implements Lane {
  private readonly host: HostSettings;
  private readonly rights: Rights;
  private readonly backlog = new Queue<Errand>();
  private readonly sessions = new Map<number, { readonly shard: Shard; readonly session: EngineSession }>();
  /** Set while an errand has yet to take effect, and while `advance` runs. */
  private busy = false;
  private unanswered = 0;
  /** Why the last errand was bounced, which holds for those that follow it. */
  private refusal: string | undefined;
  private closed = false;

  constructor(host: HostSettings, rights: Rights) {
    this.host = host;
    this.rights = rights;
  }

  run(errand: Errand): void {
    this.backlog.push(errand);
    this.advance();
  }

  close(): void {
    this.closed = true;
    this.advance();
  }

  private advance(): void {
    if (this.busy) return;
    this.busy = true;
    for (
      let errand = this.backlog.first;
      errand !== undefined && !this.isFull(errand);
      errand = this.backlog.first
    ) {
      this.backlog.shift();
      const effect = this.start(errand);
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
  private isFull({ shard }: Errand): boolean {
    const heldBytes = this.unanswered === 0 ? 0 : (this.sessions.get(shard)?.session.heldBytes ?? 0);
    return heldBytes >= this.host.resources.limits.maxQueueBytes;
  }

  /** Returns a promise if the errand has not taken effect yet. */
  private start(errand: Errand): Promise<void> | undefined {
    const shard = this.host.shards.get(errand.shard);
    this.refusal = (errand.follows ? this.refusal : undefined) ?? this.obstacle(errand, shard);
    if (this.refusal !== undefined || shard === undefined) {
      errand.bounce(this.refusal ?? '');
      return undefined;
    }
    const session = this.sessionOn(errand.shard, shard);
    if (waitMsOf(errand.work) > 0) return this.waitForLock(errand, shard, session);
    this.unanswered++;
    const answer = (reply: Reply): void => {
      this.unanswered--;
      errand.answer(this.host.lease.held ? reply : lapsed);
      this.advance();
    };
    this.perform(errand.work, shard, session, answer);
    const effect = effectOf(session);
    return effect && shard.during(effect);
  }

  private obstacle({ deadlineMs }: Errand, shard: Shard | undefined): string | undefined {
    if (!this.host.lease.held) return "its owner's lease has lapsed";
    if (shard?.state === 'loading') return 'its owner is loading it';
    if (shard?.state === 'serving')
      return this.host.nowMs() > deadlineMs ? 'its owner was too busy' : undefined;
    this.host.onStray();
    return 'it is changing hands';
  }

  private perform(work: Work, shard: Shard, session: EngineSession, answer: (reply: Reply) => void): void {
    switch (work.type) {
      case 'execute':
        session.execute(work.command, answer);
        break;
      case 'subscribe':
        this.subscribe(work, session, answer);
        break;
      case 'peek':
        session.execute(work.command, (reply) => {
          const { cursors } = this.host.resources;
          const found = reply.error === undefined && reply.cursor !== undefined && cursors.find(reply.cursor);
          if (found) cursors.close(found.cursor);
          answer(reply);
        });
        break;
      case 'import':
        void shard.during(session.importItems(work.command, work.chunks)).then(answer);
        break;
      case 'backup':
        void shard.during(copyOut(shard, work.write, this.host)).then(answer);
        break;
    }
  }

  /** A waiter that a clean handover turns away was surely not granted the lock, so it moves with the shard. */
  private waitForLock(errand: Errand, shard: Shard, session: EngineSession): Promise<void> | undefined {
    let answered = false;
    let aside = false;
    this.perform(errand.work, shard, session, (reply) => {
      answered = true;
      const turnedAway = aside && reply.error?.code === 'unavailable' && shard.closingCleanly;
      if (turnedAway) errand.bounce('it is changing hands');
      else errand.answer(this.host.lease.held ? reply : lapsed);
    });
    const stepAside = (): undefined => {
      aside = !answered;
      if (aside) errand.stepAside();
    };
    return effectOf(session)?.then(stepAside) ?? stepAside();
  }

  private subscribe(
    { command, sink }: Work & { type: 'subscribe' },
    session: EngineSession,
    answer: (reply: Reply) => void,
  ): void {
    const { lease } = this.host;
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
  { resources }: HostSettings,
): Promise<Reply> {
  try {
    for await (const chunk of engine.backup()) await write(chunk);
    return { result: trueBytes };
  } catch (error) {
    return { error: resources.explain(error) };
  }
}
