import type { Logger } from 'pino';
import type { Backend } from '../engine/backend.js';
import { Engine } from '../engine/engine.js';
import type { Resources } from '../engine/resources.js';
import { openDiskStore } from '../storage/disk/disk-store.js';
import { SettingError, type Settings } from './settings.js';

/** Opens the backend that the settings ask for. It is not yet started. */
export async function openBackend(settings: Settings, resources: Resources, log: Logger): Promise<Backend> {
  const { memory, dataDir, fsync, strictGroups } = settings;
  if (settings.store !== undefined) throw new SettingError('this build has no PostgreSQL store');
  const store = memory ? undefined : await openDiskStore({ directory: dataDir, fsync, log });
  return new Engine({ resources, store, strictGroups });
}
