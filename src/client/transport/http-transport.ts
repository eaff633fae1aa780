import type { WireError } from '../../protocol/errors.js';
import { isJsonObject, type Json, parseJson } from '../../protocol/json.js';
import type { Channel, ChannelEvents, ServerMessage, Transport } from './channel.js';

/** Requests can overtake each other, so they go one at a time, and are large to make up for it. */
export const httpTransport: Transport = { ordered: false, frameCalls: 1000, open };

/** A reply of up to this size is read in one step, which is faster than counting its bytes as they come. */
const smallReplyBytes = 4096;

function open(base: URL, events: ChannelEvents): Channel {
  const url = new URL('v1/commands', base);
  const headers: Record<string, string> = {};
  const posts = new Set<AbortController>();
  /** By the id of their first command. */
  const postsById = new Map<string | number, AbortController>();
  let bytesReceived = 0;

  async function textOf(response: Response): Promise<string> {
    const lengthBytes = Number(response.headers.get('content-length') ?? Number.POSITIVE_INFINITY);
    if (lengthBytes <= smallReplyBytes || !response.body) return response.text();
    const reader = response.body.getReader();
    const decoder = new TextDecoder();
    let text = '';
    for (let piece = await reader.read(); !piece.done; piece = await reader.read()) {
      bytesReceived += piece.value.length;
      text += decoder.decode(piece.value, { stream: true });
    }
    return text;
  }

  async function post(body: string, ids: readonly (string | number)[]): Promise<readonly ServerMessage[]> {
    const request = new AbortController();
    posts.add(request);
    postsById.set(ids[0], request);
    try {
      const response = await fetch(url, { method: 'POST', headers, body, signal: request.signal });
      const answer = jsonIn(await textOf(response));
      if (Array.isArray(answer) && answer.length === ids.length) return answer;
      const error = refusalOf(answer, response.status);
      return ids.map((id) => ({ id, error }));
    } catch (error) {
      if (request.signal.aborted) return [];
      throw error;
    } finally {
      posts.delete(request);
      postsById.delete(ids[0]);
    }
  }

  // Some fake timers hold back `queueMicrotask`, but none holds back a promise.
  Promise.resolve().then(events.opened);
  return {
    authenticate(token) {
      headers.authorization = `Bearer ${token}`;
    },
    send(frame, ids) {
      post(frame, ids).then(events.received, (error) => events.lost(error.cause ?? error));
    },
    cancel: (id) => postsById.get(id)?.abort(),
    bytesReceived: () => bytesReceived,
    close() {
      for (const request of posts) request.abort();
    },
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
