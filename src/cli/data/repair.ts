import { isAbsolute, relative, sep } from 'node:path';
import type { Command } from 'commander';
import { invalid } from '../../protocol/errors.js';
import { counted, dataDirOption, printLines } from './common.js';

export function addRepair(program: Command): void {
  program
    .command('repair')
    .description('Salvage a damaged data folder into a new one, and say what was lost')
    .argument('[folder]', 'The same as --data-dir')
    .addOption(dataDirOption('The damaged folder, which is left as it is'))
    .requiredOption('--to <folder>', 'A new or empty folder')
    .action(async (folder: string | undefined, { dataDir, to }: { dataDir: string; to: string }) => {
      printLines(await repair(folder ?? dataDir, to));
    });
}

async function repair(directory: string, target: string): Promise<string[]> {
  const { withDataFolder, withLoadedEngine } = await import('./offline.js');
  const { RecordSalvager } = await import('./record-salvager.js');
  const { createDataFolder, requireEmptyFolder } = await import('../../storage/disk/new-folder.js');
  const { salvageFolder } = await import('../../storage/disk/repair/salvage.js');
  const way = relative(directory, target);
  if (!isAbsolute(way) && way.split(sep)[0] !== '..') {
    throw invalid(`repair never writes in ${directory}; give --to a folder outside it`);
  }
  await requireEmptyFolder(target);
  return withDataFolder(directory, (folder) => {
    let findings: string[] = [];
    return withLoadedEngine(
      async (apply) => {
        const salvager = new RecordSalvager(apply);
        await salvageFolder(folder, salvager);
        findings = salvager.report();
      },
      async (engine, structures) => {
        await createDataFolder(target, engine.backup());
        return [
          ...findings,
          `kept: ${counted(structures, 'structure')}; serve them with --data-dir ${target}`,
        ];
      },
    );
  });
}
