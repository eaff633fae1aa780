// Starts servers on one core, leaves the other to the load, and ends only what it started.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, connect as dial } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { findProgram } from './programs.js';

const [serverCore, loadCore] = ['0', '1'];
const command = process.env.BENCH_COMMAND ?? join(import.meta.dirname, '../../dist/cli/main.js');
const running = new Set();
let scratch;

/** Pins this process, and so each load generator that it starts. */
export function prepare() {
  execFileSync(findProgram('taskset').path, ['-a', '-cp', loadCore, String(process.pid)]);
  scratch = mkdtempSync(join(tmpdir(), 'manymap-bench-'));
  process.on('exit', () => {
    for (const child of running) child.kill('SIGKILL');
    rmSync(scratch, { recursive: true, force: true, maxRetries: 5 });
  });
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
}

export const newFolder = () => mkdtempSync(join(scratch, 'run-'));

/** Runs a load generator to its end, and gives what it printed. */
export async function output(program, args, stdin = 'ignore') {
  const { path, env } = findProgram(program);
  const child = spawn(path, args, { env, stdio: [stdin, 'pipe', 'inherit'] });
  running.add(child);
  const [text, [code]] = await Promise.all([child.stdout.toArray(), once(child, 'exit')]);
  running.delete(child);
  if (code !== 0) throw new Error(`${program} exited with ${code}: ${text.join('')}`);
  return text.join('');
}

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Whether a server answers `request` with something that starts as expected. */
function answers(port, request, expected) {
  return new Promise((resolve) => {
    const socket = dial(port, '127.0.0.1', () => socket.write(request));
    socket.once('data', (reply) => resolve(socket.destroy() && String(reply).startsWith(expected)));
    socket.on('error', () => {}).on('close', () => resolve(false));
  });
}

/** Processor time of a process and of the children that it has waited for. Linux counts it in hundredths of a second. */
function cpuSecondsOf(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'latin1').split(') ').at(-1).split(' ');
  return fields.slice(11, 15).reduce((sum, ticks) => sum + Number(ticks), 0) / 100;
}

async function startPinned({ path, env }, args, { port, folder }, request, expected) {
  const startedMs = performance.now();
  const child = spawn('taskset', ['-c', serverCore, path, ...args], {
    env,
    stdio: ['ignore', process.env.BENCH_NODE_FLAGS ? 'inherit' : 'ignore', 'inherit'],
  });
  const exited = once(child, 'exit').then(() => running.delete(child));
  running.add(child);
  while (!(await answers(port, request, expected))) {
    if (!running.has(child) || performance.now() - startedMs > 120_000)
      throw new Error(`${path} did not start`);
    await sleep(5);
  }
  return {
    port,
    folder,
    url: `http://127.0.0.1:${port}`,
    startMs: performance.now() - startedMs,
    residentBytes: () =>
      1024 * Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))[1]),
    cpuSeconds: () => cpuSecondsOf(child.pid),
    /** Waits for half a second in which the server uses next to no processor time, or for 30 seconds. */
    async untilQuiet() {
      for (let waits = 0; waits < 60; waits++) {
        const before = cpuSecondsOf(child.pid);
        await sleep(500);
        if (cpuSecondsOf(child.pid) - before < 0.025) return;
      }
    },
    /** Keeps the data folder, for a restart. */
    async halt() {
      child.kill('SIGTERM');
      await exited;
    },
    async stop() {
      child.kill(process.env.BENCH_NODE_FLAGS ? 'SIGTERM' : 'SIGKILL');
      await exited;
      rmSync(folder, { recursive: true, force: true });
    },
  };
}

/** `BENCH_NODE_FLAGS=--cpu-prof` profiles the server, and `BENCH_COMMAND` names the `main.js` of another build. */
export async function startManymap(fsync, folder = newFolder()) {
  const port = await freePort();
  const flags = process.env.BENCH_NODE_FLAGS?.split(' ') ?? [];
  const args = [...flags, command, 'serve', '--port', port, '--data-dir', folder, '--fsync', fsync];
  return startPinned(
    { path: process.execPath },
    args,
    { port, folder },
    'GET /readyz HTTP/1.1\r\nHost: localhost\r\n\r\n',
    'HTTP/1.1 200',
  );
}

/** `fsync` takes Manymap's words. Without it there is no append log, and Valkey loads its dump. */
export async function startValkey(fsync, folder = newFolder()) {
  const port = await freePort();
  const log =
    fsync === undefined
      ? []
      : ['--appendonly', 'yes', '--appendfsync', fsync === 'always' ? 'always' : 'everysec'];
  const args = ['--bind', '127.0.0.1', '--port', port, '--dir', folder, '--save', '', ...log];
  return startPinned(findProgram('valkey-server'), args, { port, folder }, 'PING\r\n', '+PONG');
}

export async function startWebdis(valkey) {
  const place = { port: await freePort(), folder: newFolder() };
  const settings = {
    redis_host: '127.0.0.1',
    redis_port: valkey.port,
    http_host: '127.0.0.1',
    http_port: place.port,
    threads: 1,
  };
  const file = join(place.folder, 'webdis.json');
  writeFileSync(file, JSON.stringify({ ...settings, daemonize: false, verbosity: 0, logfile: '/dev/null' }));
  return startPinned(
    findProgram('webdis'),
    [file],
    place,
    'GET /PING HTTP/1.1\r\nHost: localhost\r\n\r\n',
    'HTTP/1.1 200',
  );
}
