import type { FastifyReply } from 'fastify';
import type { LiveMessage, Respond, Session, Sink } from '../../engine/backend.js';
import { viewOf, wholeOf } from '../../protocol/bytes.js';
import type { Position } from '../../protocol/events.js';
import { limitDeclarations } from '../../protocol/limits.js';
import type { Reply } from '../../protocol/reply.js';
import type { Principal } from '../access/principal.js';
import { blindBeats, type TrackedClient } from '../clients.js';
import { admit } from '../flow/admit.js';
import { Outbox } from '../flow/outbox.js';
import { answerFailure } from '../http/errors.js';
import { dropIfStalled, takeOver, whenClosed } from '../http/send.js';
import type { Service } from '../service.js';
import { type Readings, type RestCall, tryReadings } from './rest-call.js';

const streamHeaders = {
  'content-type': 'text/event-stream',
  'cache-control': 'no-cache, no-transform',
  'x-accel-buffering': 'no',
};

/**
 * How long an `EventSource` stays away from a server that stops. It outlasts the stop, during which an
 * application that mounts us may answer 503, and gives a restart behind a plain proxy time to listen again.
 */
const retryAfterStopMs = 5000;

/** Streams the live view of a read as server-sent events. */
export function watch(service: Service, reply: FastifyReply, { command: fields, readings }: RestCall): void {
  const { name, steps, collect, allowAbsent, since, ...view } = fields;
  const { principal, headers } = reply.request;
  const position = positionOf(headers['last-event-id']) ?? since;
  const command = { op: 'subscribe', id: 0, name, view, steps, collect, allowAbsent, since: position };
  const refusal = admit(command, principal, service.metrics, service.limits);
  if (refusal !== undefined) throw refusal;
  service.clients.requireRoom(principal);
  new EventStream(service, reply, principal, position !== undefined).subscribe(command, readings);
}

/** An id that is not one of ours resumes nothing, and so gets a snapshot. */
function positionOf(eventId: unknown): Position | undefined {
  const parts = /^(.{1,128}):(\d{1,15})$/.exec(String(eventId));
  return parts === null ? undefined : { history: parts[1], revision: Number(parts[2]) };
}

class EventStream implements TrackedClient, Sink {
  readonly kind = 'stream';
  private readonly session: Session;
  private readonly outbox: Outbox;
  private state: 'subscribing' | 'streaming' | 'over' = 'subscribing';

  constructor(
    private readonly service: Service,
    private readonly reply: FastifyReply,
    readonly principal: Principal,
    /** Whether the client would resume from an id, were it cut off now. */
    private holdsId: boolean,
  ) {
    this.session = service.backend.openSession(principal.rights);
    this.outbox = new Outbox(service.pacing, (bytes, sent) => {
      reply.raw.write(viewOf(bytes), sent);
      return false;
    });
  }

  subscribe(command: { readonly view: object }, readings: Readings | undefined): void {
    this.service.clients.add(this);
    const release = this.service.countSubscription(this.principal.rights, command);
    whenClosed(this.reply, () => {
      release();
      this.service.clients.delete(this);
      this.finish();
    });
    const begin: Respond = (answer) => this.begin(answer);
    const join = (reading: object, respond: Respond): void =>
      void this.session.subscribe({ ...command, view: { ...command.view, ...reading } }, this, respond);
    if (readings === undefined) join({}, begin);
    else tryReadings(readings, join, begin);
  }

  get queuedBytes(): number {
    return this.outbox.queuedBytes;
  }

  send({ type, json, position }: LiveMessage): void {
    if (this.state !== 'streaming') return;
    const { out } = this.outbox;
    if (position !== undefined) {
      out.utf8(`id: ${position}\n`);
      this.holdsId = true;
    } else if (type === 'snapshot' && this.holdsId) {
      // The client has begun to replace its copy, so the old id no longer describes what it holds.
      out.ascii('id:\n');
      this.holdsId = false;
    }
    if (type === 'end' && this.service.isStopping) out.ascii(`retry: ${retryAfterStopMs}\n`);
    out.ascii('data: ');
    out.bytes(wholeOf(json));
    out.ascii('\n\n');
    this.outbox.added(type === 'change');
    if (type === 'end') this.end();
  }

  whenDrained(callback: () => void): void {
    this.outbox.whenDrained(callback);
  }

  /** A comment keeps proxies from closing a quiet stream, and lets TCP find a dead one. */
  beat(): void {
    if (this.state !== 'streaming' || this.outbox.queuedBytes > 0) return;
    this.outbox.shrink();
    this.outbox.out.ascii(':\n\n');
    this.outbox.added();
  }

  revoke(): void {
    if (this.state === 'streaming') this.end();
    else this.destroy();
  }

  destroy(): void {
    this.finish();
    this.reply.raw.destroy();
  }

  private begin({ error }: Reply): void {
    if (this.state !== 'subscribing') return;
    if (error !== undefined) {
      this.state = 'over';
      answerFailure(this.service, this.reply, error);
      return;
    }
    this.state = 'streaming';
    const response = takeOver(this.reply.headers(streamHeaders));
    response.flushHeaders();
    dropIfStalled(
      response,
      Math.min(blindBeats * this.service.limits.heartbeatMs, limitDeclarations.heartbeatMs.most),
    );
    if (this.reply.request.method === 'HEAD') this.end();
  }

  private end(): void {
    this.state = 'over';
    this.outbox.flush();
    this.reply.raw.end();
  }

  private finish(): void {
    this.state = 'over';
    this.session.close();
  }
}
