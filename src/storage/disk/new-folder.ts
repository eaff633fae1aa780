import { existsSync, statSync } from 'node:fs';
import { rmdir } from 'node:fs/promises';
import { join } from 'node:path';
import { invalid, ManymapError } from '../../protocol/errors.js';
import { writeWholeFile } from './files.js';
import { Folder, lockFileName } from './folder.js';
import { newFileHeader } from './format/layout.js';
import { type Chunks, encodeSnapshot, writePieces } from './format/snapshot-file.js';
import { JournalWriter } from './journal-writer.js';
import { reserveFileNames } from './reserve.js';
import { systemFiles } from './system-files.js';

/** Above 1, which stands for no data, so that the loss of this snapshot would be noticed. */
const snapshotNumber = 2;
/** They hold no data. A fresh volume has the last. */
const harmlessNames = [lockFileName, ...Object.values(reserveFileNames), 'lost+found'];

/** Throws `conflict` unless the folder is absent or empty. */
export async function requireEmptyFolder(directory: string): Promise<void> {
  if (!existsSync(directory)) return;
  if (!statSync(directory).isDirectory()) throw invalid(`${directory} is not a folder`);
  const name = (await systemFiles.list(directory)).find((name) => !harmlessNames.includes(name));
  if (name === undefined) return;
  throw new ManymapError(
    'conflict',
    `${directory} is not empty (it holds ${name}); give a new or empty folder`,
  );
}

/** Makes a data folder that holds one snapshot. If that fails, the folder is left as it was found. */
export async function createDataFolder(directory: string, chunks: Chunks): Promise<void> {
  await requireEmptyFolder(directory);
  const existed = existsSync(directory);
  await systemFiles.makeDirectory(directory);
  const folder = new Folder(systemFiles, directory);
  const snapshot = folder.source('snapshot', snapshotNumber).path;
  const unlock = await folder.lock('exclusive');
  try {
    // Again, since a server may have come and gone before the lock was ours.
    await requireEmptyFolder(directory);
    try {
      const pieces = encodeSnapshot(newFileHeader('snapshot', snapshotNumber), chunks);
      await writeWholeFile(systemFiles, snapshot, (file) => writePieces(file, pieces));
      await JournalWriter.create(folder, snapshotNumber, 0);
      await folder.sync();
    } catch (error) {
      const made = [folder.source('journal', snapshotNumber).path, snapshot, join(directory, lockFileName)];
      for (const path of made) await systemFiles.remove(path);
      if (!existed) await rmdir(directory);
      throw error;
    }
  } finally {
    await unlock();
  }
}
