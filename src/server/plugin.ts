import { setTimeout as sleep } from 'node:timers/promises';
import type { FastifyInstance } from 'fastify';
import type { Logger } from 'pino';
import { Gate } from './access/gate.js';
import { addRoutes } from './routes/index.js';
import type { ServerOptions } from './server.js';
import { Service } from './service.js';
import { resolveSettings, SettingError } from './settings.js';

const hostSettings = ['host', 'port', 'tlsCert', 'tlsKey'] as const;

/** Listening and TLS belong to the application, and its logger is used unless `logger` is given. */
export type PluginOptions = Omit<ServerOptions, (typeof hostSettings)[number] | 'logLevel'>;

/** Mounts Manymap in a Fastify application: `app.register(manymapPlugin, { prefix: '/db', dataDir })`. */
export async function manymapPlugin(app: FastifyInstance, options: PluginOptions): Promise<void> {
  // Fastify passes its own options for a registration along with ours.
  const { logger, prefix, logLevel, logSerializers, ...given } = options as PluginOptions &
    Record<string, unknown>;
  const stray = hostSettings.find((name) => name in given);
  if (stray !== undefined) throw new SettingError(`${stray} belongs to the application that mounts Manymap`);
  const service = await Service.open(resolveSettings(given), logger ?? (app.log as Logger));
  app.addHook('onReady', () => start(service, app.initialConfig.pluginTimeout));
  // Before the server waits for its connections, which our sockets and streams would hold open.
  app.addHook('preClose', () => service.stop());
  app.addHook('onClose', () => service.stop());
  addRoutes(app, service, new Gate(service, 'mounted'));
}

/** Fastify gives a hook only so long. A large store goes on loading after that, and answers `unavailable`. */
async function start(service: Service, pluginTimeoutMs: number | undefined): Promise<void> {
  const started = service.start();
  started.catch((error) => service.log.error({ err: error }, 'Manymap could not load its data'));
  await (pluginTimeoutMs
    ? Promise.race([started, sleep(pluginTimeoutMs / 2, undefined, { ref: false })])
    : started);
}
