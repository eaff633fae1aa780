import type { FastifyInstance } from 'fastify';
import { WebSocketServer } from 'ws';
import type { Cluster } from '../../cluster/cluster.js';
import { linkPath } from '../../cluster/rpc/handshake.js';
import { invalid } from '../../protocol/errors.js';
import type { TrackedClient } from '../clients.js';
import type { Service } from '../service.js';

/** Where the other nodes of a cluster connect. They prove themselves with the cluster's secret, not a token. */
export function clusterRoute(app: FastifyInstance, { settings, backend, clients, metrics }: Service): void {
  if (settings.store === undefined) return;
  metrics.addCluster(() => (backend as Cluster).figures());
  // The clients' WebSockets stop at maxRequestBytes, which a forwarded command with its envelope may pass.
  const links = new WebSocketServer({ noServer: true, clientTracking: false, maxPayload: 0 });
  app.route({
    method: 'GET',
    url: linkPath,
    config: { access: 'open' },
    preHandler(request, reply, done) {
      const welcome = (backend as Cluster).admit(request.headers.authorization ?? '');
      if (!request.ws) {
        done();
        return;
      }
      reply.hijack();
      links.handleUpgrade(request.raw, request.raw.socket, Buffer.alloc(0), (socket) => {
        const client: TrackedClient = {
          kind: 'node',
          principal: undefined,
          revoke() {},
          destroy: () => socket.terminate(),
        };
        clients.add(client);
        socket.once('close', () => clients.delete(client));
        welcome(socket);
      });
    },
    handler() {
      throw invalid(`${linkPath} is a WebSocket`);
    },
  });
}
