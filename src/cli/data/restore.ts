import { type Command, Option } from 'commander';
import { invalid } from '../../protocol/errors.js';
import { dataDirOption, printLines } from './common.js';

interface RestoreOptions {
  readonly dataDir: string;
  readonly store?: string;
  readonly shards?: string;
}

export function addRestore(program: Command): void {
  program
    .command('restore')
    .description('Bring a backup back, into an empty data folder or cluster')
    .argument('<file>', 'A file made by "manymap backup"')
    .addOption(dataDirOption('The folder to fill'))
    .addOption(
      new Option('--store <url>', 'The database of the cluster to fill, in place of a folder').env(
        'MANYMAP_STORE',
      ),
    )
    .addOption(new Option('--shards <count>', 'The shards of a new cluster').env('MANYMAP_SHARDS'))
    .action(async (path: string, given: RestoreOptions, command: Command) => {
      const isFlag = (name: string): boolean => command.getOptionValueSource(name) === 'cli';
      if (isFlag('dataDir') && isFlag('store')) throw invalid('give --data-dir or --store, not both');
      // A flag outranks the environment.
      const options = isFlag('dataDir') ? { dataDir: given.dataDir } : given;
      if (isFlag('shards') && !options.store) throw invalid('--shards needs --store too');
      const { readBackup, verifyBackup } = await import('../../storage/disk/backup-file.js');
      await verifyBackup(path);
      printLines([`restored ${path} into ${await restoreInto(options, readBackup(path))}`]);
    });
}

/** Stores the chunks, all or none, where the options say, and returns that place's name. */
async function restoreInto(
  { dataDir, store, shards }: RestoreOptions,
  chunks: AsyncIterable<Uint8Array>,
): Promise<string> {
  if (store) {
    const { restoreCluster } = await import('../../cluster/restore.js');
    return restoreCluster(store, shards ? Number(shards) : undefined, chunks);
  }
  const { createDataFolder } = await import('../../storage/disk/new-folder.js');
  await createDataFolder(dataDir, chunks);
  return dataDir;
}
