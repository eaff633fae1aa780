import type { LiveMessage } from '../../engine/backend.js';
import { type Bytes, bytesOf } from '../../protocol/bytes.js';
import { stringifyJson } from '../../protocol/json.js';
import { type CommandId, type Reply, writeReply } from '../../protocol/reply.js';
import { gatherBytes, Outbox } from '../flow/outbox.js';

const openBracket = 0x5b;
const closeBracket = 0x5d;
const comma = 0x2c;

/** What takes the place of the opening brace in each message of a subscription. */
export function headOf(sub: CommandId): Bytes {
  return bytesOf(`{"sub":${stringifyJson(sub)},`);
}

/** An outbox whose writes are frames: one message alone, or an array of several. */
export class Frames extends Outbox {
  addReply(reply: Reply, id: CommandId | undefined): void {
    this.begin(reply.error === undefined ? reply.result.end - reply.result.start : 0);
    writeReply(this.out, reply, id);
    this.added();
  }

  addLive(head: Bytes, { type, json }: LiveMessage): void {
    this.begin(json.length);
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

  protected override seal(messages: number): Bytes {
    if (messages > 1) {
      this.out.byte(closeBracket);
      return this.out.finish();
    }
    const { buffer, start, end } = this.out.finish();
    return { buffer, start: start + 1, end };
  }

  /** A large message gets a frame to itself, so that no frame is much past the limit on a reply. */
  private begin(sizeBytes: number): void {
    if (sizeBytes >= gatherBytes) this.flush();
    this.out.byte(this.isFresh ? openBracket : comma);
  }
}
