import type { Description } from '../../kinds/registry.js';
import type { WireReply } from '../../protocol/events.js';
import { type Json, stringifyJson } from '../../protocol/json.js';
import { callServer, type Remote, readReply } from '../remote.js';

export type CommandFields = Readonly<Record<string, Json | undefined>>;

const pageItems = 5000;

export async function send(remote: Remote, command: CommandFields): Promise<WireReply> {
  return readReply(
    await callServer(remote, { method: 'POST', path: '/v1/commands', body: stringifyJson(command) }),
  );
}

/** Follows an items read to its end, or to `most` items, at one revision. */
export async function* pagesOf(
  remote: Remote,
  command: CommandFields,
  most = Number.POSITIVE_INFINITY,
): AsyncGenerator<WireReply<readonly Json[]>> {
  const limit = Math.min(most, pageItems);
  let cursor: string | undefined;
  let left = most;
  do {
    const reply = await send(remote, { ...command, limit, cursor });
    const items = (reply.result as Json[]).slice(0, left);
    left -= items.length;
    cursor = reply.cursor;
    yield { result: items, revision: reply.revision };
  } while (cursor !== undefined && left > 0);
}

export async function describe(remote: Remote, name: string): Promise<Description> {
  return (await send(remote, { op: 'describe', name })).result as Description;
}

/** The path of a structure's REST route, with `fields` in the query string. */
export function structurePath(name: string, route: string, fields: CommandFields): string {
  const query = new URLSearchParams();
  for (const [field, value] of Object.entries(fields)) {
    if (value !== undefined) query.set(field, typeof value === 'string' ? value : stringifyJson(value));
  }
  return `/v1/structures/${encodeURIComponent(name)}/${route}?${query}`;
}
