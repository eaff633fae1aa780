import type { FastifyInstance } from 'fastify';
import { exportOptions, mediaTypes } from '../../formats/options.js';
import { track } from '../http/answer-call.js';
import { sendDownload } from '../http/download.js';
import { etagOf, revisionsOf } from '../http/etags.js';
import { preconditionFailed, preconditionsOf } from '../http/preconditions.js';
import { whenClosed } from '../http/send.js';
import { restRoot } from '../rest/table.js';
import type { Service } from '../service.js';
import { queryOptions } from './query-options.js';

export function exportRoute(app: FastifyInstance, service: Service): void {
  const operation = async () => (await import('./operations.js')).exportOperation(exportOptions);
  const route = { config: { operation }, exposeHeadRoute: false };
  app.get<{ Params: { name: string } }>(`${restRoot}/:name/export`, route, async (request, reply) => {
    const { limits, backend } = service;
    const { name } = request.params;
    const options = queryOptions('export', exportOptions, request);
    const { format = 'jsonl', gzip } = options;
    const ifMatch = preconditionsOf(request.headers, false)?.ifMatch;
    service.clients.requireRoom(request.principal);
    const session = backend.openSession(request.principal.rights);
    whenClosed(reply, () => session.close());
    track(service, reply, 'answer');
    const { exportFile } = await import('./export-file.js');
    const { revision = 0, body } = await exportFile(session, name, options, limits);
    const { incarnation } = backend;
    if (ifMatch !== undefined && !revisionsOf(ifMatch, incarnation).includes(revision))
      throw preconditionFailed;
    const headers = {
      'content-type': gzip
        ? mediaTypes.gzip
        : `${mediaTypes[format]}${format === 'xlsx' ? '' : '; charset=utf-8'}`,
      'content-disposition': `attachment; filename="${name.replaceAll(':', '_')}.${format}${gzip ? '.gz' : ''}"`,
      'x-content-type-options': 'nosniff',
      etag: etagOf(revision, incarnation),
    };
    await sendDownload(service, reply, headers, body);
    return reply;
  });
}
