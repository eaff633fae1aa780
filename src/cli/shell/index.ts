import type { Command } from 'commander';
import { addDeclaredCommands } from './declared-commands.js';
import { addExport } from './export.js';
import { addImport } from './import.js';
import { addWatch } from './watch.js';

export const examplesHelp = `Examples:
  manymap serve
  manymap create tags HashMultimap
  manymap put tags post:1 node
  manymap watch tags
  manymap put --help`;

/** Adds the commands that read and write the data of a running server. */
export function addShellCommands(program: Command): void {
  for (const add of [addWatch, addImport, addExport]) add(program).helpGroup('Live views and files:');
  addDeclaredCommands(program);
}
