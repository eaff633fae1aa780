import { execFileSync, spawnSync } from 'node:child_process';
import { rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, type TestContext, test } from 'vitest';
import { clientOf } from '../../client/support.js';
import { cleanUp, eventually, type ServerProcess, spawnServer, tempFolder } from '../../support/server.js';

const writeOf = (key: number) => ({ op: 'put', name: 'log', key, value: 'x'.repeat(3000) });
const storedKeys = (server: ServerProcess) => server.run({ op: 'keySet', name: 'log' });
const readiness = (server: ServerProcess) => server.request('GET', '/readyz');

/** Writes and reads side by side until the disk refuses. Returns the keys that were acknowledged. */
async function fillUp(server: ServerProcess) {
  await server.run({ op: 'create', name: 'log', kind: 'HashMultimap' });
  const acknowledged: number[] = [];
  const shown = new Set<number>();
  let next = 0;
  let isFull = false;
  async function write() {
    while (!isFull) {
      const key = next++;
      const { status, body } = await server.request('POST', '/v1/commands', writeOf(key));
      if (status === 200) acknowledged.push(key);
      else expect([status, body.error.code]).toEqual([507, 'out_of_space']);
      isFull ||= status !== 200;
      expect(key).toBeLessThan(2000);
    }
  }
  async function read() {
    while (!isFull)
      for (const key of (await server.send({ op: 'keySet', name: 'log' })).result ?? []) shown.add(key);
  }
  await Promise.all([write(), write(), write(), read()]);
  expect(acknowledged).toEqual(expect.arrayContaining([...shown]));
  return acknowledged;
}

async function expectOnlyReads(server: ServerProcess, keys: number[]) {
  const { status, text } = await readiness(server);
  expect([status, text]).toEqual([503, expect.stringContaining('disk is full')]);
  expect((await server.send(writeOf(-1))).error.code).toBe('out_of_space');
  expect((await server.request('GET', '/healthz')).status).toBe(200);
  expect(new Set(await storedKeys(server))).toEqual(new Set(keys));
}

async function expectHealing(server: ServerProcess, keys: number[]) {
  await eventually(async () => expect((await readiness(server)).status).toBe(200));
  await server.run(writeOf(-2));
  await server.stop('SIGKILL');
  const restarted = await spawnServer([], { dataDir: server.dataDir });
  expect(new Set(await storedKeys(restarted))).toEqual(new Set([...keys, -2]));
}

function mountVolume(context: TestContext, size: string) {
  const volume = tempFolder();
  const mount = spawnSync('mount', ['-t', 'tmpfs', '-o', `size=${size}`, 'tmpfs', volume]);
  context.skip(mount.status !== 0, 'this user may not mount a tmpfs');
  cleanUp(() => execFileSync('umount', [volume]));
  return volume;
}

test('on a full volume, writes are refused and reads go on, across a restart, until space is freed', async (context) => {
  const volume = mountVolume(context, '1m');
  writeFileSync(join(volume, 'filler'), Buffer.alloc(700_000));
  const dataDir = join(volume, 'data');
  const first = await spawnServer([], { dataDir });
  const keys = await fillUp(first);
  await expectOnlyReads(first, keys);

  await first.stop('SIGKILL');
  const second = await spawnServer([], { dataDir });
  await second.send({ ...writeOf(-1), value: 'x'.repeat(100_000) });
  await expectOnlyReads(second, keys);
  rmSync(join(volume, 'filler'));
  await expectHealing(second, keys);
});

test.for([
  ['in its file', []],
  ['mostly in free space', ['--disk-reserve', '128kb']],
])(
  'with a reserve %s, removing a tenth of the data that filled a volume lets writes resume',
  async ([, flags], context) => {
    const server = await spawnServer(flags, { dataDir: join(mountVolume(context, '6m'), 'data') });
    const keys = await fillUp(server);
    const log = clientOf(server.url).multimap('log');
    // The client sends these as one pipeline under an idempotency key, which remembers the values.
    const removed = await Promise.all(keys.splice(0, keys.length / 10).map((key) => log.removeAll(key)));
    expect(removed.length).toBeGreaterThan(50);
    await expectHealing(server, keys);
  },
);

test.for(['running', 'killed', 'stopped'])(
  'on a volume that something else filled, a server that was %s takes a removal at once',
  async (how, context) => {
    const volume = mountVolume(context, '8m');
    const dataDir = join(volume, 'data');
    let server = await spawnServer([], { dataDir });
    await server.send([
      { op: 'create', name: 'log', kind: 'HashMultimap' },
      writeOf(1),
      { op: 'create', name: 'bulk', kind: 'HashMultimap' },
    ]);
    for (let key = 0; key < 4; key++)
      await server.run({ op: 'put', name: 'bulk', key, value: 'x'.repeat(500_000) });
    if (how !== 'running') await server.stop(how === 'killed' ? 'SIGKILL' : 'SIGTERM');
    expect(() => writeFileSync(join(volume, 'filler'), Buffer.alloc(8 << 20))).toThrow('ENOSPC');
    if (how !== 'running') server = await spawnServer([], { dataDir });

    const removal = { op: 'removeAll', name: 'bulk', key: 0, idempotencyKey: 'key' };
    expect((await server.run(removal))[0]).toHaveLength(500_000);
    expect((await server.send({ ...writeOf(2), value: 'x'.repeat(100_000) })).error.code).toBe(
      'out_of_space',
    );
    await server.run({ op: 'drop', name: 'bulk' });
    await expectHealing(server, [1]);
  },
);

test('at a limit on file size, writes are refused and reads go on, until it is lifted', async (context) => {
  const server = await spawnServer(['--fsync', 'interval']);
  const limitFiles = (size: string) =>
    spawnSync('prlimit', ['--pid', `${server.child.pid}`, `--fsize=${size}:`]);
  context.skip(limitFiles('200000').status !== 0, 'prlimit is not installed');
  const keys = await fillUp(server);
  await expectOnlyReads(server, keys);
  expect(statSync(join(server.dataDir, 'journal-0000000001.mm')).size).toBeGreaterThan(190_000);
  limitFiles('unlimited');
  await expectHealing(server, keys);
});
