import type { IncomingHttpHeaders } from 'node:http';
import type { Respond, Session } from '../../engine/backend.js';
import { sameBytes } from '../../protocol/bytes.js';
import { errorStatus } from '../../protocol/errors.js';
import { performance } from '../../protocol/real-time.js';
import { type Reply, trueBytes } from '../../protocol/reply.js';
import type { Principal } from '../access/principal.js';
import { admit, mayWait } from '../flow/admit.js';
import type { Service } from '../service.js';
import { Conditional, type Preconditions } from './preconditions.js';

/** All of an HTTP request that decides its command. */
export interface CallRequest {
  readonly method: string;
  readonly url: string;
  readonly headers: IncomingHttpHeaders;
  /** A Buffer, if there is a body. */
  readonly body: unknown;
}

export type CallSession = Pick<Session, 'heldBytes' | 'execute' | 'close'>;

/** The one command that a request stands for. */
export interface HttpCall {
  readonly command: unknown;
  /** Takes the place of `session.execute`. */
  readonly execute?: (session: CallSession, command: Record<string, unknown>, respond: Respond) => void;
  readonly preconditions?: Preconditions;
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
  principal: Principal,
  call: HttpCall,
  respond: (answer: Reply, elapsedMs: number) => void,
): CallSession | undefined {
  const { metrics, limits, backend } = service;
  const { command, execute, preconditions } = call;
  const waits = mayWait(command);
  const startedMs = performance.now();
  let isAnswered = false;
  const finish = (answer: Reply): void => {
    isAnswered = true;
    const elapsedMs = performance.now() - startedMs;
    if (!waits) metrics.noteTiming('command', elapsedMs);
    if (answer.error !== undefined) metrics.noteError(answer.error.code);
    respond(answer, elapsedMs);
  };
  const refusal = admit(command, principal, metrics, limits);
  if (refusal !== undefined) {
    finish({ error: refusal });
    return undefined;
  }
  const session = waits
    ? abortingWaits(backend.openSession(principal.rights))
    : backend.openSession(principal.rights);
  const run = (given: Record<string, unknown>, answer: Respond): void =>
    execute === undefined ? session.execute(given, answer) : execute(session, given, answer);
  const fields = command as Record<string, unknown>;
  if (preconditions === undefined) run(fields, finish);
  else new Conditional(session, backend.incarnation, preconditions).execute(fields, run, finish);
  if (!isAnswered) return session;
  session.close();
  return undefined;
}

/** The session of a request whose commands may wait. Closing it takes them out of their queues, wherever those are. */
export function abortingWaits(session: Session): CallSession {
  const waits: AbortController[] = [];
  return {
    get heldBytes() {
      return session.heldBytes;
    },
    execute(command, respond) {
      const wait = mayWait(command) ? new AbortController() : undefined;
      if (wait !== undefined) waits.push(wait);
      session.execute(command, respond, wait?.signal);
    },
    close() {
      for (const wait of waits) wait.abort();
      session.close();
    },
  };
}
