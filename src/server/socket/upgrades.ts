import { EventEmitter } from 'node:events';
import { IncomingMessage, type Server } from 'node:http';
import type { Duplex } from 'node:stream';
import { Server as TlsServer } from 'node:tls';
import websocket from '@fastify/websocket';
import type { FastifyInstance } from 'fastify';
import type { Service } from '../service.js';

/** How long a peer that does not answer our close frame keeps its connection. */
const closeTimeoutMs = 5000;

function offersWebSocket({ method, headers }: IncomingMessage): boolean {
  return method === 'GET' && headers.upgrade?.toLowerCase() === 'websocket';
}

/**
 * Once a server listens for upgrades, Node hands it every request that offers one, with the body unread.
 * Java's HttpClient and `curl --http2` offer h2c on plain requests, which this class keeps plain.
 */
export class PlainUnlessWebSocket extends IncomingMessage {
  declare private offersUpgrade: boolean;

  get upgrade(): boolean {
    return this.offersUpgrade && (this.method === 'CONNECT' || offersWebSocket(this));
  }

  set upgrade(offered: boolean) {
    this.offersUpgrade = offered;
  }
}

/** Lets the routes of a scope take WebSockets, and leaves every other request to the server as it was. */
export async function acceptWebSockets(app: FastifyInstance, service: Service): Promise<void> {
  // The plugin forgets the connection of an upgrade that a hook refused before its own had run.
  app.addHook('onResponse', ({ raw }, _reply, done) => {
    if (offersWebSocket(raw)) raw.socket.destroy();
    done();
  });
  if (app.hasDecorator('websocketServer')) return;
  const upgrades = new EventEmitter();
  const paths = new Set<string>();
  const options = {
    server: upgrades as Server,
    maxPayload: service.limits.maxRequestBytes,
    // The parser checks instead, so that a bad frame gets an error and the socket stays open.
    skipUTF8Validation: true,
    clientTracking: false,
    closeTimeout: closeTimeoutMs,
  };
  await app.register(websocket, {
    options,
    // ws has sent the close frame that names the fault; cutting the socket now could lose it.
    errorHandler: (error, socket) => {
      service.log.debug({ reason: error.message }, 'a WebSocket failed');
      socket.close(1011);
    },
    preClose: (done) => done(),
  });
  app.addHook('onRoute', ({ url }) => {
    paths.add(url);
  });
  app.addHook('onReady', (done) => {
    const isOurs = (request: IncomingMessage): boolean =>
      offersWebSocket(request) && paths.has(String(request.url).split('?')[0]);
    divertUpgrades(app.server, isOurs, upgrades);
    done();
  });
}

function divertUpgrades(
  server: Server,
  isOurs: (request: IncomingMessage) => boolean,
  ours: EventEmitter,
): void {
  const theirs = server.listeners('upgrade');
  server.removeAllListeners('upgrade');
  server.on('upgrade', (request: IncomingMessage, socket: Duplex, head: Buffer) => {
    // An upgrade pipelined behind an unfinished response can be neither answered nor timed out.
    if ('_httpMessage' in socket && socket._httpMessage) socket.destroy();
    else if (isOurs(request)) {
      // Node has stopped listening for errors, and one may come while the request's token is being verified.
      socket.on('error', () => socket.destroy());
      if (!ours.emit('upgrade', request, socket, head)) socket.destroy();
    } else if (theirs.length > 0) for (const listener of theirs) listener.call(server, request, socket, head);
    else if (server.listenerCount('upgrade') === 1) serveAsPlain(server, request, socket, head);
  });
}

/** Hands the connection back to the server, to read the request again without its offer to upgrade. */
function serveAsPlain(server: Server, request: IncomingMessage, socket: Duplex, head: Buffer): void {
  const { method, url, httpVersion, rawHeaders } = request;
  let text = `${method} ${url} HTTP/${httpVersion}\r\nConnection: close\r\n`;
  for (let at = 0; at < rawHeaders.length; at += 2) {
    if (!/^(connection|upgrade)$/i.test(rawHeaders[at]))
      text += `${rawHeaders[at]}: ${rawHeaders[at + 1]}\r\n`;
  }
  socket.unshift(Buffer.concat([Buffer.from(`${text}\r\n`, 'latin1'), head]));
  server.emit(server instanceof TlsServer ? 'secureConnection' : 'connection', socket);
}
