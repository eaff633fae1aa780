import type { IncomingMessage, Server } from 'node:http';
import { performance } from '../../protocol/real-time.js';
import { answerClientError } from '../http/errors.js';
import { announcesBody } from '../http/send.js';
import type { Service } from '../service.js';

/** Less than this in `requestTimeoutMs` is no slow link, but a way to hold a connection. */
const leastProgressBytes = 1024;
const timedOut = Object.assign(new Error('the request stalled'), { code: 'ERR_HTTP_REQUEST_TIMEOUT' });

/** Ends the requests whose bodies have stopped coming. Node's own timeout would also end those that are only slow. */
export class StalledUploads {
  /** How much each one's connection had read when it last made progress. */
  private readonly unfinished = new Map<IncomingMessage, { bytesRead: number; atMs: number }>();

  constructor(
    server: Server,
    private readonly service: Service,
  ) {
    server.on('request', (request) => {
      if (announcesBody(request)) this.noteProgress(request);
    });
  }

  sweep(): void {
    const { service } = this;
    for (const [request, { bytesRead, atMs }] of this.unfinished) {
      const { socket } = request;
      if (request.complete || request.destroyed || socket.destroyed) this.unfinished.delete(request);
      // While we are the ones who do not read, the sender is not to blame.
      else if (socket.bytesRead - bytesRead >= leastProgressBytes || socket.isPaused())
        this.noteProgress(request);
      else if (performance.now() - atMs > service.limits.requestTimeoutMs)
        answerClientError(service, timedOut, socket);
    }
  }

  private noteProgress(request: IncomingMessage): void {
    this.unfinished.set(request, { bytesRead: request.socket.bytesRead, atMs: performance.now() });
  }
}
