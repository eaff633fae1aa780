import { isIPv6 } from 'node:net';
import type { Logger } from 'pino';
import type { Backend } from '../engine/backend.js';
import { Engine } from '../engine/engine.js';
import type { Resources } from '../engine/resources.js';
import { openDiskStore } from '../storage/disk/disk-store.js';
import { type ServerSettings, SettingError } from './settings.js';

/** Opens the backend that the settings ask for. It is not yet started. */
export async function openBackend(
  settings: ServerSettings,
  resources: Resources,
  log: Logger,
): Promise<Backend> {
  const { memory, dataDir, fsync, strictGroups } = settings;
  if (settings.store !== undefined) return openCluster(settings.store, settings, resources);
  const reserve = { maxFileBytes: settings.diskReserve, dataBytes: () => resources.meter.usedBytes };
  const store = memory ? undefined : await openDiskStore({ directory: dataDir, fsync, reserve, log });
  return new Engine({ resources, store, strictGroups });
}

/** Imported here, so that a single server never loads the PostgreSQL driver. */
async function openCluster(store: string, settings: ServerSettings, resources: Resources): Promise<Backend> {
  const { fsync, shards, leaseMs, standbys } = settings;
  if (fsync !== 'always') {
    throw new SettingError('--fsync is for the disk store; with --store, the database flushes every commit');
  }
  const { Cluster } = await import('../cluster/cluster.js');
  return new Cluster({ resources, store, address: advertisedUrl(settings), shards, leaseMs, standbys });
}

function advertisedUrl({ advertise, host, port, tlsCert }: ServerSettings): string {
  if (advertise === undefined && (port === 0 || host === '0.0.0.0' || host === '::')) {
    throw new SettingError('--store needs --advertise too: the URL at which the other nodes reach this one');
  }
  const given = advertise ?? `${tlsCert ? 'https' : 'http'}://${isIPv6(host) ? `[${host}]` : host}:${port}`;
  const url = URL.canParse(given) ? new URL(given) : undefined;
  if (url === undefined || !/^https?:$/.test(url.protocol) || url.href !== url.origin + url.pathname) {
    throw new SettingError('--advertise must be like http://10.0.0.5:7420, with no user, password or query');
  }
  return url.href.replace(/\/+$/, '');
}
