import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, statSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { freePort } from '../support/raw-http.js';
import { callerOf, cleanUp, cliPath, eventually, tempFolder } from '../support/server.js';

/** A server that logs each request, to a file that can take 4 KiB. */
async function serveLoggingTo(file: string) {
  const port = await freePort();
  const serve = [process.execPath, cliPath, 'serve', '--memory', '--port', `${port}`, '--log-level', 'debug'];
  const child = spawn('bash', ['-c', 'ulimit -f 4; exec "$@" >>"$0" 2>&1', file, ...serve], {
    env: { PATH: process.env.PATH },
  });
  cleanUp(() => child.kill('SIGKILL'));
  const { run } = callerOf(`http://127.0.0.1:${port}`);
  const ping = async () => expect(await run({ op: 'ping' })).toBe('pong');
  await eventually(ping);
  return { child, ping };
}

test('a server whose log is full from the start serves, and stops cleanly', async () => {
  const { child, ping } = await serveLoggingTo('/dev/full');
  await ping();
  child.kill();
  expect(await once(child, 'exit')).toEqual([0, null]);
});

test('a server serves on when its log fills, and says what it dropped once there is room', async () => {
  const file = join(tempFolder(), 'log');
  const { ping } = await serveLoggingTo(file);
  for (let count = 0; count < 60; count++) await ping();
  expect(statSync(file).size).toBe(4096);
  truncateSync(file);
  await ping();
  await eventually(() => {
    const [notice, next] = readFileSync(file, 'utf8')
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    expect([notice.msg, notice.lines > 0, next.msg]).toEqual([
      expect.stringContaining('dropped'),
      true,
      'request',
    ]);
  });
});
