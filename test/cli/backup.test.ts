import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer, get, type IncomingMessage, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createDataFolder } from '../../src/storage/disk/new-folder.js';
import { contentsOf, manymap } from '../storage/support.js';
import { callerOf, cleanUp, eventually, spawnCli, startTestServer, tempFolder } from '../support/server.js';

async function filledServer(options = {}, megabytes = 1) {
  const server = await startTestServer(options);
  await server.run({ op: 'create', name: 'ballast', kind: 'ListMultimap' });
  const values = Array(100).fill('x'.repeat(10_000));
  for (let key = 0; key < megabytes; key++) await server.run({ op: 'putAll', name: 'ballast', key, values });
  return server;
}

async function backupBytes() {
  const { url } = await filledServer();
  return Buffer.from(await (await fetch(`${url}/v1/backup`)).arrayBuffer());
}

async function standIn(listener: RequestListener) {
  const server = createServer(listener).listen(0, '127.0.0.1');
  await once(server, 'listening');
  cleanUp(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

test('a backup taken under writes is one moment, and restores with its locks and idempotency keys', async () => {
  const server = await filledServer({ token: 'a-token-for-the-backup' }, 5);
  for (const name of ['left', 'right', 'held'])
    await server.run({ op: 'create', name, kind: 'ListMultimap' });
  const keyed = { op: 'put', name: 'held', key: 'k', value: 1, idempotencyKey: 'once' };
  const firstReply = await server.send(keyed);
  const { token } = await server.run({ op: 'lock', name: 'held', leaseMs: 600_000 });
  const writeBoth = () =>
    server.run({
      op: 'batch',
      commands: ['left', 'right'].map((name) => ({ op: 'put', name, key: 'k', value: 1 })),
    });
  await writeBoth();

  const file = join(tempFolder(), 'copy.backup');
  const backup = spawnCli(['backup', file, '--url', server.url, '--token', 'a-token-for-the-backup']);
  while (backup.child.exitCode === null) await writeBoth();
  expect(await backup.exited, backup.output()).toBe(0);
  expect((await manymap('check', file)).output).toContain('is sound, with 4 structures');
  const dataDir = join(tempFolder(), 'new');
  expect(await manymap('restore', file, '--data-dir', dataDir)).toMatchObject({ code: 0 });

  const restored = await startTestServer({ dataDir });
  const size = (name: string) => restored.run({ op: 'size', name });
  expect(await size('left')).toBeGreaterThan(0);
  expect([await size('right'), await size('ballast')]).toEqual([await size('left'), 500]);
  expect(await restored.send(keyed)).toEqual(firstReply);
  expect((await restored.send({ op: 'clear', name: 'held' })).error.code).toBe('locked');
  expect(await restored.run({ op: 'unlock', name: 'held', lockToken: token })).toBe(true);
});

test('a backup needs an admin token for every name', async () => {
  const tokensFile = join(tempFolder(), 'tokens.json');
  const tokens = [
    { token: 'admin-of-everything', role: 'admin' },
    { token: 'admin-of-a-few-names', role: 'admin', names: ['app:*'] },
    { token: 'writer-of-everything', role: 'write' },
  ];
  writeFileSync(tokensFile, JSON.stringify(tokens));
  const { url } = await startTestServer({ tokensFile });
  const statuses = [...tokens.map(({ token }) => token), undefined].map(
    async (token) => (await callerOf(url, token).request('GET', '/v1/backup')).status,
  );
  expect(await Promise.all(statuses)).toEqual([200, 403, 403, 401]);
});

test('backups are limited in number, and one whose reader leaves gives back its place and memory', async () => {
  const server = await filledServer({ memory: true, limits: { maxBackups: 1 } }, 40);
  const stalled = await new Promise<IncomingMessage>((resolve) => get(`${server.url}/v1/backup`, resolve));
  expect((await server.request('GET', '/v1/backup')).body.error.message).toContain('maxBackups');
  await server.run({ op: 'drop', name: 'ballast' });
  const memoryBytes = async () => (await server.run({ op: 'info' })).memoryBytes;
  expect(await memoryBytes()).toBeGreaterThan(40e6);
  stalled.destroy();
  await eventually(async () => expect(await memoryBytes()).toBeLessThan(1e6));
  await eventually(async () => expect((await server.request('GET', '/v1/backup')).status).toBe(200));
});

test('a backup that is cut off, ends early or is interrupted leaves the old file alone', async () => {
  const half = (await backupBytes()).subarray(0, 500_000);
  const folder = tempFolder();
  const file = join(folder, 'copy.backup');
  writeFileSync(file, 'the old backup');
  for (const url of [
    await standIn((_, response) => response.write(half, () => response.destroy())),
    await standIn((_, response) => response.end(half)),
  ]) {
    expect((await manymap('backup', file, '--url', url)).code).not.toBe(0);
  }
  const waiting = spawnCli(['backup', file, '--url', await standIn((_, response) => response.write(half))]);
  await eventually(() =>
    expect(Object.values(contentsOf(folder)).join('').length).toBeGreaterThan(half.length),
  );
  await waiting.stop('SIGINT');
  expect(contentsOf(folder)).toEqual({ 'copy.backup': 'the old backup' });
});

test('restore refuses a folder that is not empty, and a damaged backup leaves nothing behind', async () => {
  const bytes = await backupBytes();
  const file = join(tempFolder(), 'copy.backup');
  writeFileSync(file, bytes);
  const used = tempFolder();
  writeFileSync(join(used, 'mine'), 'text');
  expect(await manymap('restore', file, '--data-dir', used)).toEqual({
    code: 4,
    output: expect.stringContaining('not empty'),
  });
  expect([readdirSync(used), readFileSync(join(used, 'mine'), 'utf8')]).toEqual([['mine'], 'text']);

  const dataDir = join(tempFolder(), 'new');
  for (const spoiled of [bytes.subarray(0, -28), Buffer.from(bytes).fill('y', 900_000, 900_001)]) {
    writeFileSync(file, spoiled);
    const { code, output } = await manymap('restore', file, '--data-dir', dataDir);
    expect(output).toContain(`${file}, offset `);
    expect([code, existsSync(dataDir)]).toEqual([1, false]);
  }
});

test('a new folder is taken back if its chunks fail midway', async () => {
  async function* failing() {
    yield Buffer.alloc(1 << 20);
    throw new Error('the source gave up');
  }
  const empty = tempFolder();
  for (const directory of [empty, join(empty, 'new')]) {
    await expect(createDataFolder(directory, failing())).rejects.toThrow('the source gave up');
    expect(readdirSync(empty)).toEqual([]);
  }
});
