import type { FastifyInstance } from 'fastify';
import { ManymapError } from '../../protocol/errors.js';
import { type Json, parseJsonBytes } from '../../protocol/json.js';
import type { Service } from '../service.js';
import type { CallRequest } from './call.js';
import { announcesBody } from './send.js';

/**
 * Gives the routes of a scope their bodies as bytes. Fastify's own parser refuses `__proto__` and
 * `curl -d`, repairs bad UTF-8, and rounds large integers.
 */
export function acceptBodies(app: FastifyInstance, { limits, buffers }: Service): void {
  app.removeAllContentTypeParsers();
  app.addContentTypeParser(
    '*',
    { parseAs: 'buffer', bodyLimit: limits.maxRequestBytes },
    ({ raw }, body, done) => {
      buffers.endInput(raw.socket);
      done(null, body);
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

export function bodyOf(request: CallRequest, expected: string): Json {
  if (!hasBody(request))
    throw new ManymapError('invalid_json', `the body is empty; send ${expected} as JSON`);
  return parseJsonBytes(request.body as Buffer);
}
