import { createWriteStream, openSync, rmSync } from 'node:fs';
import { realpath, rename, rm, stat } from 'node:fs/promises';
import type { IncomingMessage } from 'node:http';
import { pipeline } from 'node:stream/promises';
import type { Command } from 'commander';
import { exportOptions, formatOfPath } from '../../formats/options.js';
import { ManymapError } from '../../protocol/errors.js';
import { addRemoteOptions, callServer, remoteOf } from '../remote.js';
import { onStopSignal } from '../signals.js';
import { structurePath } from './calls.js';
import { addFlags, readFlags, withFlagTerms } from './flags.js';
import { print } from './output.js';
import { withProgress } from './progress.js';

export function addExport(program: Command): Command {
  const command = program
    .command('export')
    .summary('Saves a structure as CSV, TSV, JSON or JSON Lines')
    .description("Saves a structure's entries, cells or ranges as they were at one revision.")
    .argument('<name>', 'The structure')
    .argument('[file]', 'The file, whose extension gives the format; standard output by default')
    .action((name: string, file: string | undefined) => exportFile(command, name, file ?? '-'));
  addFlags(command, exportOptions.shape);
  return addRemoteOptions(command);
}

async function exportFile(command: Command, name: string, file: string): Promise<void> {
  const path = structurePath(name, 'export', {
    format: formatOfPath(file),
    ...readFlags(command, exportOptions.shape),
  });
  const response = await callServer(remoteOf(command), { method: 'GET', path }).catch((error) => {
    throw withFlagTerms(error, exportOptions.shape);
  });
  try {
    if (file !== '-') {
      await withProgress('Exporting', undefined, (counted) => save(counted(bodyOf(response)), file));
    } else if (process.stdout.isTTY) {
      for await (const text of bodyOf(response.setEncoding('utf8'))) await print(text);
    } else {
      for await (const bytes of bodyOf(response)) await print(bytes);
    }
  } finally {
    response.destroy();
  }
}

async function* bodyOf(response: IncomingMessage): AsyncGenerator<Buffer> {
  try {
    yield* response;
  } catch {
    throw new ManymapError('unavailable', "the export broke off before its end; the server's log says why");
  }
}

/** A file gets its name only when it is whole. A device or a pipe is written directly. */
async function save(chunks: AsyncIterable<Buffer>, file: string): Promise<void> {
  const existing = await stat(file).catch(() => undefined);
  if (existing !== undefined && !existing.isFile()) return pipeline(chunks, createWriteStream(file));
  const target = existing === undefined ? file : await realpath(file);
  const partial = `${target}.${process.pid}.partial`;
  const stopListening = onStopSignal((signal) => {
    rmSync(partial, { force: true });
    stopListening();
    process.kill(process.pid, signal);
  });
  try {
    // It is opened at once, so that it cannot appear after a signal has removed it.
    await pipeline(chunks, createWriteStream(partial, { fd: openSync(partial, 'wx', existing?.mode) }));
    await rename(partial, target);
  } finally {
    await rm(partial, { force: true });
    stopListening();
  }
}
