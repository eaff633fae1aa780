import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cleanUp } from './server.js';

/** Runs a Node script of the repository with only these variables. It is killed for you. */
export function spawnScript(path: string, args: readonly string[], env: Record<string, string>) {
  const child = spawn(process.execPath, [path, ...args], { env });
  const chunks: Buffer[] = [];
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => chunks.push(chunk));
  const output = () => Buffer.concat(chunks).toString();
  cleanUp(() => child.kill('SIGKILL'));
  return { child, output, ended: once(child, 'close').then(([code]) => ({ code, output: output() })) };
}
