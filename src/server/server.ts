import type { AddressInfo } from 'node:net';
import { Server as TlsServer } from 'node:tls';
import type { FastifyInstance } from 'fastify';
import type { Logger } from 'pino';
import { waitUntil } from '../engine/wait-until.js';
import { messageOf } from '../protocol/errors.js';
import { Gate } from './access/gate.js';
import { isLoopback } from './access/loopback.js';
import { buildApp } from './listener/build-app.js';
import { Connections } from './listener/connections.js';
import { FastLane } from './listener/fast-lane.js';
import { readCredentials } from './listener/tls.js';
import { loggerFor } from './log.js';
import { addRoutes } from './routes/index.js';
import { Service } from './service.js';
import {
  type GivenSettings,
  hasTokens,
  resolveSettings,
  type ServerSettings,
  SettingError,
} from './settings.js';
import { version } from './version.js';

/** The flags of `manymap serve` in camel case, with the limits under `limits`. The environment is not read. */
export type ServerOptions = GivenSettings & {
  /** A pino logger to use in place of one that writes to standard output. */
  readonly logger?: Logger;
};

export interface ManymapServer {
  /** Such as `http://127.0.0.1:7420`. */
  readonly url: string;
  /** Reads the token, secret, grants and TLS files again. If one is bad it throws, and nothing changes. */
  reload(): void;
  /** Answers what is in flight, closes every connection and lets go of the data folder. */
  close(): Promise<void>;
}

/** How long requests that have begun get to finish, before and again after the backend closes. */
const finishRequestsWithinMs = 1500;

/** Starts a server, and resolves once it has loaded its data and accepts writes. */
export async function startServer({ logger, ...given }: ServerOptions = {}): Promise<ManymapServer> {
  const settings = resolveSettings(given);
  return serve(settings, logger ?? loggerFor(settings));
}

/** `beforeRecovery` is called once the server listens, and before it loads its data. */
export async function serve(
  settings: ServerSettings,
  log: Logger,
  beforeRecovery?: () => void,
): Promise<ManymapServer> {
  refuseOpenDoor(settings);
  const credentials = readCredentials(settings);
  const service = await Service.open(settings, log);
  const app = buildApp(service, credentials);
  const gate = new Gate(service, 'standalone');
  // Requests in the lane pass no hook, so a server that logs each request does without it.
  const hasLane = credentials === undefined && !log.isLevelEnabled('debug');
  const lane = hasLane ? new FastLane(app.server, service, gate) : undefined;
  const connections = new Connections(app, service, lane);
  addRoutes(app, service, gate);
  let closed: Promise<void> | undefined;
  const close = (): Promise<void> => {
    closed ??= shutDown(app, service, connections);
    return closed;
  };
  try {
    // Listening comes first, so that probes get their answers while a large store loads.
    const url = await listen(app, settings);
    beforeRecovery?.();
    await service.start();
    log.info({ url, version }, `listening on ${url}`);
    return { url, reload: () => reload(app, service), close };
  } catch (error) {
    await close().catch((failure) => log.warn({ err: failure }, 'could not clean up after a failed start'));
    throw error;
  }
}

function refuseOpenDoor(settings: ServerSettings): void {
  const { host, noAuth } = settings;
  if (noAuth || isLoopback(host) || hasTokens(settings)) return;
  throw new SettingError(
    `listening on ${host} with no token would let anyone who can reach it read and change all data; set --token (or MANYMAP_TOKEN, --token-file, --tokens-file, --jwt-secret-file or --jwks-url), or pass --no-auth if the network is trusted`,
  );
}

async function listen(app: FastifyInstance, { host, port }: ServerSettings): Promise<string> {
  await app.ready();
  try {
    // For `localhost` Fastify would start a second server, whose connections we could neither count nor close.
    await app.listen({ host: host === 'localhost' ? '127.0.0.1' : host, port });
  } catch (error) {
    const taken = (error as NodeJS.ErrnoException).code === 'EADDRINUSE';
    const cause = taken
      ? 'it is in use; stop what holds it, or choose another with --port'
      : messageOf(error);
    throw new Error(`cannot listen on port ${port} of ${host}: ${cause}`);
  }
  const { address, family, port: bound } = app.server.address() as AddressInfo;
  const scheme = app.server instanceof TlsServer ? 'https' : 'http';
  return `${scheme}://${family === 'IPv6' ? `[${address}]` : address}:${bound}`;
}

function reload({ server }: FastifyInstance, service: Service): void {
  const credentials = readCredentials(service.settings);
  service.reloadTokens();
  if (credentials !== undefined && server instanceof TlsServer) server.setSecureContext(credentials);
}

async function shutDown(app: FastifyInstance, service: Service, connections: Connections): Promise<void> {
  const busyConnections = (): number => {
    connections.closeIdle();
    return connections.size;
  };
  if (service.settings.store !== undefined) await service.handOver();
  service.beginStopping();
  const closed = app.close();
  await waitUntil(() => busyConnections() <= service.clients.staying, finishRequestsWithinMs);
  try {
    await service.stop();
  } finally {
    await waitUntil(() => busyConnections() === 0, finishRequestsWithinMs);
    connections.destroyAll();
    await closed;
  }
}
