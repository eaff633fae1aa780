import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { constants } from 'node:os';

/** Calls `listener` on SIGTERM and SIGINT, until the function that it returns is called. */
export function onStopSignal(listener: (signal: NodeJS.Signals) => void): () => void {
  process.on('SIGTERM', listener).on('SIGINT', listener);
  return () => void process.off('SIGTERM', listener).off('SIGINT', listener);
}

/**
 * Runs this same command as a child, passes signals on to it, and resolves to its exit code. It is for process 1
 * of a container, which the kernel spares any signal that has no handler. A handler alone would not do: it
 * cannot run while the command is computing or reading a silent pipe, nor exit before that read ends.
 */
export async function runAsChild(): Promise<number> {
  const args = [...process.execArgv, ...process.argv.slice(1)];
  const stdio = [0, 1, 2];
  // A shell's <(…) names a descriptor, which the child must then have too.
  const words = [...args, process.env.MANYMAP_TOKEN_FILE].join(' ');
  for (const [path, number] of words.matchAll(/\/(?:dev|proc\/self)\/fd\/(\d+)/g)) {
    if (existsSync(path)) stdio[Number(number)] = Number(number);
  }
  onStopSignal((signal) => child.kill(signal));
  const child = spawn(process.execPath, args, { stdio: Array.from(stdio, (each) => each ?? 'ignore') });
  const [code, signal] = await once(child, 'exit');
  return code ?? 128 + constants.signals[signal as NodeJS.Signals];
}
