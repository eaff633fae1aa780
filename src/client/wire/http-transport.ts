import type { WireError } from '../../protocol/errors.js';
import { isJsonObject, type Json, parseJson } from '../../protocol/json.js';
import { whenAborted } from '../signal.js';
import type { Channel, ChannelEvents, ServerMessage, Transport } from './channel.js';

/** Requests can overtake each other, so they go one at a time, and are large to make up for it. */
export const httpTransport: Transport = { ordered: false, frameCalls: 1000, open };

function open(base: URL, token: string | undefined, events: ChannelEvents): Channel {
  const url = new URL('v1/commands', base);
  const headers: Record<string, string> = token === undefined ? {} : { authorization: `Bearer ${token}` };
  const closing = new AbortController();

  async function post(body: string, ids: readonly (string | number)[]): Promise<readonly ServerMessage[]> {
    // On a shared signal, fetch would leave a listener behind for each request.
    const request = new AbortController();
    const release = whenAborted(closing.signal, () => request.abort());
    try {
      const response = await fetch(url, { method: 'POST', headers, body, signal: request.signal });
      const answer = jsonIn(await response.text());
      if (Array.isArray(answer) && answer.length === ids.length) return answer;
      const error = refusalOf(answer, response.status);
      return ids.map((id) => ({ id, error }));
    } finally {
      release();
    }
  }

  queueMicrotask(events.opened);
  return {
    send(frame, ids) {
      post(frame, ids).then(events.received, (error) => events.lost(error.cause ?? error));
    },
    close: () => closing.abort(),
  };
}

function jsonIn(text: string): Json | undefined {
  try {
    return parseJson(text);
  } catch {
    return undefined;
  }
}

/** Why a wantsReply request was refused. Any other answer is a proxy's, and counts as a lost connection. */
function refusalOf(answer: Json | undefined, status: number): WireError {
  const error = isJsonObject(answer) ? answer.error : undefined;
  if (isJsonObject(error) && typeof error.code === 'string') return error as unknown as WireError;
  if (status === 413) return { code: 'too_large', message: 'a proxy refused the request as too large' };
  throw new Error(`the answer, with HTTP status ${status}, is not from a Manymap server`);
}
