import { stat } from 'node:fs/promises';
import type { Command } from 'commander';
import { ManymapError, messageOf } from '../../protocol/errors.js';
import { addRemoteOptions, callServer, type Remote, remoteOf } from '../remote.js';
import { onStopSignal } from '../signals.js';
import { counted, printLines } from './common.js';

export function addBackup(program: Command): void {
  const command = program
    .command('backup')
    .description('Save a consistent copy of a running server or cluster')
    .argument('<file>', 'The file to write; one that exists is replaced only by a complete backup');
  addRemoteOptions(command).action(async (path: string) => {
    const { saveBackup } = await import('../../storage/disk/backup-file.js');
    // Failing, where a signal would simply end the process, lets the unfinished file be removed.
    const interrupt = new AbortController();
    const stopListening = onStopSignal((signal) => interrupt.abort(signal));
    await saveBackup(path, download(remoteOf(command), interrupt.signal)).finally(stopListening);
    printLines([`saved ${counted((await stat(path)).size, 'byte')} to ${path}`]);
  });
}

async function* download(remote: Remote, signal: AbortSignal): AsyncGenerator<Uint8Array> {
  try {
    yield* await callServer(remote, { method: 'GET', path: '/v1/backup', signal });
  } catch (error) {
    if (error instanceof ManymapError && !signal.aborted) throw error;
    const cause = signal.reason ?? messageOf(error);
    throw new ManymapError('unavailable', `the backup broke off (${cause}), so nothing was saved`);
  }
}
