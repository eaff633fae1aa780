import type { IncomingMessage, ServerResponse } from 'node:http';
import { ManymapError, quote } from '../../protocol/errors.js';
import { isLoopback } from './loopback.js';

/**
 * Any web page can send a POST or open a WebSocket to any address, so its Origin is checked here.
 * A listed origin gets the CORS headers that let it read the answer.
 */
export function checkOrigin(
  request: IncomingMessage,
  response: ServerResponse,
  origin: string,
  allowed: readonly string[],
): ManymapError | undefined {
  if (allowed.includes(origin) || allowed.includes('*')) {
    response.setHeader('access-control-allow-origin', origin);
    response.setHeader('access-control-expose-headers', 'ETag, Retry-After, Content-Disposition');
    return undefined;
  }
  if (isOwnOrigin(request, origin)) return undefined;
  return new ManymapError(
    'forbidden',
    `the Origin ${quote(origin)} is not allowed; add it to --allow-origin, or if it is this server behind a proxy, have the proxy pass on the Host header`,
  );
}

/**
 * A proxy in front may end TLS, so a plain connection's own origin has either scheme. One that rewrites
 * Host leaves only the browser's word for it, in a header that no page can set.
 */
function isOwnOrigin({ headers, socket }: IncomingMessage, origin: string): boolean {
  if (headers['sec-fetch-site'] === 'same-origin') return true;
  const host = headers.host?.toLowerCase();
  return origin === `https://${host}` || (origin === `http://${host}` && !('encrypted' in socket));
}

/** A page whose name was pointed at 127.0.0.1 is its own origin; only its Host gives it away. */
export function checkHost(host: string | undefined): ManymapError | undefined {
  if (host === undefined || isLoopback(host)) return undefined;
  return new ManymapError(
    'forbidden',
    `the Host ${quote(host)} is not loopback; use localhost, or give the server a token`,
  );
}

export const preflightHeaders = {
  'access-control-allow-methods': 'GET, HEAD, PUT, POST, DELETE',
  'access-control-allow-headers':
    'Authorization, Content-Type, Content-Encoding, If-Match, If-None-Match, Idempotency-Key, Manymap-Lock-Token, Last-Event-ID, Cache-Control',
  'access-control-max-age': '600',
};
