import type { Command } from 'commander';
import { addCluster } from './cluster.js';
import { addBackup } from './data/backup.js';
import { addCheck } from './data/check.js';
import { addRepair } from './data/repair.js';
import { addRestore } from './data/restore.js';
import { exitCodesHelp } from './exit-codes.js';
import { addShellCommands, examplesHelp } from './shell/index.js';
import { addToken } from './token.js';

/** Adds every command but `serve`, and the help on them. A server starts without these. */
export function addTools(program: Command): void {
  program.addHelpText('after', `\n${examplesHelp}\n\n${exitCodesHelp}`);
  addBackup(program);
  addRestore(program);
  addCheck(program);
  addRepair(program);
  addCluster(program);
  addToken(program);
  addShellCommands(program);
}
