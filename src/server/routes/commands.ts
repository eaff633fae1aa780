import type { FastifyInstance } from 'fastify';
import { parseCommands } from '../../commands/parse.js';
import { reachOf } from '../../commands/reach.js';
import { invalid } from '../../protocol/errors.js';
import { isJsonObject } from '../../protocol/json.js';
import { checkArrayLength } from '../flow/admit.js';
import { answerCall } from '../http/answer-call.js';
import type { CallRequest, HttpCall } from '../http/call.js';
import { applyGuards, hasGuards } from '../http/guards.js';
import { acceptBodies, bodyOf } from '../http/json-body.js';
import { preconditionsOf } from '../http/preconditions.js';
import type { Service } from '../service.js';
import { CommandArray } from './command-array.js';

export const commandsPath = '/v1/commands';

export function commandsRoute(app: FastifyInstance, service: Service): void {
  acceptBodies(app, service);
  app.post(commandsPath, { config: { access: 'commands' } }, (request, reply) => {
    const call = postedCallOf(request);
    if (Array.isArray(call.command)) {
      checkArrayLength(call.command, service.limits);
      new CommandArray(service, reply, call.command).run();
    } else {
      answerCall(service, reply, call);
    }
  });
}

/** The command in a request's body, with what its headers ask of it; or the array of commands. */
export function postedCallOf(request: CallRequest): HttpCall {
  const command = bodyOf(request, 'a command, or an array of them,', parseCommands);
  const { headers } = request;
  const guardsWrite =
    headers['if-none-match'] !== undefined && (Array.isArray(command) ? command : [command]).some(isWrite);
  if (!hasGuards(headers) && !guardsWrite) return { command };
  if (Array.isArray(command)) {
    throw invalid(
      'If-Match, If-None-Match, Manymap-Lock-Token and Idempotency-Key cannot cover an array; put their fields in its commands, or send a batch or pipeline',
    );
  }
  if (!isJsonObject(command)) return { command };
  applyGuards(command, headers);
  return { command, preconditions: preconditionsOf(headers, guardsWrite) };
}

function isWrite(command: unknown): boolean {
  return reachOf(command).role !== 'read';
}
