import type { Command } from 'commander';
import { counted, dataDirOption, printLines } from './common.js';

export function addCheck(program: Command): void {
  program
    .command('check')
    .description('Verify a data folder that no server is using, and change nothing')
    .argument('[folder]', 'The same as --data-dir')
    .addOption(dataDirOption('The folder to verify'))
    .action(async (folder: string | undefined, { dataDir }: { dataDir: string }) => {
      printLines(await check(folder ?? dataDir));
    });
}

/** Throws what start-up would throw. */
async function check(directory: string): Promise<string[]> {
  const { withDataFolder, withLoadedEngine } = await import('./offline.js');
  const { replayFolder } = await import('../../storage/disk/replay.js');
  return withDataFolder(directory, (folder) => {
    const lines: string[] = [];
    return withLoadedEngine(
      async (apply) => {
        const { snapshotBytes, journalBytes, tornBytes } = await replayFolder(folder, apply);
        lines.push(
          `snapshot: ${counted(snapshotBytes, 'byte')}`,
          `journal: ${counted(journalBytes, 'byte')}`,
        );
        if (tornBytes > 0)
          lines.push(`torn tail: ${counted(tornBytes, 'byte')}, which the next start will trim`);
      },
      async (_engine, structures) => [
        `${directory} is sound, with ${counted(structures, 'structure')}`,
        ...lines,
      ],
    );
  });
}
