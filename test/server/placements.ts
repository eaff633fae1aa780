import Fastify from 'fastify';
import { pino } from 'pino';
import { manymapPlugin, type PluginOptions } from '../../src/index.js';
import { openRaw, parseResponse, requestText } from '../support/raw-http.js';
import { callerOf, cleanUp, type Loose, startTestServer } from '../support/server.js';

/** The three ways in which a request can be served. */
export const placements = ['fast lane', 'routes', 'plugin'] as const;
export type Placement = (typeof placements)[number];

/** A server in memory, and the lines that it logs. */
export async function startPlaced(placement: Placement, given: PluginOptions = {}) {
  const logged: Loose[] = [];
  // A server that logs each request has no fast lane.
  const level = placement === 'routes' ? 'debug' : 'info';
  const logger = pino({ level }, { write: (line) => void logged.push(JSON.parse(line)) });
  const options = { memory: true, logger, ...given };
  const { url, close } = await (placement === 'plugin' ? mount(options) : startTestServer(options));
  const prefix = placement === 'plugin' ? '/db' : '';

  /** One request, whole and on a new connection that is kept alive, so that the fast lane is offered it. */
  async function ask(line: string, headers: Record<string, string> = {}, body: string | Buffer = '') {
    const { socket, received } = await openRaw(url);
    socket.write(requestText(line.replace(' ', ` ${prefix}`), headers, body.toString('latin1')), 'latin1');
    await new Promise<void>((resolve) => {
      socket.on('data', () => {
        const head = /content-length: (\d+).*?\r\n\r\n/is.exec(received());
        if (head !== null && received().length >= head.index + head[0].length + Number(head[1])) resolve();
      });
    });
    socket.destroy();
    const response = parseResponse(received());
    return { ...response, etag: /etag: (.*)/i.exec(received())?.[1] as string };
  }
  return { ...callerOf(url, given.token), prefix, logged, ask, close };
}

async function mount(options: PluginOptions) {
  const app = Fastify({ forceCloseConnections: true });
  cleanUp(() => app.close());
  await app.register(manymapPlugin, { prefix: '/db', ...options });
  return { url: `${await app.listen({ port: 0, host: '127.0.0.1' })}/db`, close: () => app.close() };
}
