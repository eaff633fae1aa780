#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import { messageOf } from '../protocol/errors.js';
import { SettingError } from '../server/settings.js';
import { version } from '../server/version.js';
import { addCluster } from './cluster.js';
import { addBackup } from './data/backup.js';
import { addCheck } from './data/check.js';
import { addRepair } from './data/repair.js';
import { addRestore } from './data/restore.js';
import { exitCodeOf, exitCodes, exitCodesHelp } from './exit-codes.js';
import { addServe } from './serve.js';
import { addShellCommands, examplesHelp } from './shell/index.js';
import { runAsChild } from './signals.js';
import { escapeControls } from './terminal-text.js';
import { addToken } from './token.js';

// The server handles its signals itself.
if (process.pid === 1 && process.argv[2] !== 'serve') process.exit(await runAsChild());

// Each command imports what it runs inside its action, so that none pays for loading another.
const program = new Command('manymap')
  .description('A server for multimaps, tables and range sets, with live views')
  .version(version)
  .exitOverride()
  .configureHelp({ subcommandTerm: (command) => command.name() })
  .addHelpText('after', `\n${examplesHelp}\n\n${exitCodesHelp}`)
  .showHelpAfterError('(add --help for usage)');
addServe(program);
addBackup(program);
addRestore(program);
addCheck(program);
addRepair(program);
addCluster(program);
addToken(program);
addShellCommands(program);

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) {
    // Commander has printed the help, the version or the fault.
    process.exitCode = error.exitCode === 0 ? 0 : exitCodes.usage;
  } else {
    console.error(`manymap: ${escapeControls(messageOf(error))}`);
    process.exitCode = error instanceof SettingError ? exitCodes.usage : exitCodeOf(error);
  }
}
