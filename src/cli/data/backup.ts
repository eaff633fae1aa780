import { stat } from 'node:fs/promises';
import type { Command } from 'commander';
import { ManymapError, messageOf } from '../../protocol/errors.js';
import { addRemoteOptions, callServer, type Remote, remoteOf } from '../remote.js';
import { counted, printLines } from './common.js';

export function addBackup(program: Command): void {
  const command = program
    .command('backup')
    .description('Save a consistent copy of a running server or cluster')
    .argument('<file>', 'The file to write; one that exists is replaced only by a complete backup');
  addRemoteOptions(command).action(async (path: string) => {
    const { saveBackup } = await import('../../storage/disk/backup-file.js');
    await saveBackup(path, download(remoteOf(command)));
    printLines([`saved ${counted((await stat(path)).size, 'byte')} to ${path}`]);
  });
}

async function* download(remote: Remote): AsyncGenerator<Uint8Array> {
  const response = await callServer(remote, { method: 'GET', path: '/v1/backup' });
  // Failing, where a signal would simply end the process, lets the unfinished file be removed.
  const interrupt = (signal: string): void => void response.destroy(new Error(signal));
  process.once('SIGINT', interrupt).once('SIGTERM', interrupt);
  try {
    yield* response;
  } catch (error) {
    throw new ManymapError('unavailable', `the backup broke off (${messageOf(error)}), so nothing was saved`);
  } finally {
    process.off('SIGINT', interrupt).off('SIGTERM', interrupt);
  }
}
