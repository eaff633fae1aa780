import type { Server } from 'node:http';
import type { Socket } from 'node:net';
import { Server as TlsServer } from 'node:tls';
import type { FastifyInstance } from 'fastify';
import { type Limits, pastLimit } from '../../protocol/limits.js';
import { clearInterval, setImmediate, setInterval, setTimeout } from '../../protocol/real-time.js';
import type { Service } from '../service.js';
import type { FastLane } from './fast-lane.js';
import { StalledUploads } from './stalled-uploads.js';

/** Connections past the limit that are kept long enough to be told why. Further ones are just closed. */
const spareConnections = 64;
const spareLifeMs = 2000;
const sweepIntervalMs = 200;

/** Keeps the connections of our own server within the limits on their number and their buffers. */
export class Connections {
  /** Every TCP connection, whether or not it has finished a handshake or been upgraded. */
  private readonly all = new Set<Socket>();
  private readonly admitted = new Set<Socket>();
  private readonly spare = new Set<Socket>();
  private readonly limits: Limits;

  constructor(
    private readonly app: FastifyInstance,
    service: Service,
    private readonly lane: FastLane | undefined,
  ) {
    const { limits, buffers } = service;
    this.limits = limits;
    const uploads = new StalledUploads(app.server, service);
    const sweeper = setInterval(() => {
      buffers.shed(this.admitted);
      // After a pause of our own, bytes that have arrived must be read before anyone is called stalled.
      setImmediate(() => uploads.sweep());
    }, sweepIntervalMs).unref();
    const server: Server = app.server.on('close', () => clearInterval(sweeper));
    server.maxConnections = limits.maxConnections + spareConnections;
    server.on('connection', (socket) => keep(this.all, socket));
    server.on(server instanceof TlsServer ? 'secureConnection' : 'connection', (socket) =>
      this.admit(socket),
    );
    app.addHook('onRequest', (request, reply, done) => {
      if (this.spare.size === 0 || !this.spare.has(request.raw.socket)) {
        done();
        return;
      }
      reply.header('connection', 'close');
      // A busy server must still pass its health checks.
      if (request.routeOptions.config.access === 'open') done();
      else
        done(pastLimit('one more connection', 'maxConnections', limits, 'share connections', 'overloaded'));
    });
  }

  get size(): number {
    return this.all.size;
  }

  closeIdle(): void {
    this.app.server.closeIdleConnections();
    this.lane?.closeIdle();
  }

  destroyAll(): void {
    for (const socket of this.all) socket.destroy();
  }

  private admit(socket: Socket): void {
    if (this.admitted.has(socket) || this.spare.has(socket)) {
      // A refused upgrade has come back, to be served as a plain request.
      this.lane?.serveHttp(socket);
      return;
    }
    if (this.admitted.size < this.limits.maxConnections) {
      keep(this.admitted, socket);
      this.lane?.accept(socket);
      return;
    }
    keep(this.spare, socket);
    this.lane?.serveHttp(socket);
    setTimeout(() => socket.destroy(), spareLifeMs).unref();
  }
}

function keep(sockets: Set<Socket>, socket: Socket): void {
  sockets.add(socket);
  socket.once('close', () => sockets.delete(socket));
}
