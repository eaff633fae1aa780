import type { Work } from '../../collections/work.js';
import { ByteWriter, lengthOf } from '../../protocol/bytes.js';
import { parseCanonical } from '../../protocol/canonical.js';
import { ManymapError } from '../../protocol/errors.js';
import type { WireReply } from '../../protocol/events.js';
import type { Json, JsonObject } from '../../protocol/json.js';
import { pastLimit } from '../../protocol/limits.js';
import { type Failure, idOf, type Reply, type Success, successOf, writeReply } from '../../protocol/reply.js';
import { LongRead, type ReadResult } from '../read/long-read.js';
import type { Resources } from '../resources.js';
import { replyToEach } from './each.js';

/** A pipeline's replies may together be this many times the limit for one. */
const replyLimits = 4;
const scratch = new ByteWriter();

/** The replies of one pipeline as they gather, within the limits on their size. */
export class PipelineReplies {
  /** What is to be remembered: a reply for each write. */
  readonly remembered: Reply[] = [];
  /** The size of the results so far. */
  heldBytes = 0;
  private readonly all: (Reply | LongRead)[] = [];
  private readonly writes: Json[] = [];
  private writtenBytes = 0;

  /** `requireRoom` throws if the writes' replies are to be remembered, and this many bytes would not fit. */
  constructor(
    private readonly commands: readonly Json[],
    private readonly resources: Pick<Resources, 'limits' | 'explain'>,
    private readonly requireRoom: (bytes: number) => void,
  ) {}

  get remembersAll(): boolean {
    return this.all.every((reply, at) => reply === this.remembered[at]);
  }

  /** Adds the next command's reply. */
  add(reply: Reply | LongRead, remembered: Reply | undefined): void {
    if (remembered !== undefined) {
      this.remembered.push(remembered);
      this.writes.push(this.commands[this.all.length]);
    }
    this.all.push(reply);
  }

  /** Throws if a write's reply of this size is too large to give, or to remember. */
  countWrite(sizeBytes: number): void {
    // A small result is never refused for the large ones before it.
    if (sizeBytes > 256) this.requireRoom(this.writtenBytes + sizeBytes);
    this.count(sizeBytes);
    this.writtenBytes += sizeBytes;
  }

  count(sizeBytes: number): void {
    if (this.heldBytes + sizeBytes > this.resources.limits.maxReplyBytes * replyLimits) {
      const what = `the size of the pipeline's replies, over ${replyLimits},`;
      throw pastLimit(what, 'maxReplyBytes', this.resources.limits, 'send this command alone');
    }
    this.heldBytes += sizeBytes;
  }

  /** `unfinished` is the reply so far to a write with `each`. */
  ofWrites(unfinished: Success | undefined): Success {
    return listOf(
      unfinished ? [...this.remembered, { ...unfinished, cursor: 'unfinished' }] : this.remembered,
      this.writes,
    );
  }

  /** The pipeline's reply, which is long work if any of its reads is. */
  whole(): ReadResult {
    if (!this.all.some((reply) => reply instanceof LongRead))
      return listOf(this.all as Reply[], this.commands);
    return new LongRead(this.finishReads(), () => this.release());
  }

  /** Fails every command that is not done. `eachReplies` are those made so far of the next one, if it has `each`. */
  abandon(failure: Failure, eachReplies: readonly Reply[] | undefined): void {
    const { all, commands } = this;
    this.release();
    const items = eachReplies && ((commands[all.length] as JsonObject).each as Json[]);
    if (items !== undefined) all.push(replyToEach(items.map((_, at) => eachReplies?.[at] ?? failure)));
    for (const at of commands.keys())
      if (all[at] === undefined || all[at] instanceof LongRead) all[at] = failure;
  }

  private release(): void {
    for (const reply of this.all) if (reply instanceof LongRead) reply.release();
  }

  private *finishReads(): Work<Success> {
    for (const [at, read] of this.all.entries()) {
      if (!(read instanceof LongRead)) continue;
      try {
        const reply = yield* read.work;
        this.count(lengthOf(reply.result));
        this.all[at] = reply;
      } catch (error) {
        this.all[at] = { error: this.resources.explain(error) };
      }
      read.release();
    }
    return listOf(this.all as Reply[], this.commands);
  }
}

function listOf(replies: readonly Reply[], commands: readonly Json[]): Success {
  scratch.ascii('[');
  for (let at = 0; at < replies.length; at++) {
    if (at > 0) scratch.ascii(',');
    writeReply(scratch, replies[at], idOf(commands[at]));
  }
  scratch.ascii(']');
  return { result: scratch.finish() };
}

/** No write's reply has a cursor, so one can mark the remembered reply of an `each` that had more to do. */
export function isUnfinished(reply: Reply): reply is Success {
  return reply.error === undefined && reply.cursor !== undefined;
}

/** The inverse of `ofWrites`. */
export function recalledReplies({ result }: Success): Reply[] {
  return (parseCanonical(result) as object as WireReply[]).map((wire) =>
    wire.error === undefined
      ? successOf(wire)
      : { error: new ManymapError(wire.error.code, wire.error.message) },
  );
}
