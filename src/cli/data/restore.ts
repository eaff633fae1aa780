import type { Command } from 'commander';
import { dataDirOption, printLines } from './common.js';

interface RestoreOptions {
  readonly dataDir: string;
}

export function addRestore(program: Command): void {
  program
    .command('restore')
    .description('Bring a backup back, into a new or empty data folder')
    .argument('<file>', 'A file made by "manymap backup"')
    .addOption(dataDirOption('The folder to fill'))
    .action(async (path: string, options: RestoreOptions) => {
      const { readBackup, verifyBackup } = await import('../../storage/disk/backup-file.js');
      await verifyBackup(path);
      printLines([`restored ${path} into ${await restoreInto(options, readBackup(path))}`]);
    });
}

/** Stores the chunks, all or none, where the options say, and returns that place's name. */
async function restoreInto({ dataDir }: RestoreOptions, chunks: AsyncIterable<Uint8Array>): Promise<string> {
  const { createDataFolder } = await import('../../storage/disk/new-folder.js');
  await createDataFolder(dataDir, chunks);
  return dataDir;
}
