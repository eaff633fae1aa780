import type { LiveMessage } from '../../engine/backend.js';
import { changesIn, positionIn } from '../../engine/live/messages.js';
import { type Bytes, bytesOf } from '../../protocol/bytes.js';
import { stringifyJson } from '../../protocol/json.js';
import { type CommandId, type Reply, writeReply } from '../../protocol/reply.js';
import { gatherBytes, Outbox } from '../flow/outbox.js';

const openBracket = 0x5b;
const closeBracket = 0x5d;
const comma = 0x2c;
const moreStart = ',"more":[';
const moreEnd = Buffer.from(']}');

/** What takes the place of the opening brace in each message of a subscription. */
export function headOf(sub: CommandId): Bytes {
  return bytesOf(`{"sub":${stringifyJson(sub)},`);
}

/** Gives a change as it stands at the end of `more`. It is made once for all the subscribers who get it in a row. */
export class ChangePacker {
  private message: LiveMessage | undefined;
  private packed = Buffer.alloc(0);

  pack(message: LiveMessage): Buffer {
    if (this.message === message) return this.packed;
    const revision = Buffer.from(`${positionIn(message).revision},`);
    this.message = message;
    this.packed = Buffer.concat([revision, changesIn(message), moreEnd]);
    return this.packed;
  }
}

/** An outbox whose writes are frames: one message alone, or an array of several. */
export class Frames extends Outbox {
  /** The head of the last message gathered, if that is a change which more may join. */
  private joinable: Bytes | undefined = undefined;
  private hasMore = false;
  private isArray = false;

  addReply(reply: Reply, id: CommandId | undefined): void {
    this.begin(reply.error === undefined ? reply.result.end - reply.result.start : 0);
    writeReply(this.out, reply, id);
    this.added();
  }

  /** With a packer, the changes of one subscription that follow each other join in one message. */
  addLive(head: Bytes, message: LiveMessage, packer: ChangePacker | undefined): void {
    const { type, json } = message;
    if (packer !== undefined && type === 'change' && this.joinable === head && json.length < gatherBytes) {
      this.join(packer.pack(message));
      return;
    }
    this.begin(json.length);
    if (type === 'change') this.joinable = head;
    const { out } = this;
    out.bytes(head);
    // The shared bytes are copied whole, which needs no view of them; the head's comma replaces their brace.
    out.truncate(out.length - 1);
    out.reserve(json.length);
    out.buffer.set(json, out.end);
    out.buffer[out.end] = comma;
    out.end += json.length;
    this.added(type === 'change');
  }

  /** Says that the client's frame is arriving. Anything else that is on its way to it says as much. */
  addAlive(): void {
    if (this.queuedBytes > 0) return;
    this.begin(0);
    this.out.ascii('{"type":"alive"}');
    this.added();
  }

  protected override seal(): Bytes {
    this.joinable = undefined;
    if (this.isArray) {
      this.out.byte(closeBracket);
      return this.out.finish();
    }
    const { buffer, start, end } = this.out.finish();
    return { buffer, start: start + 1, end };
  }

  /** A large message gets a frame to itself, so that no frame is much past the limit on a reply. */
  private begin(sizeBytes: number): void {
    if (sizeBytes >= gatherBytes) this.flush();
    this.isArray = !this.isFresh;
    this.out.byte(this.isArray ? comma : openBracket);
    this.joinable = undefined;
    this.hasMore = false;
  }

  /** Opens the last message again, to add a commit to it. */
  private join(commit: Buffer): void {
    const { out } = this;
    out.truncate(out.length - (this.hasMore ? moreEnd.length : 1));
    out.ascii(this.hasMore ? ',' : moreStart);
    out.reserve(commit.length);
    out.buffer.set(commit, out.end);
    out.end += commit.length;
    this.hasMore = true;
    this.added(true);
  }
}
