import { forwardingHeaders } from '../access/forwarding.js';
import type { CallRequest } from '../http/call.js';

/** Longer heads are left to Node, whose limit on them is never below this. */
const longestHeadBytes = 4096;
const requestLine = /(GET|POST|PUT|DELETE) (\/v1\/[!"$-~]*) HTTP\/1\.1\r\n/y;
const headerLine = /([A-Za-z0-9-]+): ((?:[!-~](?:[ -~]*[!-~])?)?)\r\n/y;

/** Headers that change how a request is framed, checked or answered. */
const notPlain = new Set([
  'transfer-encoding',
  'content-encoding',
  'expect',
  'upgrade',
  'origin',
  'proxy-connection',
]);
/** Headers that mean something to a command route. It ignores all others. */
const meaningful = new Set([
  'host',
  'connection',
  'content-length',
  'authorization',
  'if-match',
  'if-none-match',
  'manymap-lock-token',
  'idempotency-key',
  ...forwardingHeaders,
]);

/**
 * Reads a chunk that is exactly one plain HTTP/1.1 request under /v1; anything else gives undefined.
 *
 * This is a filter, not a parser of HTTP: it accepts only a spelling that every parser reads the same
 * way. Lines end in CRLF, are printable ASCII and are never folded or padded. No header that matters comes
 * twice, the connection stays open, and the body is all that follows the head, as `Content-Length` says.
 */
export function readPlainRequest(chunk: Buffer): CallRequest | undefined {
  const head = chunk.toString('latin1', 0, longestHeadBytes);
  requestLine.lastIndex = 0;
  const line = requestLine.exec(head);
  if (line === null) return undefined;
  const headers: Record<string, string | undefined> = {};
  let at = requestLine.lastIndex;
  while (!head.startsWith('\r\n', at)) {
    headerLine.lastIndex = at;
    const header = headerLine.exec(head);
    if (header === null) return undefined;
    at = headerLine.lastIndex;
    const name = header[1].toLowerCase();
    if (notPlain.has(name)) return undefined;
    if (!meaningful.has(name)) continue;
    if (headers[name] !== undefined) return undefined;
    headers[name] = header[2];
  }
  const { host, connection = 'keep-alive', 'content-length': declared = '0' } = headers;
  const [, method, url] = line;
  const bodyBytes = chunk.length - at - 2;
  if (host === undefined || connection.toLowerCase() !== 'keep-alive') return undefined;
  if (declared !== String(bodyBytes) || (method === 'GET' && bodyBytes > 0)) return undefined;
  return { method, url, headers, body: bodyBytes === 0 ? undefined : chunk.subarray(at + 2) };
}
