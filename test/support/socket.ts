import { once } from 'node:events';
import { type ClientOptions, WebSocket } from 'ws';
import { parseJson, stringifyJson } from '../../src/protocol/json.js';
import { cleanUp, type Loose } from './server.js';

/** A bare client of /v1/ws. `url` is the server's HTTP address. It is closed for you. */
export async function openSocket(
  url: string,
  { token, ...options }: ClientOptions & { token?: string } = {},
) {
  const headers =
    token === undefined ? options.headers : { authorization: `Bearer ${token}`, ...options.headers };
  const socket = new WebSocket(`${url.replace(/^http/, 'ws')}/v1/ws`, { ...options, headers });
  /** Every frame as it came, parsed. */
  const frames: Loose[] = [];
  /** Messages that neither `send` nor `next` has taken, in order. */
  const messages: Loose[] = [];
  const pending = new Map<unknown, { resolve(reply: Loose): void; reject(error: Error): void }>();
  const watchers = new Set<() => void>();
  let lastId = 0;

  socket.on('message', (data) => {
    const frame = parseJson(String(data)) as Loose;
    frames.push(frame);
    for (const message of Array.isArray(frame) ? frame : [frame]) {
      const waiter = pending.get(message.id);
      pending.delete(message.id);
      if (waiter === undefined) messages.push(message);
      else waiter.resolve(message);
    }
    for (const watcher of watchers) watcher();
  });
  const closed = new Promise<{ code: number; reason: string }>((resolve) => {
    socket.on('close', (code, reason) => {
      for (const waiter of pending.values()) waiter.reject(new Error(`the socket closed with ${code}`));
      for (const watcher of watchers) watcher();
      resolve({ code, reason: String(reason) });
    });
  });
  socket.on('error', () => socket.terminate());
  cleanUp(() => socket.terminate());
  await once(socket, 'open');

  /** Sends a command, with an id of its own unless it has one, and resolves with its reply. */
  function send(command: Record<string, unknown>): Promise<Loose> {
    const id = command.id ?? `auto-${++lastId}`;
    socket.send(stringifyJson({ ...command, id }));
    return new Promise((resolve, reject) => pending.set(id, { resolve, reject }));
  }

  /** Takes the first message that fits, waiting for it if need be. */
  function next(fits: (message: Loose) => boolean = () => true): Promise<Loose> {
    return new Promise((resolve, reject) => {
      const look = () => {
        const at = messages.findIndex(fits);
        if (at < 0 && socket.readyState !== WebSocket.CLOSED) return;
        watchers.delete(look);
        if (at < 0) reject(new Error('the socket closed'));
        else resolve(messages.splice(at, 1)[0]);
      };
      watchers.add(look);
      look();
    });
  }

  return { socket, frames, messages, closed, send, next };
}

export type TestSocket = Awaited<ReturnType<typeof openSocket>>;
