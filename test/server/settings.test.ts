import { expect, test } from 'vitest';
import type { ServerOptions } from '../../src/index.js';
import { defaultLimits } from '../../src/protocol/limits.js';
import { resolveSettings } from '../../src/server/settings.js';
import { startTestServer, tempFolder } from '../support/server.js';

test('by default the server is durable, on loopback, with the usual limits', () => {
  expect(resolveSettings({})).toMatchObject({
    host: '127.0.0.1',
    port: 7420,
    dataDir: './data',
    fsync: 'always',
    memory: false,
    noAuth: false,
    limits: defaultLimits,
  });
});

test('sizes are in powers of 1024', () => {
  const sizes = [5, '5', '5b', '2k', '2 KiB', '1.5mb', '2GB'].map(
    (maxMemory) => resolveSettings({ maxMemory }).maxMemory,
  );
  expect(sizes).toEqual([5, 5, 5, 2048, 2048, 1.5 * 2 ** 20, 2 ** 31]);
});

test.each<[ServerOptions, string]>([
  [{ port: 70_000 }, 'port must be a whole number from 0 to 65535'],
  [{ port: '0x50' }, 'port must be a whole number'],
  [{ maxMemory: 'lots' }, 'maxMemory must be a size'],
  [{ memory: 'maybe' }, 'memory must be true or false'],
  [{ token: '' }, 'token must not be empty'],
  [{ tokenFile: '/dev/null' }, 'the token must not be empty'],
  [{ tokensFile: 'no-such-file' }, 'cannot read the tokens file'],
  [{ tlsCert: 'cert.pem' }, 'tlsCert needs tlsKey'],
  [{ tlsCert: '/dev/null', tlsKey: '/dev/null' }, 'a file is empty'],
  [{ allowOrigin: 'app.example.com' }, 'allowOrigin must be origins'],
  [{ limits: { heartbeatMs: 2 ** 31 } }, 'heartbeatMs must be a whole number from 1 to 2147483647'],
])('%j is refused', async (options, text) => {
  await expect(startTestServer({ memory: true, ...options })).rejects.toThrow(text);
});

test('a start that fails lets go of the data folder', async () => {
  const dataDir = tempFolder();
  const { port } = new URL((await startTestServer({ memory: true })).url);
  await expect(startTestServer({ dataDir, port })).rejects.toThrow('in use');
  expect(await (await startTestServer({ dataDir })).run({ op: 'ping' })).toBe('pong');
});
