import { open } from 'node:fs/promises';
import { Readable } from 'node:stream';
import type { Command } from 'commander';
import { formatOfPath, importOptions } from '../../formats/options.js';
import { invalid, messageOf } from '../../protocol/errors.js';
import { stringifyJson } from '../../protocol/json.js';
import type { Imported } from '../../server/files/import-file.js';
import { addRemoteOptions, callServer, readReply, remoteOf } from '../remote.js';
import { structurePath } from './calls.js';
import { addFlags, inFlagTerms, readFlags, withFlagTerms } from './flags.js';
import { addOutputFlag, print, printJson, styleOf } from './output.js';
import { withProgress } from './progress.js';

export function addImport(program: Command): Command {
  const command = program
    .command('import')
    .summary('Loads a CSV, TSV, JSON, JSON Lines or .xlsx file, gzipped or not')
    .description('Loads a file of entries, cells or ranges as one commit: all of it, or none.')
    .argument('<name>', 'The structure')
    .argument('[file]', 'The file; standard input by default')
    .action((name: string, file: string | undefined) => importFile(command, name, file ?? '-'));
  addFlags(command, importOptions.shape);
  addOutputFlag(command, ['table', 'json', 'reply']);
  return addRemoteOptions(command);
}

async function importFile(command: Command, name: string, file: string): Promise<void> {
  const remote = remoteOf(command);
  const path = structurePath(name, 'import', {
    format: formatOfPath(file),
    ...readFlags(command, importOptions.shape),
  });
  const { source, sizeBytes } = await openSource(file);
  const reply = await withProgress('Importing', sizeBytes, async (counted) => {
    const body = Readable.from(counted(source));
    return readReply(await callServer(remote, { method: 'POST', path, body }));
  })
    .catch((error) => {
      throw withFlagTerms(error, importOptions.shape);
    })
    .finally(() => source.destroy());
  const style = styleOf(command);
  if (style === 'table') await print(summaryOf(name, reply.result as unknown as Imported));
  else await printJson(style === 'reply' ? reply : reply.result);
}

async function openSource(file: string): Promise<{ source: Readable; sizeBytes?: number }> {
  if (file === '-') {
    if (process.stdin.isTTY) throw invalid('name a file to import, or pipe one in');
    return { source: process.stdin };
  }
  const handle = await open(file).catch((error) => {
    throw invalid(`cannot read the file: ${messageOf(error)}`);
  });
  const status = await handle.stat();
  if (!status.isDirectory()) return { source: handle.createReadStream(), sizeBytes: status.size };
  await handle.close();
  throw invalid(`${file} is a folder; name a file`);
}

function summaryOf(name: string, { items, size, first, preview, detected }: Imported): string {
  const { format, compression, sheet, encoding, delimiter, header, layout, columns = {}, notes } = detected;
  const traits = [
    format,
    compression,
    sheet !== undefined && `sheet ${JSON.stringify(sheet)}`,
    encoding,
    format === 'csv' && (delimiter === 'space' ? 'split at spaces' : `split at "${delimiter}"`),
    header !== undefined && (header ? 'with a header' : 'no header'),
    layout !== undefined && `${layout} layout`,
  ];
  const read = `Read ${items.toLocaleString('en')} ${items === 1 ? 'item' : 'items'}; ${name}`;
  const held = size.toLocaleString('en');
  const chosen = Object.entries(columns).map(([field, column]) => `${field} ${stringifyJson(column)}`);
  return [
    preview === undefined ? `${read} now holds ${held}.` : `${read} would hold ${held}. Nothing was stored.`,
    `File: ${traits.filter(Boolean).join(', ')}`,
    ...(preview !== undefined && chosen.length > 0 ? [`Columns: ${chosen.join(', ')}`] : []),
    ...(preview === undefined && items > 0 ? [`First item: ${stringifyJson(first)}`] : []),
    ...(preview?.length ? ['First items:', ...preview.map((item) => `  ${stringifyJson(item)}`)] : []),
    ...notes.map((note) => `Note: ${inFlagTerms(note, importOptions.shape)}`),
    '',
  ].join('\n');
}
