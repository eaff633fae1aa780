import type { FastifyInstance } from 'fastify';
import type { Gate } from '../access/gate.js';
import { exportRoute } from '../files/export-route.js';
import { importRoute } from '../files/import-route.js';
import { respectUnpackingHooks } from '../http/content-encoding.js';
import { answerFailure } from '../http/errors.js';
import { serialisePipelined } from '../http/pipelining.js';
import { RouteList } from '../http/route-list.js';
import { restApi } from '../rest/rest-routes.js';
import type { Service } from '../service.js';
import { socketRoute } from '../socket/socket-route.js';
import { acceptWebSockets } from '../socket/upgrades.js';
import { backupRoute } from './backup.js';
import { clusterRoute } from './cluster.js';
import { commandsRoute } from './commands.js';
import { consoleRoutes } from './console.js';
import { openApiRoute } from './openapi.js';
import { statusRoutes } from './status.js';

/**
 * Declares routes in a scope of its own, where `request.body` is the unread stream. The gate checks each
 * one by its `config.access`, and a `ManymapError` that it throws becomes the answer.
 */
export type Routes = (app: FastifyInstance, service: Service, routeList: RouteList) => void | Promise<void>;

/** Under /v1. */
const apiRoutes: readonly Routes[] = [commandsRoute, restApi, importRoute, exportRoute, backupRoute];
/** Under /v1, and able to take WebSockets. */
const socketRoutes: readonly Routes[] = [socketRoute, clusterRoute];
/** Outside /v1. */
const siteRoutes: readonly Routes[] = [statusRoutes, openApiRoute, consoleRoutes];

/** Fills a scope with everything that Manymap serves, and touches nothing outside it. */
export function addRoutes(app: FastifyInstance, service: Service, gate: Gate): void {
  const isStandalone = gate.placement === 'standalone';
  const routeList = new RouteList(app);
  const add = (scope: FastifyInstance, list: readonly Routes[]): void => {
    for (const routes of list) scope.register(async (own) => routes(own, service, routeList));
  };
  app.setErrorHandler((failure, _, reply) => answerFailure(service, reply, failure));
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', (_, stream, done) => done(null, stream));
  serialisePipelined(app, service.limits);
  gate.guard(app);
  if (!isStandalone) respectUnpackingHooks(app);

  add(app, apiRoutes);
  // The WebSocket plugin adds hooks to every route in its scope, so it gets a scope without the busy ones.
  app.register(async (scope) => {
    await acceptWebSockets(scope, service);
    add(scope, socketRoutes);
  });
  // The root of an application is its own: /, /healthz and /metrics may well be taken.
  if (isStandalone || app.prefix.length > 1) add(app, siteRoutes);

  app.all(isStandalone ? '/*' : '/v1/*', { config: { access: 'status' } }, (request, reply) => {
    throw routeList.refusalFor(request, reply);
  });
}
