// Caches in dist/cli the bytecode of what a server runs as it starts and loads its data. Caching every
// function would cost more memory than it saves time, so the bundle is run twice on a scratch folder to find those.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import v8 from 'node:v8';

const commands = [
  { op: 'create', name: 'm', kind: 'HashMultimap' },
  { op: 'create', name: 't', kind: 'Table' },
  { op: 'put', name: 'm', key: 'k', value: 1 },
  { op: 'put', name: 't', row: 'r', column: 'c', value: 1 },
];

/** The command works without the cache, so a build that cannot start a server only warns. */
export async function cacheBytecode() {
  const folder = mkdtempSync(join(tmpdir(), 'manymap-build-'));
  try {
    await serveOnce(folder, commands);
    await serveOnce(folder, []);
  } catch (error) {
    console.warn(
      `The command will start more slowly, since its bytecode could not be cached: ${error.message}`,
    );
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

async function serveOnce(folder, toSend) {
  const args = [import.meta.filename, 'serve', '--port', '0', '--data-dir', folder];
  const options = { env: { PATH: process.env.PATH }, stdio: ['ignore', 'pipe', 'inherit'], timeout: 30_000 };
  const child = spawn(process.execPath, args, options);
  const exited = once(child, 'exit');
  for await (const line of createInterface({ input: child.stdout })) {
    const { url } = JSON.parse(line);
    if (url === undefined) continue;
    try {
      await fetch(`${url}/readyz`);
      for (const command of toSend)
        await fetch(`${url}/v1/commands`, { method: 'POST', body: JSON.stringify(command) });
    } finally {
      child.kill();
    }
  }
  const [code, signal] = await exited;
  if (code !== 0) throw new Error(`the server ended with ${code ?? signal}`);
}

/** Runs the command, and adds what it has compiled to the cache. */
function runCommand() {
  // A cache is stamped with V8's flags, and must have those of a process that has just started.
  v8.setFlagsFromString = () => {};
  const { script, cacheFile } = createRequire(import.meta.url)('../dist/cli/main.js');
  process.on('exit', () => writeFileSync(cacheFile, script.createCachedData()));
}

if (process.argv[2] === 'serve') runCommand();
