import type { FastifyInstance } from 'fastify';
import { ManymapError } from '../../protocol/errors.js';
import { pastLimit } from '../../protocol/limits.js';
import { isUnrestricted, requireRole } from '../../protocol/rights.js';
import { encodeBackup } from '../../storage/disk/backup-file.js';
import { track } from '../http/answer-call.js';
import { sendDownload } from '../http/download.js';
import type { Service } from '../service.js';

const mediaType = 'application/octet-stream';
const headers = { 'content-type': mediaType, 'content-disposition': 'attachment; filename="manymap.backup"' };

const operation = {
  operationId: 'backup',
  summary: 'Streams a consistent copy of everything, for manymap restore',
  description: 'Needs an admin token that covers every name.',
  tags: ['server'],
  responses: {
    200: {
      description: 'The backup file. If the backup fails midway, the connection is cut.',
      content: { [mediaType]: { schema: { type: 'string', format: 'binary' } } },
    },
  },
};

export function backupRoute(app: FastifyInstance, service: Service): void {
  const { backend, limits } = service;
  let running = 0;

  app.get('/v1/backup', { config: { operation }, exposeHeadRoute: false }, async (request, reply) => {
    const { rights } = request.principal;
    requireRole(rights, 'admin');
    if (!isUnrestricted(rights)) {
      throw new ManymapError(
        'forbidden',
        'a backup holds every structure, so it needs a token for all names',
      );
    }
    if (running >= limits.maxBackups) {
      throw pastLimit('one more backup', 'maxBackups', limits, 'wait for one to end', 'overloaded');
    }

    running++;
    try {
      track(service, reply, 'answer');
      await sendDownload(service, reply, headers, encodeBackup(backend.backup()));
      return reply;
    } finally {
      running--;
    }
  });
}
