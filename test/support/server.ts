import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, onTestFinished, vi } from 'vitest';
import { type ServerOptions, startServer } from '../../src/index.js';

export const cliPath = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

// biome-ignore lint/suspicious/noExplicitAny: tests reach into replies of every shape
export type Loose = any;

const fileCleanups: (() => unknown)[] = [];
afterAll(async () => {
  for (const cleanup of fileCleanups.splice(0).reverse()) await cleanup();
});

/** Runs at the end of the current test or, outside one, of the file; last added first. */
export function cleanUp(cleanup: () => unknown) {
  try {
    onTestFinished(async () => void (await cleanup()));
  } catch {
    fileCleanups.push(cleanup);
  }
}

export function tempFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'manymap-'));
  cleanUp(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Waits for a condition to hold, or for assertions to pass. */
export function eventually<Result>(check: () => Result | Promise<Result>) {
  return vi.waitFor(check, { timeout: 30_000, interval: 10 });
}

/** HTTP calls to a server, with a token if one is given. */
export function callerOf(url: string, token?: string) {
  async function request(method: string, path: string, body?: unknown, headers: Record<string, string> = {}) {
    const response = await fetch(url + path, {
      method,
      headers: token === undefined ? headers : { authorization: `Bearer ${token}`, ...headers },
      body: body === undefined || body instanceof Uint8Array ? (body as BodyInit) : JSON.stringify(body),
    });
    const text = await response.text();
    const isJson = text !== '' && response.headers.get('content-type')?.startsWith('application/json');
    return {
      status: response.status,
      headers: response.headers,
      text,
      body: (isJson ? JSON.parse(text) : text) as Loose,
    };
  }
  /** The reply to a command, or to an array of them. */
  const send = async (command: unknown): Promise<Loose> =>
    (await request('POST', '/v1/commands', command)).body;
  /** The result of a command that must succeed. */
  async function run(command: unknown): Promise<Loose> {
    const { result, error } = await send(command);
    if (error !== undefined) throw new Error(`${error.code}: ${error.message}`);
    return result;
  }
  return { url, request, send, run };
}

/** A server in this process, on a free port, with a temporary data folder. It is closed for you. */
export async function startTestServer(options: ServerOptions = {}) {
  const dataDir = options.dataDir ?? tempFolder();
  const server = await startServer({ port: 0, logLevel: 'silent', ...options, dataDir });
  cleanUp(() => server.close());
  return { ...server, ...callerOf(server.url, options.token), dataDir };
}

export type TestServer = Awaited<ReturnType<typeof startTestServer>>;

/** Runs the built command with none of the caller's MANYMAP_ variables. It is killed for you. */
export function spawnCli(args: readonly string[], env: Record<string, string> = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('MANYMAP_'));
  const child: ChildProcess = spawn(process.execPath, [cliPath, ...args], {
    env: { ...Object.fromEntries(inherited), ...env },
  });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream?.setEncoding('utf8').on('data', (text) => {
      output += text;
    });
  }
  /** The exit code, or the signal that ended it. */
  const exited = once(child, 'close').then(([code, signal]) => (code ?? signal) as number | string);
  const stop = (signal: NodeJS.Signals = 'SIGTERM') => {
    child.kill(signal);
    return exited;
  };
  cleanUp(() => stop('SIGKILL'));
  return { child, exited, stop, output: () => output };
}

/** `manymap serve` as a real process, on a free port unless `args` name one. Resolves once it is ready. */
export async function spawnServer(
  args: readonly string[] = [],
  {
    env = {},
    dataDir = tempFolder(),
    token,
  }: { env?: Record<string, string>; dataDir?: string; token?: string } = {},
) {
  const tokenArgs = token === undefined ? [] : ['--token', token];
  const cli = spawnCli(['serve', '--port', '0', '--data-dir', dataDir, ...tokenArgs, ...args], env);
  const url = await new Promise<string>((resolve, reject) => {
    const look = () => {
      const found = /"listening on ([^"]+)"/.exec(cli.output());
      if (found === null) return;
      cli.child.stdout?.off('data', look);
      resolve(found[1]);
    };
    cli.child.stdout?.on('data', look);
    cli.exited.then((code) => reject(new Error(`the server exited with ${code}: ${cli.output()}`)));
  });
  return { ...cli, ...callerOf(url, token), dataDir };
}

export type ServerProcess = Awaited<ReturnType<typeof spawnServer>>;
