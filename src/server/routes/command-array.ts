import { PassThrough } from 'node:stream';
import type { FastifyReply } from 'fastify';
import type { Respond } from '../../engine/backend.js';
import { ByteWriter, lengthOf, viewOf } from '../../protocol/bytes.js';
import { retain } from '../../protocol/canonical.js';
import { idOf, type Reply, writeReply } from '../../protocol/reply.js';
import { admit, mayWait, timed } from '../flow/admit.js';
import { gatherBytes } from '../flow/outbox.js';
import { type CommandSource, Pump } from '../flow/pump.js';
import { track } from '../http/answer-call.js';
import { abortingWaits, type CallSession } from '../http/call.js';
import { sendDownload } from '../http/download.js';
import { jsonType, sendJson, whenClosed } from '../http/send.js';
import type { Service } from '../service.js';

/**
 * Answers an array of commands with the array of their replies. A short answer goes in one piece. A long
 * one is streamed, and the commands run only as fast as the client reads.
 */
export class CommandArray implements CommandSource {
  private readonly session: CallSession;
  private readonly pump = new Pump(this);
  private readonly out = new ByteWriter();
  /** Replies that overtook an earlier one, by place. */
  private readonly early = new Map<number, Reply>();
  private readonly waits: boolean;
  private stream: PassThrough | undefined;
  private started = 0;
  private written = 0;
  private inFlight = 0;
  /** In `early`, or handed to the stream and not yet sent. */
  private queuedBytes = 0;
  private isClosed = false;

  constructor(
    private readonly service: Service,
    private readonly reply: FastifyReply,
    private readonly commands: readonly unknown[],
  ) {
    const { principal } = reply.request;
    this.waits = commands.some(mayWait);
    if (this.waits) service.clients.requireRoom(principal);
    const session = service.backend.openSession(principal.rights);
    this.session = this.waits ? abortingWaits(session) : session;
  }

  run(): void {
    const { service, reply, commands } = this;
    whenClosed(reply, () => {
      this.isClosed = true;
      this.session.close();
      this.stream?.destroy();
    });
    if (this.waits) track(service, reply, 'wait');
    this.out.ascii('[');
    if (commands.length === 0) this.end();
    else this.pump.run();
  }

  hasNext(): boolean {
    return this.started < this.commands.length && !this.isClosed;
  }

  hasRoom(): boolean {
    const heldBytes = this.inFlight === 0 ? 0 : this.session.heldBytes;
    return this.queuedBytes + heldBytes < this.service.limits.maxQueueBytes;
  }

  runNext(): void {
    const { metrics, limits } = this.service;
    const place = this.started++;
    const command = this.commands[place];
    const take: Respond = (answer) => this.take(place, answer);
    this.inFlight++;
    const refusal = admit(command, this.reply.request.principal, metrics, limits);
    if (refusal !== undefined) take({ error: refusal });
    else this.session.execute(command, place === 0 && !mayWait(command) ? timed(metrics, take) : take);
  }

  private take(place: number, answer: Reply): void {
    this.inFlight--;
    if (this.isClosed) return;
    if (answer.error !== undefined) this.service.metrics.noteError(answer.error.code);
    if (place === this.written) {
      this.write(answer);
      this.writeEarly();
    } else {
      this.early.set(
        place,
        answer.error === undefined ? { ...answer, result: retain(answer.result) } : answer,
      );
      this.queuedBytes += sizeOf(answer);
    }
    if (this.written === this.commands.length) this.end();
    else this.pump.wake();
  }

  private writeEarly(): void {
    while (this.early.has(this.written)) {
      const answer = this.early.get(this.written) as Reply;
      this.early.delete(this.written);
      this.queuedBytes -= sizeOf(answer);
      this.write(answer);
    }
  }

  private write(answer: Reply): void {
    if (this.written > 0) this.out.ascii(',');
    writeReply(this.out, answer, idOf(this.commands[this.written++]));
    if (this.out.length < gatherBytes) return;
    this.stream ??= this.openStream();
    const piece = viewOf(this.out.finish());
    this.queuedBytes += piece.length;
    this.stream.write(piece, () => {
      this.queuedBytes -= piece.length;
      this.pump.wake();
    });
  }

  private openStream(): PassThrough {
    const { service, reply } = this;
    const stream = new PassThrough();
    if (!this.waits) track(service, reply, 'answer');
    // The stream fails only when the caller has gone.
    sendDownload(service, reply, { 'content-type': jsonType }, stream).catch(() => reply.raw.destroy());
    return stream;
  }

  private end(): void {
    this.out.ascii(']');
    if (this.stream !== undefined) {
      this.stream.end(viewOf(this.out.finish()));
      return;
    }
    if (this.service.isStopping) this.reply.header('connection', 'close');
    sendJson(this.reply, this.out.finish());
  }
}

function sizeOf(answer: Reply): number {
  return answer.error === undefined ? lengthOf(answer.result) : 0;
}
