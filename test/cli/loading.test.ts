// An idle server stays small because of what it has not loaded. The benchmark's part `idle` measures how small.
import { spawn } from 'node:child_process';
import { cpSync, readdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { expect, test } from 'vitest';
import { projectWith, root, runNode } from '../client/support.js';
import { callerOf, cleanUp, cliPath, eventually, tempFolder } from '../support/server.js';

const { dependencies, version } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));

/** Lists every file that the process has compiled, whether it was imported or required. */
const listScripts = `function listScripts() {
  const session = new (process.getBuiltinModule('inspector').Session)();
  const urls = [];
  session.connect();
  session.on('Debugger.scriptParsed', ({ params }) => urls.push(params.url));
  session.post('Debugger.enable');
  session.disconnect();
  return urls.filter((url) => url.startsWith('file:')).map(process.getBuiltinModule('url').fileURLToPath);
}`;

const within = (paths: string[]) =>
  paths.map((path) => relative(root, path)).filter((path) => !path.startsWith('..'));

test('a server loads its optional parts only when they are used', async () => {
  const app = `import { startServer } from 'manymap';
    ${listScripts}
    const server = await startServer({ port: 0, logLevel: 'silent' });
    const ask = async (path, method, body) => (await fetch(server.url + path, { method, body })).status;
    const statuses = [await ask('/v1/structures/m', 'PUT', '{"kind":"HashMultimap"}'), await ask('/metrics')];
    const idle = listScripts();
    statuses.push(await ask('/v1/structures/m/import?format=csv', 'POST', 'key,value\\na,b\\n'));
    statuses.push(await ask('/openapi.json'), await ask('/'));
    console.log(JSON.stringify({ statuses, idle, used: listScripts() }));
    await server.close();`;
  const { statuses, idle, used } = JSON.parse(
    (await runNode(projectWith({ 'app.js': app }), 'app.js')).output,
  );
  expect(statuses).toEqual([201, 200, 200, 200, 200]);

  // Put a new feature behind import(), rather than on one of these lists.
  const optional = /^dist\/(client|cluster|console|formats|react|server\/openapi|storage\/postgres)\b/;
  const neededOfThem = ['dist/cluster/rpc/handshake.js', 'dist/formats/options.js'];
  const neededPackages = ['@fastify/websocket', 'fastify', 'ipaddr.js', 'pino', 'ws', 'zod'];
  const isLoaded = (name: string) => idle.some((path: string) => path.includes(`/node_modules/${name}/`));
  expect(within(idle).filter((path) => optional.test(path) && !neededOfThem.includes(path))).toEqual([]);
  expect(Object.keys(dependencies).filter(isLoaded)).toEqual(neededPackages);
  expect(used.filter((path: string) => /yauzl|yazl|saxen|numfmt/.test(path))).toEqual([]);
  expect(within(used)).toEqual(
    expect.arrayContaining(['dist/console.js', 'dist/formats/read.js', 'dist/server/openapi/document.js']),
  );
});

test('the command serves from its bundle alone', async () => {
  const reporter = join(tempFolder(), 'reporter.cjs');
  writeFileSync(
    reporter,
    `${listScripts}\nprocess.on('SIGUSR2', () => console.error(JSON.stringify(listScripts())));`,
  );
  const args = ['--require', reporter, cliPath, 'serve', '--port', '0', '--data-dir', tempFolder()];
  const child = spawn(process.execPath, args);
  cleanUp(() => child.kill('SIGKILL'));
  const printed = { stdout: '', stderr: '' };
  for (const stream of ['stdout', 'stderr'] as const) {
    child[stream].on('data', (text) => {
      printed[stream] += text;
    });
  }
  await eventually(() => expect(printed.stdout).toContain('listening on'));
  await callerOf(/listening on ([^"]+)/.exec(printed.stdout)[1]).run({ op: 'ping' });
  child.kill('SIGUSR2');
  const scripts = await eventually(() => JSON.parse(printed.stderr));
  expect(within(scripts).sort()).toEqual(['dist/cli/main.js', 'dist/cli/program.js']);
});

/** Runs `manymap --version` in `folder`, after some code of ours. It answers what V8 made of the cache. */
async function cacheUse(folder: string, before = '', ...flags: string[]): Promise<string> {
  const code = `${before}; const { script } = require(${JSON.stringify(join(folder, 'main.js'))});
    console.log({ true: 'rejected', false: 'accepted', undefined: 'not offered' }[script.cachedDataRejected]);`;
  const wrapper = join(tempFolder(), 'wrapper.cjs');
  writeFileSync(wrapper, code);
  const { failed, output } = await runNode(folder, ...flags, wrapper, '--version');
  const [use, printedVersion] = output.split('\n');
  expect([failed, printedVersion]).toEqual([false, version]);
  return use;
}

test("the build's bytecode is used by the Node that made it, and offered to no other", async () => {
  const folder = dirname(cliPath);
  const pretend = (name: string, value: string) =>
    `Object.defineProperty(process, '${name}', { value: ${value} })`;
  expect(await cacheUse(folder)).toBe('accepted');
  expect(await cacheUse(folder, pretend('version', "'v20.0.0'"))).toBe('not offered');
  expect(await cacheUse(folder, pretend('execPath', '__filename'))).toBe('not offered');
});

test('the command runs under other flags, and with a cache that was cut short', async () => {
  const folder = tempFolder();
  cpSync(dirname(cliPath), folder, { recursive: true });
  expect(await cacheUse(folder, '', '--max-old-space-size=512')).toBe('rejected');
  const [cache] = readdirSync(folder).filter((name) => name.endsWith('.cache'));
  truncateSync(join(folder, cache), 100_000);
  expect(await cacheUse(folder)).toBe('rejected');
});
