import type { Command } from 'commander';
import { addCluster } from './cluster.js';
import { addBackup } from './data/backup.js';
import { addCheck } from './data/check.js';
import { addRepair } from './data/repair.js';
import { addRestore } from './data/restore.js';
import { exitCodesHelp } from './exit-codes.js';
import { addDeclaredCommands } from './shell/declared-commands.js';
import { addExport } from './shell/export.js';
import { addImport } from './shell/import.js';
import { addWatch } from './shell/watch.js';
import { addToken } from './token.js';

const examplesHelp = `Examples:
  manymap serve
  manymap create tags HashMultimap
  manymap put tags post:1 node
  manymap watch tags
  manymap put --help`;

/** Adds every command but `serve`, and the help on them. A server starts without these. */
export function addTools(program: Command): void {
  program.addHelpText('after', `\n${examplesHelp}\n\n${exitCodesHelp}`);
  for (const add of [addBackup, addRestore, addCheck, addRepair, addCluster, addToken]) add(program);
  for (const add of [addWatch, addImport, addExport]) add(program).helpGroup('Live views and files:');
  addDeclaredCommands(program);
}
