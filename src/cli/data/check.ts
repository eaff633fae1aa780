import type { Command } from 'commander';
import type { Store } from '../../storage/store.js';
import { counted, dataDirOption, printLines } from './common.js';

export function addCheck(program: Command): void {
  program
    .command('check')
    .description('Verify a backup, or a data folder that no server is using')
    .argument('[path]', 'A backup file, or a folder in place of --data-dir')
    .addOption(dataDirOption('The folder to verify'))
    .action(async (given: string | undefined, { dataDir }: { dataDir: string }) => {
      printLines(await check(given ?? dataDir));
    });
}

/** Throws what a restore or start-up would throw, and changes nothing. */
async function check(path: string): Promise<string[]> {
  const { withDataFolder, withLoadedEngine } = await import('./offline.js');
  const { isPlainFile, readBackup } = await import('../../storage/disk/backup-file.js');
  const { replayFolder } = await import('../../storage/disk/replay.js');
  const details: string[] = [];
  const load = (recover: Store['recover']): Promise<string[]> =>
    withLoadedEngine(recover, async (_engine, structures) => [
      `${path} is sound, with ${counted(structures, 'structure')}`,
      ...details,
    ]);

  if (isPlainFile(path)) {
    return load(async (apply) => {
      for await (const chunk of readBackup(path)) apply(chunk);
    });
  }
  return withDataFolder(path, (folder) =>
    load(async (apply) => {
      const { snapshotBytes, journalBytes, tornBytes } = await replayFolder(folder, apply);
      details.push(
        `snapshot: ${counted(snapshotBytes, 'byte')}`,
        `journal: ${counted(journalBytes, 'byte')}`,
      );
      if (tornBytes > 0)
        details.push(`torn tail: ${counted(tornBytes, 'byte')}, which the next start will trim`);
    }),
  );
}
