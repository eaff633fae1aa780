import type { IncomingHttpHeaders } from 'node:http';
import type { FastifyInstance } from 'fastify';
import { ManymapError } from '../../protocol/errors.js';
import { type Json, parseJsonBytes } from '../../protocol/json.js';
import type { Service } from '../service.js';
import type { CallRequest } from './call.js';
import { isGzipped } from './content-encoding.js';
import { announcesBody } from './send.js';

/**
 * Gives the routes of a scope their bodies as bytes, unpacked. Fastify's own parser refuses `__proto__` and
 * `curl -d`, repairs bad UTF-8, and rounds large integers.
 */
export function acceptBodies(app: FastifyInstance, { limits, buffers, unpacker }: Service): void {
  const decode = async (body: Buffer, headers: IncomingHttpHeaders): Promise<Buffer> =>
    isGzipped(headers) ? unpacker.unpack(body) : body;
  app.removeAllContentTypeParsers();
  app.addContentTypeParser(
    '*',
    { parseAs: 'buffer', bodyLimit: limits.maxRequestBytes },
    ({ raw }, body: Buffer, done) => {
      const finish = (bytes: Buffer): void => {
        buffers.endInput(raw.socket);
        done(null, bytes);
      };
      if (body.length === 0 || raw.headers['content-encoding'] === undefined) finish(body);
      else decode(body, raw.headers).then(finish, done);
    },
  );
  app.addHook('preParsing', ({ raw }, _reply, _payload, done) => {
    const { headers } = raw;
    if (announcesBody(raw)) buffers.beginInput(raw.socket);
    // A malformed type would be refused before any parser saw it.
    if (headers['content-type'] !== undefined) headers['content-type'] = undefined;
    done();
  });
}

export function hasBody({ body }: CallRequest): boolean {
  return body !== undefined && (body as Buffer).length > 0;
}

export function bodyOf(
  request: CallRequest,
  expected: string,
  parse: (bytes: Buffer) => Json = parseJsonBytes,
): Json {
  if (!hasBody(request))
    throw new ManymapError('invalid_json', `the body is empty; send ${expected} as JSON`);
  return parse(request.body as Buffer);
}
