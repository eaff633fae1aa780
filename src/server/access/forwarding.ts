import type { IncomingHttpHeaders } from 'node:http';

/** The headers that proxies add to what they pass on. */
export const forwardingHeaders = [
  'forwarded',
  'via',
  'x-forwarded-for',
  'x-forwarded-host',
  'x-forwarded-proto',
  'x-real-ip',
] as const;

/** What suggests that a request came through a proxy. Left to its defaults, nginx adds no header but speaks HTTP/1.0. */
export function signOfProxy(headers: IncomingHttpHeaders, httpVersion: string): string | undefined {
  return httpVersion === '1.0' ? 'HTTP/1.0' : forwardingHeaders.find((name) => headers[name] !== undefined);
}
