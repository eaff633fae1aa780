import { type Server, STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import { ByteWriter, lengthOf, viewOf } from '../../protocol/bytes.js';
import { idOf, type Reply, writeReply } from '../../protocol/reply.js';
import type { Gate } from '../access/gate.js';
import { mayWait } from '../flow/admit.js';
import { DirectWriter } from '../flow/direct-writer.js';
import { type CallRequest, type CallSession, type HttpCall, startCall, statusOf } from '../http/call.js';
import { etagOf } from '../http/etags.js';
import { errorHeaders, jsonType, smallBodyBytes } from '../http/send.js';
import { restCallOf } from '../rest/rest-call.js';
import { restRoot } from '../rest/table.js';
import { commandsPath, postedCallOf } from '../routes/commands.js';
import type { Service } from '../service.js';
import { readPlainRequest } from './plain-request.js';

/** A client that trusts the announced time must not find its connection closing just then. Node allows the same. */
const keepAliveGraceMs = 1000;

/**
 * Answers the commonest requests straight from the socket, in about 60% of the time that Node's request
 * and response streams and Fastify's lifecycle take.
 *
 * A connection starts here, and stays while each thing it sends is one whole, plain, well-formed and
 * authorised request for one command. At the first that is not, nothing has yet been run or written: the
 * bytes are put back, and the connection goes to Node's HTTP server for good. So the lane refuses nothing
 * itself, and a client cannot tell which of the two served it.
 */
export class FastLane {
  readonly connections = new Set<LaneConnection>();
  readonly serveHttp: (socket: Socket) => void;
  /** How long a connection may stay still: before its first request, between requests, and within a response. */
  readonly timeoutsMs: { readonly first: number; readonly idle: number; readonly writing: number };
  private readonly keepAlive: string;
  private date = { second: 0, text: '' };

  /** Takes over the server's own listener for connections, so call it before adding any other. */
  constructor(
    server: Server,
    readonly service: Service,
    readonly gate: Gate,
  ) {
    const [listener] = server.listeners('connection') as ((socket: Socket) => void)[];
    server.off('connection', listener);
    this.serveHttp = listener.bind(server);
    const { keepAliveTimeout: idle } = server;
    const { requestTimeoutMs: writing } = service.limits;
    this.timeoutsMs = { first: Math.min(idle, writing), idle: idle + keepAliveGraceMs, writing };
    this.keepAlive = `Connection: keep-alive\r\nKeep-Alive: timeout=${Math.floor(idle / 1000)}`;
  }

  accept(socket: Socket): void {
    this.connections.add(new LaneConnection(this, socket));
  }

  closeIdle(): void {
    for (const connection of this.connections) connection.closeIfIdle();
  }

  headOf(status: number, answer: Reply, bodyBytes: number): string {
    let head = `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\ncontent-type: ${jsonType}\r\ncache-control: no-store\r\n`;
    if (answer.error !== undefined) {
      for (const [name, value] of Object.entries(errorHeaders(answer.error))) head += `${name}: ${value}\r\n`;
    } else if (answer.revision !== undefined) {
      head += `etag: ${etagOf(answer.revision, this.service.backend.incarnation)}\r\n`;
    }
    if (this.service.settings.allowOrigin.length > 0) head += 'vary: Origin\r\n';
    const connection = this.service.isStopping ? 'Connection: close' : this.keepAlive;
    return `${head}content-length: ${bodyBytes}\r\nDate: ${this.dateText()}\r\n${connection}\r\n\r\n`;
  }

  private dateText(): string {
    const second = Math.floor(Date.now() / 1000);
    if (second !== this.date.second) this.date = { second, text: new Date(second * 1000).toUTCString() };
    return this.date.text;
  }
}

const scratch = new ByteWriter();
const response = Buffer.alloc(smallBodyBytes);

class LaneConnection {
  private state: 'idle' | 'running' | 'writing' = 'idle';
  private session: CallSession | undefined;
  private readonly writer: DirectWriter;
  private readonly listeners = Object.entries({
    data: (chunk: Buffer) => this.receive(chunk),
    drain: () => this.state === 'writing' && this.becomeIdle(),
    timeout: () => this.state !== 'running' && this.socket.destroy(),
    end: () => this.socket.end(),
    error: () => this.socket.destroy(),
    close: () => this.leave(),
  });

  constructor(
    private readonly lane: FastLane,
    private readonly socket: Socket,
  ) {
    this.writer = new DirectWriter(socket);
    for (const [event, listener] of this.listeners) socket.on(event, listener);
    socket.setTimeout(lane.timeoutsMs.first);
  }

  closeIfIdle(): void {
    if (this.state === 'idle' && this.socket.writableLength === 0) this.socket.destroy();
  }

  private receive(chunk: Buffer): void {
    if (this.state !== 'idle') {
      this.socket.pause().unshift(chunk);
      return;
    }
    const { service, gate } = this.lane;
    const request = chunk.length <= service.limits.maxRequestBytes ? readPlainRequest(chunk) : undefined;
    const principal = request && gate.principalFor(request.headers, this.socket);
    const call = request && principal && callOf(request);
    if (principal === undefined || call === undefined) {
      this.handOver(chunk);
      return;
    }
    this.state = 'running';
    this.session = startCall(service, principal, call, (answer, elapsedMs) =>
      this.respond(call, answer, elapsedMs > keepAliveGraceMs / 10),
    );
  }

  private respond(call: HttpCall, answer: Reply, isLate: boolean): void {
    const { socket } = this;
    writeReply(scratch, answer, idOf(call.command));
    const body = scratch.finish();
    this.closeSession();
    if (!socket.writable) return;
    const head = this.lane.headOf(statusOf(call, answer), answer, lengthOf(body));
    if (head.length + lengthOf(body) <= response.length) {
      const headBytes = response.write(head, 'latin1');
      response.set(viewOf(body), headBytes);
      this.writer.write(response, 0, headBytes + lengthOf(body));
    } else {
      socket.cork();
      socket.write(head, 'latin1');
      socket.write(viewOf(body));
      socket.uncork();
    }
    if (socket.writableNeedDrain) {
      this.state = 'writing';
      socket.setTimeout(this.lane.timeoutsMs.writing);
    } else {
      this.becomeIdle(isLate);
    }
  }

  private becomeIdle(isLate = false): void {
    const { idle } = this.lane.timeoutsMs;
    this.state = 'idle';
    // Reading the request restarted the timer, and a direct write does not. So only a late answer must.
    if (this.socket.timeout !== idle || isLate) this.socket.setTimeout(idle);
    if (this.socket.isPaused()) this.socket.resume();
  }

  private handOver(chunk: Buffer): void {
    const { socket } = this;
    this.leave();
    for (const [event, listener] of this.listeners) socket.off(event, listener);
    socket.setTimeout(0).pause().unshift(chunk);
    this.lane.serveHttp(socket);
    socket.resume();
  }

  private leave(): void {
    this.lane.connections.delete(this);
    this.closeSession();
  }

  private closeSession(): void {
    const { session } = this;
    this.session = undefined;
    session?.close();
  }
}

/** The request's command, if it is a lone one with an answer in one piece and no wait. */
function callOf(request: CallRequest): HttpCall | undefined {
  try {
    if (request.url.startsWith(restRoot)) {
      const call = restCallOf(request);
      return call?.watch ? undefined : call;
    }
    if (request.url !== commandsPath || request.method !== 'POST') return undefined;
    const call = postedCallOf(request);
    return Array.isArray(call.command) || mayWait(call.command) ? undefined : call;
  } catch {
    // The route will meet the same fault, and answer it.
    return undefined;
  }
}
