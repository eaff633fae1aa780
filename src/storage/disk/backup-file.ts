import { randomUUID } from 'node:crypto';
import { existsSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { invalid } from '../../protocol/errors.js';
import { temporarySuffix, writeWholeFile } from './files.js';
import { newFileHeader } from './format/layout.js';
import { type Chunks, encodeSnapshot, readSnapshot, writePieces } from './format/snapshot-file.js';
import { systemFiles } from './system-files.js';

/** The bytes of a backup file that holds these snapshot chunks. */
export function encodeBackup(chunks: Chunks): AsyncGenerator<Uint8Array> {
  return encodeSnapshot(newFileHeader('backup', 0), chunks);
}

/** Stores the bytes of a backup. They get the name `path` only once they have been read back whole. */
export async function saveBackup(path: string, pieces: AsyncIterable<Uint8Array>): Promise<void> {
  // Renaming over a device such as /dev/stdout would replace the device.
  if (existsSync(path) && !isPlainFile(path))
    throw invalid(`${path} is not a plain file; give the name of a file to write`);

  if (!existsSync(dirname(path))) throw invalid(`there is no folder ${dirname(path)} to save the backup in`);

  const temporary = `${path}.${randomUUID().slice(0, 8)}${temporarySuffix}`;
  await writeWholeFile(
    systemFiles,
    path,
    async (file) => {
      await writePieces(file, pieces);
      await verifyBackup(temporary);
    },
    temporary,
  );
  await systemFiles.syncDirectory(dirname(path));
}

/** The snapshot chunks in a backup file, each in memory of its own. It throws on reaching damage. */
export async function* readBackup(path: string): AsyncGenerator<Uint8Array> {
  if (!isPlainFile(path)) throw invalid(`there is no file ${path}; give one made by "manymap backup"`);
  const source = { path, remedy: 'Use another backup, or make one with "manymap backup".' };
  for await (const { payload } of readSnapshot(systemFiles, source, 'backup', 0)) yield Buffer.from(payload);
}

export async function verifyBackup(path: string): Promise<void> {
  for await (const _chunk of readBackup(path));
}

export function isPlainFile(path: string): boolean {
  return existsSync(path) && statSync(path).isFile();
}
