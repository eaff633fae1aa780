import type { FastifyReply } from 'fastify';
import { lengthOf } from '../../protocol/bytes.js';
import { idOf, type Reply } from '../../protocol/reply.js';
import type { TrackedClient } from '../clients.js';
import { mayWait } from '../flow/admit.js';
import { gatherBytes } from '../flow/outbox.js';
import type { Service } from '../service.js';
import { type HttpCall, startCall, statusOf } from './call.js';
import { dropIfStalled, sendReply, whenClosed } from './send.js';

/** Answers a request with one command's reply. A caller that hangs up leaves no lock wait or long read behind. */
export function answerCall(service: Service, reply: FastifyReply, call: HttpCall): void {
  let isAnswered = false;
  const respond = (answer: Reply): void => {
    if (isAnswered) return;
    isAnswered = true;
    if (answer.error === undefined && lengthOf(answer.result) >= gatherBytes) {
      dropIfStalled(reply.raw, service.limits.requestTimeoutMs);
    }
    if (service.isStopping) reply.header('connection', 'close');
    sendReply(reply.code(statusOf(call, answer)), answer, service.backend.incarnation, idOf(call.command));
  };
  const waits = mayWait(call.command);
  if (waits) service.clients.requireRoom(reply.request.principal);
  const session = startCall(service, reply.request.principal, call, respond);
  if (session === undefined) return;
  whenClosed(reply, () => session.close());
  if (!waits) return;
  track(service, reply, 'wait', (error) => {
    respond({ error });
    session.close();
  });
}

/** Lists a request among the clients until its response closes, so that a stop or a revocation reaches it. */
export function track(
  { clients }: Service,
  reply: FastifyReply,
  kind: 'wait' | 'answer',
  revoke: TrackedClient['revoke'] = () => void reply.raw.destroy(),
): void {
  const client: TrackedClient = {
    kind,
    principal: reply.request.principal,
    revoke,
    destroy: () => reply.raw.destroy(),
  };
  clients.add(client);
  whenClosed(reply, () => clients.delete(client));
}
