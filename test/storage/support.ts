import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { spawnCli } from '../support/server.js';

/** Every file of a folder, as text that can be compared. */
export function contentsOf(directory: string) {
  return Object.fromEntries(
    readdirSync(directory).map((name) => [name, readFileSync(join(directory, name), 'latin1')]),
  );
}

/** Runs the built command to its end. */
export async function manymap(...args: string[]) {
  const cli = spawnCli(args);
  return { code: await cli.exited, output: cli.output() };
}
