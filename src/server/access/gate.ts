import type { IncomingHttpHeaders } from 'node:http';
import type { Socket } from 'node:net';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { ManymapError } from '../../protocol/errors.js';
import type { Service } from '../service.js';
import { checkHost, checkOrigin, preflightHeaders } from './browsers.js';
import { signOfProxy } from './forwarding.js';
import { KeptAlive } from './kept-alive.js';
import { isLoopback } from './loopback.js';
import { noToken, type Principal } from './principal.js';

/**
 * Who may use a route:
 * - `data`, the default: a token holder, once the server is ready. The request counts toward the token's rate.
 * - `commands`: the same, but the route counts each command itself.
 * - `socket`: as `commands`, but the token may come later, in an `auth` command.
 * - `status`: a token holder, even while the server starts or stops.
 * - `open`: anyone, at any time.
 */
export type Access = 'data' | 'commands' | 'socket' | 'status' | 'open';

declare module 'fastify' {
  interface FastifyContextConfig {
    access?: Access;
    /** The answer is the same for everyone and changes nothing, so no `Origin` is refused. */
    anyOrigin?: true;
  }
  interface FastifyRequest {
    /** The caller's token. It is null on an `open` route, and on a `socket` that sent none. */
    principal: Principal;
  }
}

/** Where the routes stand, which decides how a server without a token keeps strangers out. */
export type Hosting = 'standalone' | 'mounted';

const bearer = /^bearer +/i;
const notLocal = new ManymapError(
  'forbidden',
  'Manymap has no token, so it serves only this machine; set the token option, or noAuth',
);

/** Decides who gets in, before any body is read. */
export class Gate {
  private readonly checksHost: boolean;
  private readonly checksPeer: boolean;
  private warnsOfProxy: boolean;
  /** An application that mounts us has its own rules for its connections. */
  private readonly keptAlive: KeptAlive | undefined;

  constructor(
    private readonly service: Service,
    readonly placement: Hosting,
  ) {
    const { settings, tokens } = service;
    const tokenless = tokens.anonymous !== undefined;
    this.checksPeer = tokenless && placement === 'mounted' && !settings.noAuth;
    this.checksHost = placement === 'mounted' ? this.checksPeer : tokenless && isLoopback(settings.host);
    this.keptAlive = placement === 'standalone' ? new KeptAlive(service.limits) : undefined;
    this.warnsOfProxy = tokenless && !settings.noAuth;
  }

  /** Gives every route of the scope its check, after the hooks that the scope already has. */
  guard(app: FastifyInstance): void {
    // An application may have a `principal` of its own, which ours hides on our routes only.
    if (!app.hasRequestDecorator('principal')) app.decorateRequest('principal', null as never);
    app.addHook('onRoute', (route) => {
      const access = route.config?.access ?? 'data';
      const check = (request: FastifyRequest, reply: FastifyReply, done: (error?: Error) => void): void => {
        // Any answer may be out of date at once, and caches keep even a 404 unless told not to.
        reply.header('cache-control', 'no-store');
        const refusal = this.checkSource(request, reply, route.config?.anyOrigin);
        if (refusal !== undefined) done(refusal);
        else if (isPreflight(request)) reply.code(204).headers(preflightHeaders).send();
        else this.checkCaller(reply, access, done);
      };
      route.onRequest = [check, ...[route.onRequest ?? []].flat()];
    });
  }

  /** The principal of a request to our own server that has no Origin, if a `commands` route would let it in at once. */
  principalFor(headers: IncomingHttpHeaders, socket: Socket): Principal | undefined {
    const { host, authorization } = headers;
    if (this.service.refusal !== undefined || (this.checksHost && checkHost(host) !== undefined))
      return undefined;
    if (this.warnsOfProxy) this.warnIfForwarded(headers, '1.1');
    const principal = this.identify(tokenIn(authorization));
    return principal && this.keptAlive?.claim(socket, principal.rights) ? principal : undefined;
  }

  private checkSource(
    { raw }: FastifyRequest,
    reply: FastifyReply,
    anyOrigin = false,
  ): ManymapError | undefined {
    if (this.checksPeer && !isLoopback(raw.socket.remoteAddress ?? 'localhost')) return notLocal;
    const { allowOrigin } = this.service.settings;
    const { origin } = raw.headers;
    if (allowOrigin.length > 0) reply.raw.setHeader('vary', 'Origin');
    const refusal = this.checksHost ? checkHost(raw.headers.host) : undefined;
    if (refusal !== undefined) return refusal;
    if (this.warnsOfProxy) this.warnIfForwarded(raw.headers, raw.httpVersion);
    return origin === undefined || anyOrigin ? undefined : checkOrigin(raw, reply.raw, origin, allowOrigin);
  }

  /** A proxy on this machine that rewrites Host passes every check that a server without a token can make. */
  private warnIfForwarded(headers: IncomingHttpHeaders, httpVersion: string): void {
    const sign = signOfProxy(headers, httpVersion);
    if (sign === undefined) return;
    this.warnsOfProxy = false;
    this.service.log.warn(
      { sign },
      'a request seems to have been forwarded by a proxy, and there is no token, so anyone who can reach the proxy can read and change all data; set --token, or --no-auth if the proxy does the checking',
    );
  }

  /** Only a signed token that is new to the server has to be waited for. */
  private checkCaller(reply: FastifyReply, access: Access, done: (error?: Error) => void): void {
    const { request } = reply;
    const { tokens } = this.service;
    const { authorization } = request.raw.headers;
    const token = tokenIn(authorization);
    const known = access === 'open' ? undefined : this.identify(token);
    request.principal = null as never;
    if (access === 'open') done();
    else if (known !== undefined) done(this.letIn(reply, access, known));
    else if (token !== undefined)
      tokens.verify(token).then((verified) => done(this.letIn(reply, access, verified)), done);
    else done(access === 'socket' && authorization === undefined ? this.service.refusal : noToken);
  }

  private letIn(reply: FastifyReply, access: Access, principal: Principal): ManymapError | undefined {
    const { request } = reply;
    request.principal = principal;
    if (access !== 'socket' && this.keptAlive?.claim(request.raw.socket, principal.rights) === false)
      reply.header('connection', 'close');
    if (access === 'status') return undefined;
    return this.service.refusal ?? (access === 'data' ? principal.charge(1) : undefined);
  }

  private identify(token: string | undefined): Principal | undefined {
    const { tokens } = this.service;
    return token === undefined ? tokens.anonymous : tokens.find(token);
  }
}

function tokenIn(authorization = ''): string | undefined {
  const scheme = bearer.exec(authorization);
  return scheme === null ? undefined : authorization.slice(scheme[0].length);
}

function isPreflight({ raw: { method, headers } }: FastifyRequest): boolean {
  return method === 'OPTIONS' && 'origin' in headers && 'access-control-request-method' in headers;
}
