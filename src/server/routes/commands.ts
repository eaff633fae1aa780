import type { FastifyInstance } from 'fastify';
import { invalid } from '../../protocol/errors.js';
import { isJsonObject, type Json } from '../../protocol/json.js';
import { checkArrayLength } from '../flow/admit.js';
import { answerCall } from '../http/answer-call.js';
import type { CallRequest } from '../http/call.js';
import { applyGuards, hasGuards } from '../http/guards.js';
import { acceptBodies, bodyOf } from '../http/json-body.js';
import type { Service } from '../service.js';
import { CommandArray } from './command-array.js';

export const commandsPath = '/v1/commands';

export function commandsRoute(app: FastifyInstance, service: Service): void {
  acceptBodies(app, service);
  app.post(commandsPath, { config: { access: 'commands' } }, (request, reply) => {
    const posted = postedCommands(request);
    if (Array.isArray(posted)) {
      checkArrayLength(posted, service.limits);
      new CommandArray(service, reply, posted).run();
    } else {
      answerCall(service, reply, { command: posted });
    }
  });
}

/** The command in a request's body, with the fields that its headers stand for; or the array of commands. */
export function postedCommands(request: CallRequest): Json {
  const posted = bodyOf(request, 'a command, or an array of them,');
  const { headers } = request;
  if (!hasGuards(headers)) return posted;
  if (Array.isArray(posted)) {
    throw invalid(
      'If-Match, Manymap-Lock-Token and Idempotency-Key cannot cover an array; put their fields in its commands, or send a batch or pipeline',
    );
  }
  if (isJsonObject(posted)) applyGuards(posted, headers);
  return posted;
}
