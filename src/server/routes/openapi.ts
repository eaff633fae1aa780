import type { FastifyInstance } from 'fastify';
import type { RouteList } from '../http/route-list.js';
import { jsonType } from '../http/send.js';
import type { Service } from '../service.js';

export function openApiRoute(app: FastifyInstance, _service: Service, routeList: RouteList): void {
  let text: string | undefined;
  app.get('/openapi.json', { config: { access: 'status' } }, async (_, reply) => {
    const { documentOf } = await import('../openapi/document.js');
    text ??= JSON.stringify(await documentOf(routeList.routes));
    return reply.type(jsonType).send(text);
  });
}
