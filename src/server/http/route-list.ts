import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { ManymapError, quote } from '../../protocol/errors.js';

/** An OpenAPI 3.1 operation object. */
export type OpenApiOperation = Readonly<Record<string, unknown>>;

/** An operation, or a function that makes one when the document is first asked for. */
type OperationSource = OpenApiOperation | (() => Promise<OpenApiOperation>);

declare module 'fastify' {
  interface FastifyContextConfig {
    /** Puts the route in /openapi.json. Its path parameters, security and errors are filled in. */
    operation?: OperationSource;
  }
}

export interface ListedRoute {
  readonly method: string;
  /** As Fastify writes it, such as `/v1/structures/:name`, without the prefix of a mount. */
  readonly path: string;
  readonly isOpen: boolean;
  readonly operation: OperationSource | undefined;
}

/** The routes that plugins have declared: what OpenAPI lists, and what tells a 405 from a 404. */
export class RouteList {
  readonly routes: ListedRoute[] = [];
  private readonly prefix: string;

  constructor(app: FastifyInstance) {
    this.prefix = app.prefix.replace(/\/$/, '');
    app.addHook('onRoute', ({ method, url, config }) => {
      if (url.endsWith('*') || Array.isArray(method)) return;
      const path = url.slice(this.prefix.length);
      this.routes.push({ method, path, isOpen: config?.access === 'open', operation: config?.operation });
    });
  }

  /** The error for a request that no route took. `served` are methods known to the caller to serve its path. */
  refusalFor(request: FastifyRequest, reply: FastifyReply, served: readonly string[] = []): ManymapError {
    const [path] = request.url.slice(this.prefix.length).split('?');
    const listed = this.routes.filter((route) => fits(route.path, path)).map(({ method }) => method);
    const allowed = [...new Set([...served, ...listed])].filter((method) => method !== request.method);
    if (allowed.length === 0) {
      return new ManymapError('not_found', `there is no route ${quote(path)}; /openapi.json lists them`);
    }
    reply.header('allow', allowed.join(', '));
    return new ManymapError(
      'wrong_method',
      `${quote(path)} takes ${allowed.join(', ')}, not ${request.method}`,
    );
  }
}

function fits(pattern: string, path: string): boolean {
  const wanted = pattern.split('/');
  const given = path.split('/');
  return (
    wanted.length === given.length && wanted.every((part, at) => part.startsWith(':') || part === given[at])
  );
}
