import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { answerCall } from '../http/answer-call.js';
import { acceptBodies } from '../http/json-body.js';
import type { RouteList } from '../http/route-list.js';
import type { Service } from '../service.js';
import { watch } from './event-stream.js';
import { restCallOf, restMethodsOf } from './rest-call.js';
import { restRoot } from './table.js';

/**
 * Serves the REST table. Its paths stand under one wildcard, because a router's parameters have a
 * length limit that is not ours to set in an application that mounts us.
 */
export function restApi(app: FastifyInstance, service: Service, routeList: RouteList): void {
  function handler(request: FastifyRequest, reply: FastifyReply): void {
    const call = restCallOf(request);
    if (call === undefined) throw routeList.refusalFor(request, reply, restMethodsOf(request.url));
    if (call.watch) watch(service, reply, call);
    else answerCall(service, reply, call);
  }

  acceptBodies(app, service);
  app.all(restRoot, { config: { access: 'commands' } }, handler);
  app.all(`${restRoot}/*`, { config: { access: 'commands' } }, handler);
}
