import { Command, CommanderError } from 'commander';
import { messageOf } from '../protocol/errors.js';
import { SettingError } from '../server/settings.js';
import { version } from '../server/version.js';
import { exitCodeOf, exitCodes } from './exit-codes.js';
import { addServe } from './serve.js';
import { runAsChild } from './signals.js';
import { escapeControls } from './terminal-text.js';

async function parse(isServing: boolean): Promise<void> {
  // The server handles its signals itself.
  if (process.pid === 1 && !isServing) process.exit(await runAsChild());

  // Each command imports what it runs inside its action, so that none pays for loading another.
  const program = new Command('manymap')
    .description('A server for multimaps, tables and ranges, with live views')
    .version(version)
    .exitOverride()
    .configureHelp({ subcommandTerm: (command) => command.name() })
    .showHelpAfterError('(add --help for usage)');
  addServe(program);
  if (!isServing) (await import('./tools.js')).addTools(program);
  await program.parseAsync();
}

/** Runs the command line of this process, and sets its exit code. */
export async function runProgram(isServing: boolean): Promise<void> {
  try {
    await parse(isServing);
  } catch (error) {
    if (error instanceof CommanderError) {
      // Commander has printed the help, the version or the fault.
      process.exitCode = error.exitCode === 0 ? 0 : exitCodes.usage;
    } else {
      console.error(`manymap: ${escapeControls(messageOf(error))}`);
      process.exitCode = error instanceof SettingError ? exitCodes.usage : exitCodeOf(error);
    }
  }
}
