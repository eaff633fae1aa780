import http from 'node:http';
import https from 'node:https';
import Fastify, { type FastifyInstance } from 'fastify';
import type { Limits } from '../../protocol/limits.js';
import { answerClientError, answerFailure } from '../http/errors.js';
import type { Service } from '../service.js';
import { PlainUnlessWebSocket } from '../socket/upgrades.js';
import type { Credentials } from './tls.js';

/** Longer than the 60 seconds for which load balancers commonly keep an idle connection. */
const keepAliveTimeoutMs = 72_000;
const longestHeadersTimeoutMs = 60_000;

/** A Fastify instance for our own server, with no routes yet. */
export function buildApp(service: Service, credentials: Credentials | undefined): FastifyInstance {
  const options = serverOptionsOf(service.limits);
  const app = Fastify({
    // Fastify's logger would cost a child for each request, and would write whole URLs.
    logger: false,
    return503OnClosing: false,
    forceCloseConnections: 'idle',
    schemaController: { compilersFactory: { buildValidator: noSchemas, buildSerializer: noSchemas } },
    routerOptions: { maxParamLength: options.maxHeaderSize },
    serverFactory: (handler) =>
      credentials === undefined
        ? http.createServer(options, handler)
        : https.createServer(
            { ...options, ...credentials, handshakeTimeout: service.limits.authTimeoutMs },
            handler,
          ),
    frameworkErrors: (failure, _, reply) => answerFailure(service, reply, failure),
    clientErrorHandler: (fault, socket) => answerClientError(service, fault, socket),
  });
  if (service.log.isLevelEnabled('debug')) {
    app.addHook('onResponse', ({ method, routeOptions, ip }, { statusCode, elapsedTime }, done) => {
      service.log.debug(
        { method, route: routeOptions.url, ip, status: statusCode, elapsedMs: elapsedTime },
        'request',
      );
      done();
    });
  }
  return app;
}

/** Stands in for Fastify's schema compilers, which take a tenth of the start to load. */
function noSchemas(): never {
  throw new Error('routes take no JSON schemas; commands are checked by their declarations');
}

function serverOptionsOf({ maxKeyBytes, requestTimeoutMs }: Limits): http.ServerOptions {
  return {
    IncomingMessage: PlainUnlessWebSocket,
    // Room for a row and a column of the largest size, with every byte escaped.
    maxHeaderSize: Math.min(6 * maxKeyBytes, 1024 * 1024) + http.maxHeaderSize,
    keepAliveTimeout: keepAliveTimeoutMs,
    // Bodies are watched by `StalledUploads`.
    requestTimeout: 0,
    headersTimeout: Math.min(requestTimeoutMs, longestHeadersTimeoutMs),
    connectionsCheckingInterval: Math.min(Math.ceil(requestTimeoutMs / 4), 5000),
  };
}
