import type { FastifyInstance } from 'fastify';
import { ManymapError } from '../../protocol/errors.js';
import { type Json, parseJsonBytes } from '../../protocol/json.js';
import type { Limits } from '../../protocol/limits.js';
import type { CallRequest } from './call.js';

/**
 * Gives the routes of a scope their bodies as bytes. Fastify's own parser refuses `__proto__` and
 * `curl -d`, repairs bad UTF-8, and rounds large integers.
 */
export function acceptBodies(app: FastifyInstance, limits: Limits): void {
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', { parseAs: 'buffer', bodyLimit: limits.maxRequestBytes }, (_, body, done) => {
    done(null, body);
  });
  app.addHook('preParsing', ({ raw: { headers } }, _reply, _payload, done) => {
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
