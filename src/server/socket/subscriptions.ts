import type { LiveMessage, Respond, Session } from '../../engine/backend.js';
import { endMessage, positionIn } from '../../engine/live/messages.js';
import { sendingThrough } from '../../engine/live/sinks.js';
import type { Bytes } from '../../protocol/bytes.js';
import { invalid, ManymapError } from '../../protocol/errors.js';
import { type JsonObject, stringifyJson } from '../../protocol/json.js';
import { pastLimit } from '../../protocol/limits.js';
import { type CommandId, idOf, maxIdLength, type Reply } from '../../protocol/reply.js';
import type { Rights } from '../../protocol/rights.js';
import type { Service } from '../service.js';
import { type ChangePacker, type Frames, headOf } from './frames.js';

class SocketSubscription {
  private isLive = true;
  private readonly head: Bytes;
  /** Stands for the session's subscription that is listened to. */
  private attempt: { cancel?: () => void } = {};
  /** Until the `subscribe` command has its reply. */
  private respond: Respond | undefined;
  /** Where the client's copy stands; null amid a snapshot, and undefined before any message. */
  private position: string | null | undefined;

  constructor(
    id: CommandId,
    private readonly session: Session,
    private readonly command: JsonObject,
    private readonly packer: ChangePacker | undefined,
    private readonly frames: Frames,
    private readonly onEnd: () => void,
  ) {
    this.head = headOf(id);
  }

  start(respond: Respond): void {
    this.respond = respond;
    this.subscribe(this.command, false);
  }

  /** Has the session check it afresh. If it is still allowed, the client's copy goes on from where it stands. */
  restart(): void {
    const { command, position } = this;
    this.attempt.cancel?.();
    if (position === undefined) {
      this.subscribe(command, false);
      return;
    }
    const { since: _, ...afresh } = command;
    const isWhole = position !== null;
    this.subscribe(isWhole ? { ...afresh, since: positionIn({ position }) } : afresh, isWhole);
  }

  cancel(): void {
    this.end();
    this.attempt.cancel?.();
  }

  /** `resumesUnasked` hides the `progress` that ends a resume, which the client would not expect. */
  private subscribe(command: object, resumesUnasked: boolean): void {
    const { frames } = this;
    const attempt: { cancel?: () => void } = {};
    let hidesProgress = resumesUnasked;
    this.attempt = attempt;
    const sink = sendingThrough(frames, (message) => {
      if (this.attempt !== attempt) return;
      if (!hidesProgress || message.type !== 'progress') this.send(message);
      hidesProgress &&= message.type === 'change';
    });
    attempt.cancel = this.session.subscribe(command, sink, (reply) => {
      if (this.attempt === attempt) this.answer(reply);
    });
  }

  private answer(reply: Reply): void {
    const { respond } = this;
    this.respond = undefined;
    if (reply.error !== undefined && respond === undefined)
      this.send(endMessage(reply.error.code === 'forbidden' ? 'forbidden' : 'unavailable'));
    if (reply.error !== undefined) this.end();
    respond?.(reply);
  }

  private send(message: LiveMessage): void {
    if (!this.isLive) return;
    this.position = message.position ?? null;
    this.frames.addLive(this.head, message, this.packer);
    if (message.type === 'end') this.end();
  }

  private end(): void {
    if (!this.isLive) return;
    this.isLive = false;
    this.onEnd();
  }
}

/** A socket's live subscriptions, by id. An id is taken from its `subscribe` until it fails or ends. */
export class Subscriptions {
  private readonly live = new Map<CommandId, SocketSubscription>();

  constructor(
    private readonly frames: Frames,
    private readonly service: Pick<Service, 'packer' | 'limits' | 'countSubscription'>,
  ) {}

  get size(): number {
    return this.live.size;
  }

  subscribe(session: Session, rights: Rights, command: unknown, respond: Respond): void {
    const { limits } = this.service;
    const id = idOf(command);
    if (id === undefined) {
      throw invalid(
        `subscribe needs the field id: a number, or a string of at most ${maxIdLength} characters`,
      );
    }
    if (this.live.has(id)) {
      throw new ManymapError(
        'conflict',
        `a live subscription on this socket has the id ${stringifyJson(id)}; choose another`,
      );
    }
    if (this.live.size >= limits.maxSocketSubscriptions) {
      const advice = 'unsubscribe from some';
      throw pastLimit('one more subscription', 'maxSocketSubscriptions', limits, advice, 'overloaded');
    }
    const release = this.service.countSubscription(rights, command);
    const fields = command as JsonObject;
    const packer = fields.packed === true ? this.service.packer : undefined;
    const subscription = new SocketSubscription(id, session, fields, packer, this.frames, () => {
      release();
      this.live.delete(id);
    });
    this.live.set(id, subscription);
    subscription.start(respond);
  }

  /** After the session's rights have changed. Those that it no longer allows end as `forbidden`. */
  subscribeAgain(): void {
    for (const subscription of [...this.live.values()]) subscription.restart();
  }

  /** Answers whether it was live. */
  unsubscribe(id: CommandId): boolean {
    const subscription = this.live.get(id);
    subscription?.cancel();
    return subscription !== undefined;
  }

  clear(): void {
    for (const id of this.live.keys()) this.unsubscribe(id);
  }
}
