import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { constants, open } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { text } from 'node:stream/consumers';
import { ManymapError, messageOf } from '../../protocol/errors.js';

/** Locks an open file until it is closed, and answers false if another holds it. It throws if it cannot tell. */
export type LockMethod = (descriptor: number, shared: boolean) => Promise<boolean>;

/** The package's own loader takes 20 modules and a tenth of our start to find this file. Its version is pinned. */
const addonFile = `fs-native-extensions/prebuilds/${process.platform}-${process.arch}/fs-native-extensions.node`;

/** The addon is loaded late, since it has no build for some systems, such as Alpine with its musl. */
export const addonLock: LockMethod = async (descriptor, shared) => {
  const [offset, wholeFile] = [0, 0];
  try {
    createRequire(import.meta.url)(addonFile).tryLock(descriptor, offset, wholeFile, !shared);
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EAGAIN') return false;
    throw error;
  }
};

/** The lock belongs to the open file that the command inherits, so it outlasts the command. */
export const commandLock: LockMethod = async (descriptor, shared) => {
  const child = spawn('flock', ['-n', shared ? '-s' : '-x', '3'], {
    stdio: ['ignore', 'ignore', 'pipe', descriptor],
  });
  const [[status], complaint] = await Promise.all([once(child, 'close'), child.stderr && text(child.stderr)]);
  // BusyBox exits with 1 for any failure, and is silent only when the lock is held.
  if (status === 0 || (status === 1 && !complaint)) return status === 0;
  throw new Error(complaint?.trim() || `flock exited with ${status}`);
};

/**
 * Linux keeps these two sorts of lock apart. Both are taken where both work, so that a server which has only
 * one of them is still kept out of a volume that it shares with another container.
 */
const systemMethods = process.platform === 'linux' ? [addonLock, commandLock] : [addonLock];

/**
 * Returns the function that releases the lock, or undefined if another process holds it. The kernel ties the
 * lock to the open file, whereas a process id would mean nothing in another container.
 */
export async function lockFile(
  path: string,
  mode: 'exclusive' | 'shared',
  methods: readonly LockMethod[] = systemMethods,
): Promise<(() => Promise<void>) | undefined> {
  const shared = mode === 'shared';
  // Windows locks only a file that is open to read or to write. Appending counts as neither.
  const handle = await open(path, shared ? constants.O_RDONLY : constants.O_RDWR | constants.O_CREAT, 0o600);
  const failures: string[] = [];
  for (const method of methods) {
    try {
      if (await method(handle.fd, shared)) continue;
      return void (await handle.close());
    } catch (error) {
      failures.push(messageOf(error).split('\n')[0]);
    }
  }
  if (failures.length < methods.length) return () => handle.close();
  await handle.close();
  throw new ManymapError(
    'unavailable',
    `cannot lock ${path} (${failures.join('; ')}); the data folder needs a file system with locks, and either a build of fs-native-extensions for this system or, on Linux, the flock command`,
  );
}
