import type { FastifyInstance } from 'fastify';
import { invalid } from '../../protocol/errors.js';
import type { Service } from '../service.js';
import { SocketClient } from './socket-client.js';

export function socketRoute(app: FastifyInstance, service: Service): void {
  app.route({
    method: 'GET',
    url: '/v1/ws',
    config: { access: 'socket' },
    preHandler({ principal }, _reply, done) {
      if (principal !== null) service.clients.requireRoom(principal);
      done();
    },
    handler() {
      throw invalid(
        '/v1/ws is a WebSocket; ask for an upgrade, or POST to /v1/commands. A proxy must speak HTTP/1.1, and pass on the Upgrade and Connection headers',
      );
    },
    // The listeners are attached in this same tick, before any message can be lost.
    wsHandler(socket, request) {
      const client = new SocketClient(service, socket, request.raw.socket, request.principal ?? undefined);
      if (service.isStopping) client.stop();
    },
  });
}
