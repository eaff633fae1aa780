import type { FastifyInstance } from 'fastify';
import { ManymapError } from '../../protocol/errors.js';
import { maySeeFigures } from '../../protocol/rights.js';
import type { OpenApiOperation } from '../http/route-list.js';
import { sendError } from '../http/send.js';
import { metricsType } from '../prometheus.js';
import type { Service } from '../service.js';

function operation(operationId: string, summary: string, type: string, schema: object): OpenApiOperation {
  return {
    operationId,
    summary,
    tags: ['server'],
    responses: { 200: { description: summary, content: { [type]: { schema } } } },
  };
}

const affirmed = { type: 'object', properties: { result: { type: 'boolean' } }, required: ['result'] };

export function statusRoutes(app: FastifyInstance, service: Service): void {
  const alive = operation('health', 'The process is alive', 'application/json', affirmed);
  app.get('/healthz', { config: { access: 'open', operation: alive } }, () => ({ result: true }));

  const ready = operation(
    'readiness',
    'The data is loaded and writes are accepted',
    'application/json',
    affirmed,
  );
  app.get('/readyz', { config: { access: 'open', operation: ready } }, (_, reply) => {
    const fault = service.refusal ?? service.backend.fault;
    if (fault === undefined) reply.send({ result: true });
    // Probes expect 503 of a server that is not ready, whatever the cause.
    else sendError(reply, new ManymapError('unavailable', fault.message));
  });

  const figures = operation('metrics', 'Prometheus metrics', 'text/plain', { type: 'string' });
  app.get('/metrics', { config: { access: 'status', operation: figures } }, (request, reply) => {
    const { rights } = request.principal;
    if (rights.isUser) throw new ManymapError('unauthorized', '/metrics takes no JWT; send a listed token');
    if (!maySeeFigures(rights)) throw new ManymapError('forbidden', '/metrics takes no narrowed token');
    reply.type(metricsType).send(service.metrics.text());
  });
}
