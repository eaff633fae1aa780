import { fdatasync, writeSync } from 'node:fs';
import { type FileHandle, mkdir, open, readdir, rename, rm, statfs } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { promisify } from 'node:util';
import { systemCodeOf } from './errors.js';
import { lockFile } from './file-lock.js';
import type { Files, OpenFile } from './files.js';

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
  async freeBytes(directory) {
    // A file system that cannot tell, or claims to have no size, is taken to have room.
    const stats = await statfs(directory).catch(() => undefined);
    return stats?.blocks ? stats.bavail * stats.bsize : Number.POSITIVE_INFINITY;
  },
  lock: lockFile,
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
