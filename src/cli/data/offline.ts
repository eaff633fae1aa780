import { existsSync, statSync } from 'node:fs';
import { Engine } from '../../engine/engine.js';
import { Resources } from '../../engine/resources.js';
import { invalid } from '../../protocol/errors.js';
import { defaultLimits } from '../../protocol/limits.js';
import { version } from '../../server/version.js';
import { Folder } from '../../storage/disk/folder.js';
import { systemFiles } from '../../storage/disk/system-files.js';
import type { Store } from '../../storage/store.js';

/** Keeps servers out of a data folder while `read` runs. */
export async function withDataFolder<Result>(
  directory: string,
  read: (folder: Folder) => Promise<Result>,
): Promise<Result> {
  const folder = new Folder(systemFiles, directory);
  const isFolder = existsSync(directory) && statSync(directory).isDirectory();
  if (!isFolder || Object.values(await folder.list()).flat().length === 0) {
    throw invalid(`${directory} holds no Manymap data; give the server's folder with --data-dir`);
  }
  const unlock = await folder.lock('shared');
  return read(folder).finally(unlock);
}

/** Loads chunks into an engine, just as a server would, but stores nothing. */
export async function withLoadedEngine<Result>(
  recover: Store['recover'],
  use: (engine: Engine, structures: number) => Promise<Result>,
): Promise<Result> {
  const ignore = async (): Promise<void> => {};
  const resources = new Resources({
    limits: defaultLimits,
    maxMemoryBytes: Number.MAX_SAFE_INTEGER,
    version,
    log: { info: ignore, warn: ignore, error: ignore },
  });
  const engine = new Engine({
    resources,
    store: {
      journalBytes: 0,
      snapshotBytes: 0,
      recover,
      append: ignore,
      saveSnapshot: ignore,
      probe: ignore,
      close: ignore,
    },
  });
  try {
    await engine.start();
    return await use(engine, resources.figures().structures);
  } finally {
    await engine.close(0);
  }
}
