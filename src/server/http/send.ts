import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { FastifyReply } from 'fastify';
import { type Bytes, ByteWriter, textOf, viewOf } from '../../protocol/bytes.js';
import { errorStatus, type ManymapError } from '../../protocol/errors.js';
import { type CommandId, encodeReply, type Reply, writeReply } from '../../protocol/reply.js';
import { UnsupportedEncoding } from './content-encoding.js';
import { etagOf } from './etags.js';

export const jsonType = 'application/json; charset=utf-8';

/** Up to this size a body goes as a string, which Node sends in one piece with the head. */
export const smallBodyBytes = 4096;
const scratch = new ByteWriter();

/** Sends a command's reply, with its status and its `ETag`. */
export function sendReply(reply: FastifyReply, answer: Reply, incarnation: string, id?: CommandId): void {
  if (answer.error !== undefined) {
    sendError(reply, answer.error, id);
    return;
  }
  if (answer.revision !== undefined) reply.header('etag', etagOf(answer.revision, incarnation));
  writeReply(scratch, answer, id);
  sendJson(reply, scratch.finish());
}

export function sendJson(reply: FastifyReply, body: Bytes): void {
  reply.type(jsonType).send(body.end - body.start <= smallBodyBytes ? textOf(body) : viewOf(body));
}

export function errorHeaders({ code }: ManymapError): Record<string, string> {
  if (code === 'unauthorized') return { 'www-authenticate': 'Bearer' };
  return code === 'overloaded' || code === 'unavailable' ? { 'retry-after': '1' } : {};
}

export function sendError(reply: FastifyReply, error: ManymapError, id?: CommandId): void {
  const body = encodeReply({ error }, id);
  reply.code(errorStatus[error.code]).type(jsonType).headers(errorHeaders(error));
  if (error instanceof UnsupportedEncoding) reply.code(415).header('accept-encoding', 'gzip');
  const { raw: request } = reply.request;

  if (!announcesBody(request) || request.complete !== false || request.readableEnded) {
    reply.send(body);
    return;
  }
  // Closing now would reset the connection under a client that is still sending, and it would never
  // read this answer. So the answer goes at once, and ends when the rest of the request is discarded.
  reply.removeHeader('connection').header('content-length', body.length);
  const response = takeOver(reply);
  response.write(body);
  request.unpipe();
  // Without a listener for data, a reader that lets go of the request later would stop the flow.
  request
    .removeAllListeners('readable')
    .on('data', () => {})
    .once('end', () => response.end())
    .resume();
}

export function announcesBody({ headers }: IncomingMessage): boolean {
  return 'transfer-encoding' in headers || Number(headers['content-length']) > 0;
}

/** Sends the head as it stands, and leaves the body to the caller. */
export function takeOver(reply: FastifyReply): ServerResponse {
  reply.hijack();
  return reply.raw.writeHead(reply.statusCode, reply.getHeaders() as OutgoingHttpHeaders);
}

/** Cuts off a client that takes nothing of what it is sent for this long. */
export function dropIfStalled(response: ServerResponse, afterMs: number): void {
  response.setTimeout(afterMs, () => {
    if (response.writableLength > 0) response.destroy();
  });
}

/** Calls back when the response is over or its caller has gone, which may have been during an earlier hook. */
export function whenClosed({ raw }: FastifyReply, callback: () => void): void {
  if (raw.closed) queueMicrotask(callback);
  else raw.on('close', callback);
}
