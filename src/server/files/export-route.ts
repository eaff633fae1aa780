import type { ServerResponse } from 'node:http';
import { pipeline } from 'node:stream/promises';
import type { FastifyInstance } from 'fastify';
import { exportOptions, mediaTypes } from '../../formats/options.js';
import { invalid } from '../../protocol/errors.js';
import { track } from '../http/answer-call.js';
import { dropIfStalled, takeOver, whenClosed } from '../http/send.js';
import { restRoot } from '../rest/table.js';
import type { Service } from '../service.js';
import { exportFile } from './export-file.js';
import { exportOperation } from './operations.js';
import { queryOptions } from './query-options.js';

/** An export that fails within this length still gets an ordinary error reply. */
const headLength = 64 * 1024;

export function exportRoute(app: FastifyInstance, service: Service): void {
  const route = { config: { operation: exportOperation(exportOptions) }, exposeHeadRoute: false };
  app.get<{ Params: { name: string } }>(`${restRoot}/:name/export`, route, async (request, reply) => {
    const { limits, backend, log } = service;
    const { name } = request.params;
    const { format = 'jsonl', layout, bom } = queryOptions('export', exportOptions, request);
    if (bom && format.startsWith('json')) throw invalid('bom=true needs format=csv or format=tsv');
    const session = backend.openSession(request.grant.rights);
    whenClosed(reply, () => session.close());
    track(service, reply, 'answer');
    const { revision, text } = await exportFile(session, name, format, layout, limits);
    let head = bom ? '\ufeff' : '';
    let done: boolean | undefined;
    while (!done && head.length < headLength) {
      const next = await text.next();
      done = next.done;
      head += next.value ?? '';
    }
    reply.headers({
      'content-type': `${mediaTypes[format]}; charset=utf-8`,
      'content-disposition': `attachment; filename="${name.replaceAll(':', '_')}.${format}"`,
      'x-content-type-options': 'nosniff',
      etag: `"${revision}"`,
    });
    if (done) return reply.send(head);
    const response = takeOver(reply);
    dropIfStalled(response, limits.requestTimeoutMs);
    response.write(head);
    try {
      await pipeline(text, response, { end: false });
      response.end();
    } catch (error) {
      if (!response.destroyed) log.warn({ err: error, structure: name }, 'an export broke off');
      breakOff(response);
    }
    return reply;
  });
}

/** A chunked body that lacks its last chunk is visibly cut. HTTP/1.0 has no chunks, so there it takes a reset. */
function breakOff(response: ServerResponse): void {
  const { socket } = response;
  if (!response.chunkedEncoding && socket?.remotePort && !('encrypted' in socket)) socket.resetAndDestroy();
  else response.destroy();
}
