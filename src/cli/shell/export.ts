import { createWriteStream, openSync, rmSync } from 'node:fs';
import { realpath, rename, rm, stat } from 'node:fs/promises';
import type { IncomingMessage } from 'node:http';
import { pipeline } from 'node:stream/promises';
import type { Command } from 'commander';
import { type ExportOptions, exportOptions, extensionOf, formatOfPath } from '../../formats/options.js';
import { invalid, ManymapError } from '../../protocol/errors.js';
import { addRemoteOptions, callServer, remoteOf } from '../remote.js';
import { onStopSignal } from '../signals.js';
import { structurePath } from './calls.js';
import { addFlags, readFlags, withFlagTerms } from './flags.js';
import { print } from './output.js';
import { withProgress } from './progress.js';

export function addExport(program: Command): Command {
  const command = program
    .command('export')
    .summary('Saves a structure as CSV, TSV, JSON, JSON Lines or .xlsx, gzipped or not')
    .description("Saves a structure's entries, cells or ranges as they were at one revision.")
    .argument('<name>', 'The structure')
    .argument('[file]', 'The file, whose extension gives the format; standard output by default')
    .action((name: string, file: string | undefined) => exportFile(command, name, file ?? '-'));
  addFlags(command, exportOptions.shape);
  return addRemoteOptions(command);
}

/** Extensions that promise a format which cannot be written. Any other, such as `.txt` or `.bak`, promises none. */
const foreignExtensions = new Set(
  (
    '7z arrow avro br bson bz2 cbor db dbf doc docx feather geojson gzip htm html lz4 lzma mdb msgpack numbers ods orc ' +
    'parquet pdf rar sql sqlite sqlite3 tar tgz toml xls xlsb xlsm xltx xml xz yaml yml zip zst zstd gz'
  ).split(' '),
);

/** A file must be what its name says, so the name gives the options, and flags may not contradict it. */
async function optionsFor(file: string, flags: ExportOptions): Promise<ExportOptions> {
  const isStream = file === '-' || (await stat(file).catch(() => undefined))?.isFile() === false;
  const named = formatOfPath(file);
  const { format = named, gzip = /\.gz$/i.test(file) || undefined } = flags;
  if (isStream) {
    if ((gzip || format === 'xlsx') && file === '-' && process.stdout.isTTY) {
      throw invalid('a workbook or gzip is not text; name a file, or redirect the output');
    }
    return { ...flags, format, gzip };
  }
  const extension = extensionOf(file);
  if (foreignExtensions.has(extension)) {
    throw invalid(
      `cannot write a .${extension} file; name it .csv, .tsv, .json, .jsonl or .xlsx, with or without .gz`,
    );
  }
  if (gzip && !/\.gz$/i.test(file)) throw invalid(`--gzip needs a name that ends in .gz, such as ${file}.gz`);
  if (named !== undefined && format !== named) {
    const conflict = `a .${extension} file is expected to hold ${named}, and --format says ${format}`;
    if (named === 'xlsx' || format === 'xlsx') throw invalid(conflict);
    process.stderr.write(`Note: ${conflict}\n`);
  }
  return { ...flags, format, gzip };
}

async function exportFile(command: Command, name: string, file: string): Promise<void> {
  const path = structurePath(name, 'export', await optionsFor(file, readFlags(command, exportOptions.shape)));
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
