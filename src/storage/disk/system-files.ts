import { fdatasync, writeSync } from 'node:fs';
import { type FileHandle, mkdir, open, readdir, rename, rm } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { dirname, resolve } from 'node:path';
import { promisify } from 'node:util';
import { systemCodeOf } from './errors.js';
import type { Files, OpenFile } from './files.js';

interface NativeLocks {
  tryLock(descriptor: number, options: { shared: boolean }): boolean;
}

const openFlags = { read: 'r', write: 'r+', create: 'w+' } as const;
const ownerOnly = 0o600;
const flushDescriptor = promisify(fdatasync);

export const systemFiles: Files = {
  async makeDirectory(path) {
    const firstCreated = await mkdir(path, { recursive: true });
    if (firstCreated === undefined) return;
    const existing = dirname(resolve(firstCreated));
    for (let created = resolve(path); created.length > existing.length; created = dirname(created)) {
      await syncDirectory(dirname(created));
    }
  },
  list: (directory) => readdir(directory),
  open: async (path, mode) => openFileOf(await open(path, openFlags[mode], ownerOnly), path),
  rename,
  remove: (path) => rm(path, { force: true }),
  syncDirectory,

  // The kernel ties this lock to the open file. A process id would mean nothing in another container.
  async lock(path, mode) {
    // Loaded late, so that a platform without the addon can still run with another store.
    const native: NativeLocks = createRequire(import.meta.url)('fs-native-extensions');
    const shared = mode === 'shared';
    const handle = await open(path, shared ? 'r' : 'a', ownerOnly);
    let held = false;
    try {
      held = native.tryLock(handle.fd, { shared });
    } finally {
      if (!held) await handle.close();
    }
    return held ? () => handle.close() : undefined;
  },
};

async function syncDirectory(path: string): Promise<void> {
  if (process.platform === 'win32') return;
  const handle = await open(path, 'r');
  try {
    await handle.sync();
  } catch (error) {
    // Some shared-folder and network file systems have no such operation.
    if (systemCodeOf(error) !== 'EINVAL' && systemCodeOf(error) !== 'ENOTSUP') throw error;
  } finally {
    await handle.close();
  }
}

function openFileOf(handle: FileHandle, path: string): OpenFile {
  return {
    size: async () => (await handle.stat()).size,
    async read(into, position) {
      const { bytesRead } = await handle.read(into, 0, into.length, position).catch((error: Error) => {
        // The system's message names neither.
        throw Object.assign(error, { message: `${path}, offset ${position}: ${error.message}` });
      });
      return bytesRead;
    },
    write: async (parts, position) => (await handle.writev([...parts], position)).bytesWritten,
    writeNow: (bytes, position) => writeSync(handle.fd, bytes, 0, bytes.length, position),
    truncate: (length) => handle.truncate(length),
    sync: () => flushDescriptor(handle.fd),
    close: () => handle.close(),
  };
}
