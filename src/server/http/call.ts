import type { IncomingHttpHeaders } from 'node:http';
import type { Respond, Session } from '../../engine/backend.js';
import { sameBytes } from '../../protocol/bytes.js';
import { errorStatus } from '../../protocol/errors.js';
import { type Reply, trueBytes } from '../../protocol/reply.js';
import type { Grant } from '../access/grant.js';
import { admit, mayWait } from '../flow/admit.js';
import type { Service } from '../service.js';

/** All of an HTTP request that decides its command. */
export interface CallRequest {
  readonly method: string;
  readonly url: string;
  readonly headers: IncomingHttpHeaders;
  /** A Buffer, if there is a body. */
  readonly body: unknown;
}

/** The one command that a request stands for. */
export interface HttpCall {
  readonly command: unknown;
  /** Takes the place of `session.execute`. */
  readonly execute?: (session: Session, respond: Respond) => void;
  /** Whether a result of `true` means that the request's URL names something new. */
  readonly creates?: boolean;
}

export function statusOf({ creates }: HttpCall, answer: Reply): number {
  if (answer.error !== undefined) return errorStatus[answer.error.code];
  return creates && sameBytes(answer.result, trueBytes) ? 201 : 200;
}

/** Counts, times and runs a call. If it is still unanswered, the caller gets its session, and must close it. */
export function startCall(
  service: Service,
  grant: Grant,
  call: HttpCall,
  respond: Respond,
): Session | undefined {
  const { metrics, limits, backend } = service;
  const { command, execute } = call;
  const startedMs = performance.now();
  let isAnswered = false;
  const finish = (answer: Reply): void => {
    isAnswered = true;
    if (!mayWait(command)) metrics.noteTiming('command', performance.now() - startedMs);
    if (answer.error !== undefined) metrics.noteError(answer.error.code);
    respond(answer);
  };
  const refusal = admit(command, grant, metrics, limits);
  if (refusal !== undefined) {
    finish({ error: refusal });
    return undefined;
  }
  const session = backend.openSession(grant.rights);
  if (execute === undefined) session.execute(command, finish);
  else execute(session, finish);
  if (!isAnswered) return session;
  session.close();
  return undefined;
}
