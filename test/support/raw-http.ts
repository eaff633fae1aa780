import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { cleanUp, eventually } from './server.js';

/** A TCP connection to a server, for requests that an HTTP library would refuse or tidy. */
export async function openRaw(url: string) {
  const { hostname, port } = new URL(url);
  const socket = connect(Number(port), hostname).setEncoding('latin1');
  let received = '';
  socket.on('data', (text) => {
    received += text;
  });
  socket.on('error', () => socket.destroy());
  /** All that the server sent, once the connection has closed. */
  const closed = new Promise<string>((resolve) => socket.on('close', () => resolve(received)));
  cleanUp(() => socket.destroy());
  await once(socket, 'connect');
  const until = (text: string) =>
    eventually(() => {
      if (!received.includes(text)) throw new Error(`no ${text} in ${received.slice(0, 500)}`);
      return received;
    });
  return { socket, closed, until, received: () => received };
}

export function requestText(line: string, headers: Record<string, string | number> = {}, body = '') {
  const all = { Host: 'localhost', ...(body !== '' && { 'Content-Length': body.length }), ...headers };
  const lines = Object.entries(all).map(([name, value]) => `${name}: ${value}\r\n`);
  return `${line} HTTP/1.1\r\n${lines.join('')}\r\n${body}`;
}

/** One request on a connection of its own. Each character is sent as one byte. */
export async function rawRequest(
  url: string,
  line: string,
  headers: Record<string, string | number> = {},
  body = '',
) {
  const { socket, closed } = await openRaw(url);
  socket.write(requestText(line, { Connection: 'close', ...headers }, body), 'latin1');
  return parseResponse(await closed);
}

export function parseResponse(response: string) {
  const split = response.indexOf('\r\n\r\n');
  const text = Buffer.from(response.slice(split + 4), 'latin1').toString();
  const head = response.slice(0, split).toLowerCase();
  const isJson = head.includes('application/json') && !head.includes('chunked') && text !== '';
  return { status: Number(response.slice(9, 12)), head, text, body: isJson ? JSON.parse(text) : undefined };
}

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}
