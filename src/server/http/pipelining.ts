import type { Socket } from 'node:net';
import type { FastifyInstance } from 'fastify';
import { type Limits, pastLimit } from '../../protocol/limits.js';
import { setImmediate } from '../../protocol/real-time.js';

/**
 * Makes a pipelined request wait until the response before it has been sent. Node would run them all at
 * once, and hold every answer in memory for a client that never reads.
 */
export function serialisePipelined(app: FastifyInstance, limits: Limits): void {
  const waiting = new WeakMap<Socket, number>();
  app.addHook('onRequest', ({ raw: { socket } }, { raw: response }, done) => {
    if (response.socket !== null) {
      done();
      return;
    }
    const count = waiting.get(socket) ?? 0;
    if (count >= limits.maxPipelinedRequests) {
      const what = 'one more pipelined request';
      done(pastLimit(what, 'maxPipelinedRequests', limits, 'read the responses', 'overloaded'));
      return;
    }
    waiting.set(socket, count + 1);
    response.once('socket', () => {
      waiting.set(socket, (waiting.get(socket) ?? 1) - 1);
      setImmediate(() => {
        if (!socket.destroyed) done();
      });
    });
  });
}
