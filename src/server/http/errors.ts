import { STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import type { FastifyError, FastifyReply, FastifyRequest } from 'fastify';
import { errorStatus, invalid, ManymapError } from '../../protocol/errors.js';
import { type Limits, pastLimit } from '../../protocol/limits.js';
import { encodeReply } from '../../protocol/reply.js';
import { asManymapError } from '../failures.js';
import type { Service } from '../service.js';
import { jsonType, sendError } from './send.js';

export const badEscape = invalid(
  'the URL has a % that does not begin an escape of UTF-8; write a plain % as %25',
);

/** Gives every failure of a route, or of Fastify before it, the protocol's shape. */
export function answerFailure(service: Service, reply: FastifyReply, failure: unknown): void {
  const error = translate(failure as FastifyError, service.limits) ?? asManymapError(failure, service.log);
  service.metrics.noteError(error.code);
  service.buffers.endInput(reply.request.raw.socket);
  if (service.isStopping) reply.header('connection', 'close');
  reply.header('cache-control', 'no-store');
  if (isPassing(error) && isEventSource(reply.request)) askToReconnect(reply, error);
  else sendError(reply, error);
}

function isPassing({ code }: ManymapError): boolean {
  return code === 'unavailable' || code === 'overloaded';
}

function isEventSource({ method, url, headers }: FastifyRequest): boolean {
  return (
    method === 'GET' && /^text\/event-stream\b/.test(headers.accept ?? '') && /[?&]watch=true(&|$)/.test(url)
  );
}

/** A browser's `EventSource` gives up for good at any status but 200, and comes back after a stream that ends. */
function askToReconnect(reply: FastifyReply, error: ManymapError): void {
  reply
    .code(200)
    .type('text/event-stream')
    .send(`: ${JSON.stringify(error)}\nretry: 1000\n\n`);
}

function translate(error: FastifyError | undefined, limits: Limits): ManymapError | undefined {
  if (error?.code === 'FST_ERR_CTP_BODY_TOO_LARGE')
    return pastLimit('the request body', 'maxRequestBytes', limits);
  if (error?.code === 'FST_ERR_BAD_URL') return badEscape;
  const status = error?.statusCode ?? 500;
  // Hooks of an application that mounts us may refuse a request too.
  if (status === 401) return new ManymapError('unauthorized', String(error?.message));
  if (status === 403) return new ManymapError('forbidden', String(error?.message));
  if (status === 429) return new ManymapError('overloaded', String(error?.message));
  return status < 500 ? invalid(`the request cannot be read: ${error?.message}`) : undefined;
}

/** Answers bytes that never became a request. */
export function answerClientError(
  { limits }: Service,
  fault: Error & { code?: string },
  socket: Socket,
): void {
  const inProgress = (socket as { _httpMessage?: { headersSent: boolean } })._httpMessage;
  if (socket.writable && !inProgress?.headersSent) {
    const error = describeClientError(fault, limits);
    const status = errorStatus[error.code];
    const body = encodeReply({ error });
    const head = `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\nContent-Type: ${jsonType}`;
    socket.write(`${head}\r\nContent-Length: ${body.length}\r\n\r\n${body}`);
  }
  socket.destroy();
}

function describeClientError({ code, message }: Error & { code?: string }, limits: Limits): ManymapError {
  if (code === 'ERR_HTTP_REQUEST_TIMEOUT') {
    return pastLimit('the wait for more of this request', 'requestTimeoutMs', limits, 'send it faster');
  }
  if (code === 'HPE_HEADER_OVERFLOW') {
    return pastLimit('the size of the URL and headers', 'maxKeyBytes', limits, 'use POST /v1/commands');
  }
  return invalid(`the request is not valid HTTP: ${message}`);
}
