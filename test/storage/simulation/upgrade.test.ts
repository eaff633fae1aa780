import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { openDiskStore } from '../../../src/storage/disk/disk-store.js';
import { FakeDisk } from './fake-disk.js';
import { Random } from './random.js';
import { newEngine, send } from './reference.js';
import { SimulatedClock } from './simulated-clock.js';

const fixture = new URL('../../fixtures/format-1/folder/', import.meta.url);
const reads = [
  ...['hash', 'list', 'linked', 'copied'].map((name) => ({ op: 'entries', name })),
  ...['table', 'tree', 'frozen'].flatMap((name) => ['rowMap', 'columnMap'].map((op) => ({ op, name }))),
  ...['number', 'string', 'integer', 'instant', 'ip'].map((name) => ({ op: 'asRanges', name })),
];

async function diskWithFixture(random: Random) {
  const disk = new FakeDisk(random);
  const files = disk.boot();
  for (const name of readdirSync(fixture)) {
    const file = await files.open(name, 'create');
    await file.write([readFileSync(new URL(name, fixture))], 0);
    await file.sync();
  }
  await files.syncDirectory('.');
  return disk;
}

/** Runs commands in a new process, and gives the replies that came before it was killed. */
async function runOn(disk: FakeDisk, commands: readonly object[]) {
  const clock = new SimulatedClock();
  clock.jump(Date.UTC(2030, 0, 1, 0, 0, 1) - clock.nowMs());
  const replies: string[] = [];
  let ended = false;
  const run = async () => {
    const store = await openDiskStore({ directory: 'data', fsync: 'always', files: disk.boot() });
    const { engine, session } = newEngine(clock, store);
    await engine.start();
    for (const command of commands) replies.push(await new Promise((done) => send(session, command, done)));
  };
  const running = run().finally(() => {
    ended = true;
  });
  while (!ended && disk.isAlive) await clock.step();
  if (ended) await running;
  return replies;
}

const versionsOn = (disk: FakeDisk) =>
  [...disk.names].flatMap(([name, file]) => {
    const header = Buffer.alloc(10);
    return name.endsWith('.mm') && file.read(header, 0)
      ? [`${name.split('-')[0]} ${header.readUInt16LE(8)}`]
      : [];
  });

const put = { op: 'putAll', name: 'new', entries: [['k', 1]] };

test('a folder of format 1 stays so until it is written, and then says that it is newer', async () => {
  const disk = await diskWithFixture(new Random(1));
  await runOn(disk, reads);
  expect(versionsOn(disk).sort()).toEqual(['journal 1', 'snapshot 1']);
  await runOn(disk, [put]);
  expect(versionsOn(disk).sort()).toEqual(['journal 1', 'journal 2', 'snapshot 1']);
  await runOn(disk, [{ op: 'snapshot' }]);
  expect(versionsOn(disk).sort()).toEqual(['journal 2', 'snapshot 2']);
});

test('a power cut at any step of the upgrade loses nothing', async () => {
  const expected = await runOn(await diskWithFixture(new Random(1)), reads);
  expect(expected.join()).not.toContain('"error"');
  for (const seed of [1, 2, 3]) {
    for (let step = 1, finished = false; !finished; step++) {
      const disk = await diskWithFixture(new Random(seed * 1000 + step));
      let left = step;
      disk.killsDuring = () => --left === 0;
      const replies = await runOn(disk, [put, { op: 'snapshot' }]);
      finished = left > 0;
      disk.killsDuring = () => false;
      disk.losePower();
      const [size, ...after] = await runOn(disk, [{ op: 'size', name: 'new' }, ...reads]);
      expect(after).toEqual(expected);
      if (replies[0]?.startsWith('{"result"')) expect(JSON.parse(size).result).toBe(1);
    }
  }
});
