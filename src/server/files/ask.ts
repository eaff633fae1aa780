import type { Session } from '../../engine/backend.js';
import type { Description } from '../../kinds/registry.js';
import { parseCanonical } from '../../protocol/canonical.js';
import type { ManymapError } from '../../protocol/errors.js';
import type { Success } from '../../protocol/reply.js';

/** Runs a command, and rejects with its error. */
export function ask(session: Pick<Session, 'execute'>, command: object): Promise<Success> {
  return new Promise((resolve, reject) => {
    session.execute(command, (reply) => (reply.error === undefined ? resolve(reply) : reject(reply.error)));
  });
}

export async function describe(session: Session, name: string): Promise<Description> {
  return parseCanonical((await ask(session, { op: 'describe', name })).result) as Description;
}

/** For `catch`: turns `not_found` into undefined. */
export function unlessAbsent(error: ManymapError): undefined {
  if (error.code !== 'not_found') throw error;
}

export function find(session: Session, name: string): Promise<Description | undefined> {
  return describe(session, name).catch(unlessAbsent);
}
