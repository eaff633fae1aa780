import { spawnSync } from 'node:child_process';
import { readFileSync, readSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { addonLock, commandLock, type LockMethod, lockFile } from '../../../src/storage/disk/file-lock.js';
import { cleanUp, tempFolder } from '../../support/server.js';

const noAddon: LockMethod = () => Promise.reject(new Error('Cannot find addon\nCandidates: …'));
const newPath = () => join(tempFolder(), 'lock');

describe.skipIf(process.platform !== 'linux' || spawnSync('flock').error)(
  'where the addon has no build',
  () => {
    const alpine = [noAddon, commandLock];

    test('the lock outlasts the flock command, and ends when it is released', async () => {
      const path = newPath();
      const release = await lockFile(path, 'exclusive', alpine);
      expect(await lockFile(path, 'exclusive', alpine)).toBeUndefined();
      expect(await lockFile(path, 'shared', alpine)).toBeUndefined();
      await release();
      const readers = [await lockFile(path, 'shared', alpine), await lockFile(path, 'shared', alpine)];
      expect(await lockFile(path, 'exclusive', alpine)).toBeUndefined();
      for (const releaseReader of readers) await releaseReader();
      await (await lockFile(path, 'exclusive', alpine))();
    });

    test.each([
      ['the command', alpine],
      ['the addon', [addonLock]],
    ])('a server with only %s and one with both keep each other out', async (_, methods) => {
      for (const [first, second] of [
        [methods, undefined],
        [undefined, methods],
      ]) {
        const path = newPath();
        const release = await lockFile(path, 'exclusive', first);
        expect(await lockFile(path, 'exclusive', second)).toBeUndefined();
        await release();
      }
    });

    test('and there is no flock command either, the message names both', async () => {
      vi.stubEnv('PATH', tempFolder());
      cleanUp(() => void vi.unstubAllEnvs());
      await expect(lockFile(newPath(), 'exclusive', alpine)).rejects.toThrow(
        /Cannot find addon; spawn flock ENOENT.*fs-native-extensions.*flock command/,
      );
      await (await lockFile(newPath(), 'exclusive'))();
    });
  },
);

test('the file is open to read and write, as Windows needs, and not to append', async () => {
  const path = newPath();
  writeFileSync(path, 'ab');
  const probe: LockMethod = async (descriptor) =>
    writeSync(descriptor, 'x', 0) + readSync(descriptor, Buffer.alloc(1), 0, 1, 0) === 2;
  await (await lockFile(path, 'exclusive', [probe]))();
  expect(readFileSync(path, 'utf8')).toBe('xb');
});
