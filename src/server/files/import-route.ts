import type { IncomingHttpHeaders } from 'node:http';
import type { Readable } from 'node:stream';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { type Format, type ImportOptions, importOptions } from '../../formats/options.js';
import { options as structureOptions } from '../../kinds/registry.js';
import { bytesOf } from '../../protocol/bytes.js';
import { invalid } from '../../protocol/errors.js';
import { stringifyJson } from '../../protocol/json.js';
import { pastLimit } from '../../protocol/limits.js';
import { requireRoleOn } from '../../protocol/rights.js';
import { track } from '../http/answer-call.js';
import { applyGuards } from '../http/guards.js';
import { Conditional, preconditionFailed, preconditionsOf } from '../http/preconditions.js';
import { sendReply, whenClosed } from '../http/send.js';
import { restRoot } from '../rest/table.js';
import type { Service } from '../service.js';
import { queryOptions } from './query-options.js';
import { Upload } from './upload.js';

/** A structure's options may also stand alone, since JSON is awkward in a URL. */
const importQuery = importOptions.extend(structureOptions.shape);

export function importRoute(app: FastifyInstance, service: Service): void {
  const config = { operation: async () => (await import('./operations.js')).importOperation(importQuery) };
  app.post<{ Params: { name: string } }>(`${restRoot}/:name/import`, { config }, async (request, reply) => {
    const { limits, backend } = service;
    const { principal, params, headers } = request;
    requireRoleOn(principal.rights, 'write', params.name);
    service.clients.requireRoom(principal);
    const options = optionsOf(request);
    if (Number(headers['content-length']) > limits.maxImportBytes) {
      throw pastLimit('the file', 'maxImportBytes', limits, 'split it');
    }
    const preconditions = preconditionsOf(headers, true);
    const upload = new Upload((request.body as Readable | undefined) ?? request.raw, headers, limits);
    const session = backend.openSession(principal.rights);
    whenClosed(reply, () => session.close());
    track(service, reply, 'answer');
    if (preconditions !== undefined) {
      const conditional = new Conditional(session, backend.incarnation, preconditions);
      options.ifRevision = (await conditional.guardFor(params.name, options.ifRevision)).ifRevision;
    }
    const { importFile } = await import('./import-file.js');
    const { result, revision } = await importFile(session, params.name, upload, options, service).catch(
      (error) => {
        throw preconditions && error.code === 'revision_mismatch'
          ? preconditionFailed
          : upload.explain(error);
      },
    );
    sendReply(reply, { result: bytesOf(stringifyJson(result)), revision }, backend.incarnation);
    return reply;
  });
}

function optionsOf(request: FastifyRequest): ImportOptions {
  const fields = Object.entries(queryOptions('import', importQuery, request));
  const alone = fields.filter(([name]) => name in structureOptions.shape);
  const given: ImportOptions = Object.fromEntries(fields.filter((field) => !alone.includes(field)));
  if (alone.length > 0) given.options = { ...given.options, ...Object.fromEntries(alone) };
  applyGuards(given, request.headers, true);
  return { ...declaredBy(request.headers), ...given };
}

/** `application/json` is left to the content, since many clients send JSON Lines, or anything, under it. */
const formatsByType: readonly [RegExp, Format][] = [
  [/^text\/csv\b/i, 'csv'],
  [/^text\/tab-separated-values\b/i, 'tsv'],
  [/^application\/(?:x-)?(?:ndjson|jsonl|jsonlines)\b/i, 'jsonl'],
];

function declaredBy({ 'content-type': type = '' }: IncomingHttpHeaders): ImportOptions {
  if (/^multipart\//i.test(type)) {
    throw invalid('send the file itself as the body, not a form; with curl, use --data-binary @file');
  }
  const charset = /;\s*charset="?([\w-]{1,64})/i.exec(type)?.[1];
  return {
    format: formatsByType.find(([pattern]) => pattern.test(type))?.[1],
    // Clients add UTF-8 without looking at the file, and it is the first guess anyway.
    encoding: /^utf-?8$/i.test(charset ?? '') ? undefined : charset,
  };
}
