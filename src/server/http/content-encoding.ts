import type { IncomingHttpHeaders } from 'node:http';
import { promisify } from 'node:util';
import { gunzip } from 'node:zlib';
import type { FastifyInstance, preParsingHookHandler } from 'fastify';
import { invalid, ManymapError, messageOf, quote } from '../../protocol/errors.js';
import { type Limits, pastLimit } from '../../protocol/limits.js';
import { Mutex } from '../../storage/disk/mutex.js';

/** It is answered with 415, a status that only HTTP needs and so no error code has. */
export class UnsupportedEncoding extends ManymapError {
  constructor(given: string) {
    super('invalid_argument', `the Content-Encoding ${quote(given)} is not supported; send gzip, or none`);
  }
}

/** Whether a request's body is packed with gzip. Any other coding is refused. */
export function isGzipped({ 'content-encoding': given }: IncomingHttpHeaders): boolean {
  if (given === undefined) return false;
  const codings = given.split(',').map((coding) => coding.trim().toLowerCase());
  const applied = codings.filter((coding) => coding !== '' && coding !== 'identity').join();
  if (applied === 'gzip' || applied === 'x-gzip') return true;
  if (applied === '') return false;
  throw new UnsupportedEncoding(given);
}

export function brokenGzip(cause: unknown): ManymapError {
  return invalid(`the body is not the gzip that its Content-Encoding says: ${messageOf(cause)}`);
}

/** An application that mounts us may unpack bodies in a hook of its own. They must not be unpacked again. */
export function respectUnpackingHooks(app: FastifyInstance): void {
  const forgetCoding: preParsingHookHandler = ({ raw }, _reply, payload, done) => {
    // Fastify asks such a hook to put this count on the stream that it returns.
    if (payload !== raw && 'receivedEncodedLength' in payload) raw.headers['content-encoding'] = undefined;
    done();
  };
  app.addHook('onRoute', (route) => {
    route.preParsing = [...[route.preParsing ?? []].flat(), forgetCoding];
  });
}

/** Unpacks whole bodies one at a time, since a few kilobytes from each of many connections could each become the limit. */
export class Unpacker {
  private readonly mutex = new Mutex();

  constructor(private readonly limits: Limits) {}

  unpack(packed: Buffer): Promise<Buffer> {
    const { limits } = this;
    return this.mutex
      .run(() => promisify(gunzip)(packed, { maxOutputLength: limits.maxRequestBytes, chunkSize: 64 * 1024 }))
      .catch((error: NodeJS.ErrnoException) => {
        if (error.code !== 'ERR_BUFFER_TOO_LARGE') throw brokenGzip(error);
        throw pastLimit('the unpacked request body', 'maxRequestBytes', limits);
      });
  }
}
