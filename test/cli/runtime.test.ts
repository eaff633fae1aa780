import { spawn } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { getPriority } from 'node:os';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tempFile } from '../server/support.js';
import { callerOf, cleanUp, cliPath, eventually, tempFolder } from '../support/server.js';

/** Like a monitoring agent, it starts a thread of its own after libuv has started its threads. */
const agent = `import { readlink } from 'node:fs/promises';
  import { Worker } from 'node:worker_threads';
  const places = await Promise.all(Array.from({ length: 200 }, () => readlink('/proc/thread-self')));
  for (let count = 0; count < 4; count++) new Worker('setInterval(() => {}, 1e6)', { eval: true, execArgv: [] }).unref();
  console.log('file threads:', [...new Set(places)].map((place) => place.split('/').at(-1)).join());`;

test.runIf(process.platform === 'linux' && getPriority() < 19)(
  "on one core, V8's threads get a lower priority, and those that write files never do",
  async () => {
    const [, core] = /Cpus_allowed_list:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'));
    const node = [process.execPath, '--import', tempFile(agent, join(tempFolder(), 'agent.mjs'))];
    const child = spawn('taskset', ['-c', core, ...node, cliPath, 'serve', '--memory', '--port', '0']);
    cleanUp(() => child.kill('SIGKILL'));
    let output = '';
    child.stdout.on('data', (text) => {
      output += text;
    });
    await eventually(() => expect(output).toContain('listening on'));
    // The threads are tuned in the turn that logs this line, so before any request is answered.
    await callerOf(/listening on ([^"]+)/.exec(output)[1]).run({ op: 'ping' });

    const threads = readdirSync(`/proc/${child.pid}/task`).map(Number);
    const lowered = threads.filter((thread) => getPriority(thread) > getPriority(child.pid));
    const fileThreads = /file threads: (.*)/.exec(output)[1].split(',').map(Number);
    expect(lowered.length).toBeGreaterThanOrEqual(4);
    expect(lowered.filter((thread) => fileThreads.includes(thread))).toEqual([]);
  },
);

test('a server that goes quiet after heavy work gives back its young generation', async () => {
  const reporter = `const young = () => require('node:v8').getHeapSpaceStatistics().find((space) => space.space_name === 'new_space');
    let kept = [];
    process.on('SIGUSR2', () => {
      for (let count = 0; young().physical_space_size < 2 ** 24; count++) kept[count % 50_000] = Array.from({ length: 100 }, () => [count]);
      kept = [];
      console.log('grown');
      setInterval(() => young().physical_space_size < 2 ** 23 && console.log('shrunk'), 100);
    });`;
  // V8's own reducer would get there too, in the end.
  const printed = await serveAndSignal(reporter, '--no-memory-reducer');
  await eventually(() => expect(printed()).toContain('grown\nshrunk'));
});

test("V8's compilers wait while the code loads, and work again once the server listens", async () => {
  const reporter = `process.on('SIGUSR2', () => setInterval(() => {
      function hot(text) { return require('node:path').normalize(require('node:util').inspect({ text })); }
      for (let count = 0; count < 1000; count++) hot('a/../' + count);
    }, 10));`;
  const printed = await serveAndSignal(reporter, '--trace-opt', '--trace-baseline');
  await eventually(() => expect(printed().split('listening on')[1]).toMatch(/target BASELINE/));
  await eventually(() => expect(printed().split('listening on')[1]).toMatch(/target TURBOFAN/));
  expect(printed().split('listening on')[0]).not.toMatch(/target TURBOFAN/);
});

/** Starts the command with a script of ours beside it, and sends SIGUSR2 once it listens. */
async function serveAndSignal(script: string, ...flags: string[]): Promise<() => string> {
  const node = [...flags, '--require', tempFile(script, join(tempFolder(), 'script.cjs'))];
  const child = spawn(process.execPath, [...node, cliPath, 'serve', '--memory', '--port', '0']);
  cleanUp(() => child.kill('SIGKILL'));
  let output = '';
  child.stdout.on('data', (text) => {
    output += text;
  });
  await eventually(() => expect(output).toContain('listening on'));
  child.kill('SIGUSR2');
  return () => output;
}
