import type { LiveMessage, Respond, Session, Sink } from '../../engine/backend.js';
import type { Bytes } from '../../protocol/bytes.js';
import { invalid, ManymapError } from '../../protocol/errors.js';
import { isJsonObject, stringifyJson } from '../../protocol/json.js';
import { type Limits, pastLimit } from '../../protocol/limits.js';
import { type CommandId, idOf, maxIdLength } from '../../protocol/reply.js';
import { type ChangePacker, type Frames, headOf } from './frames.js';

class SocketSubscription implements Sink {
  isLive = true;
  cancel: (() => void) | undefined;
  private readonly head: Bytes;

  constructor(
    id: CommandId,
    private readonly packer: ChangePacker | undefined,
    private readonly frames: Frames,
    private readonly onEnd: () => void,
  ) {
    this.head = headOf(id);
  }

  get queuedBytes(): number {
    return this.frames.queuedBytes;
  }

  send(message: LiveMessage): void {
    if (!this.isLive) return;
    this.frames.addLive(this.head, message, this.packer);
    if (message.type === 'end') this.end();
  }

  whenDrained(callback: () => void): void {
    this.frames.whenDrained(callback);
  }

  end(): void {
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
    private readonly packer: ChangePacker,
    private readonly limits: Limits,
  ) {}

  get size(): number {
    return this.live.size;
  }

  subscribe(session: Session, command: unknown, respond: Respond): void {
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
    if (this.live.size >= this.limits.maxSocketSubscriptions) {
      const advice = 'unsubscribe from some';
      throw pastLimit('one more subscription', 'maxSocketSubscriptions', this.limits, advice, 'overloaded');
    }
    const packer = isJsonObject(command) && command.packed === true ? this.packer : undefined;
    const subscription = new SocketSubscription(id, packer, this.frames, () => this.live.delete(id));
    this.live.set(id, subscription);
    subscription.cancel = session.subscribe(command, subscription, (reply) => {
      if (reply.error !== undefined) subscription.end();
      respond(reply);
    });
  }

  /** Answers whether it was live. */
  unsubscribe(id: CommandId): boolean {
    const subscription = this.live.get(id);
    subscription?.end();
    subscription?.cancel?.();
    return subscription !== undefined;
  }

  clear(): void {
    for (const id of this.live.keys()) this.unsubscribe(id);
  }
}
