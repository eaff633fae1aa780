import { pipeline } from 'node:stream/promises';
import type { FastifyReply } from 'fastify';
import { messageOf } from '../../protocol/errors.js';
import type { Service } from '../service.js';
import { dropIfStalled, takeOver } from './send.js';
import { Spool } from './spool.js';

/** A body that fails within this length still gets an ordinary error reply. */
const openingBytes = 64 * 1024;

/**
 * Sends a body that is made as it goes, so that a cut one never looks whole. It rejects if the source
 * fails before the head has left, and cuts the connection if it fails later.
 *
 * A chunked body shows a cut by its missing end. HTTP/1.0, which nginx speaks by default, has no chunks, and
 * a killed process closes its sockets as if it had finished. There the body is spooled and sent with its
 * length. One that cannot be spooled is chunked all the same, which nginx and curl understand.
 */
export async function sendDownload(
  { limits, log, spoolRoom }: Service,
  reply: FastifyReply,
  headers: Record<string, string>,
  source: AsyncIterable<Uint8Array | string>,
): Promise<void> {
  const pieces = asBytes(source);
  const spool = new Spool(spoolRoom);
  try {
    const { opening, isWhole } = await openingOf(pieces);
    if (isWhole) {
      reply.headers(headers).send(opening);
      return;
    }
    if (reply.request.raw.httpVersion === '1.0') {
      const hasAll = await spool.fill(pieces, () => !reply.raw.closed);
      if (hasAll) reply.header('content-length', opening.length + spool.sizeBytes);
      else reply.header('transfer-encoding', 'chunked');
    }
    const response = takeOver(reply.headers(headers));
    dropIfStalled(response, limits.requestTimeoutMs);
    await pipeline(joined([opening], spool.read(), pieces), response).catch((error) => {
      response.destroy();
      log.warn({ route: reply.request.routeOptions.url, reason: messageOf(error) }, 'a download broke off');
    });
  } finally {
    await Promise.allSettled([pieces.return(undefined), spool.close()]);
  }
}

async function openingOf(pieces: AsyncIterator<Uint8Array>): Promise<{ opening: Buffer; isWhole: boolean }> {
  const taken: Uint8Array[] = [];
  for (let sizeBytes = 0; sizeBytes < openingBytes; ) {
    const { done, value } = await pieces.next();
    if (done) return { opening: Buffer.concat(taken), isWhole: true };
    taken.push(value);
    sizeBytes += value.length;
  }
  return { opening: Buffer.concat(taken), isWhole: false };
}

async function* asBytes(source: AsyncIterable<Uint8Array | string>): AsyncGenerator<Uint8Array> {
  for await (const piece of source) yield typeof piece === 'string' ? Buffer.from(piece) : piece;
}

async function* joined(
  ...parts: (Iterable<Uint8Array> | AsyncIterable<Uint8Array>)[]
): AsyncGenerator<Uint8Array> {
  for (const part of parts) yield* part;
}
