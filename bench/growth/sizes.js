// Time and memory as structures grow, multiply, and are filled and emptied.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { bulkWrites, entryWrites, keyOf, load, post, run, times, valueFor } from '../support/data.js';
import { median } from '../support/measure.js';
import { startManymap } from '../support/processes.js';
import { seeded, shapes, userKey, writesOf } from '../support/shapes.js';

const million = 1_000_000;
const name = 'm';

async function withServer(measure) {
  const server = await startManymap('interval');
  const figures = await measure(server);
  await server.stop();
  return figures;
}

async function timed(server, command) {
  const startedMs = performance.now();
  return { ...(await post(server, command)), ms: performance.now() - startedMs };
}

/** A server with no data, a second after it has started. */
export async function idle({ rounds }) {
  const runs = [];
  while (runs.length < rounds) {
    await withServer(async (server) => {
      await sleep(1000);
      runs.push({ bytes: server.residentBytes(), startMs: server.startMs });
    });
  }
  return { bytes: median(runs.map((each) => each.bytes)), startMs: median(runs.map((each) => each.startMs)) };
}

/** Resident bytes when full, in each of ten rounds of filling a structure with a million entries and emptying it. */
export async function refill() {
  const writes = writesOf(shapes.sets, name, million);
  const removal = (number) => ({ op: 'removeAll', name, key: userKey(number), quiet: true });
  const rounds = (emptying) =>
    withServer(async (server) => {
      await run(server, { op: 'create', name, kind: 'HashMultimap' });
      const resident = [];
      while (resident.length < 10) {
        await load(server, writes);
        resident.push(server.residentBytes());
        await load(server, emptying);
        assert.equal(await run(server, { op: 'size', name }), 0);
        await sleep(200);
      }
      return resident;
    });
  return {
    cleared: await rounds([{ op: 'clear', name }]),
    removed: await rounds(bulkWrites({ op: 'batch' }, 'commands', million / 10, removal, { size: 1000 })),
  };
}

/** Microseconds for each command at a random place, in a list of a thousand and in one of a million. */
export async function positions() {
  const results = [];
  for (const kind of ['ListMultimap', 'LinkedListMultimap']) {
    for (const length of [1000, million])
      results.push({
        kind,
        length,
        microseconds: await withServer((server) => timePlaces(server, kind, length)),
      });
  }
  return results;
}

async function timePlaces(server, kind, length) {
  const [key, draw, perRequest] = ['k', seeded(3), 100];
  await run(server, { op: 'create', name, kind });
  await load(server, bulkWrites({ op: 'putAll', name, key }, 'values', length, valueFor));
  const fields = { getAt: {}, setAt: { value: valueFor(0) }, insertAt: { value: valueFor(1) }, removeAt: {} };
  const samples = { getAt: [], setAt: [], insertAt: [], removeAt: [] };
  for (const endMs = performance.now() + 1500; performance.now() < endMs; ) {
    for (const op of Object.keys(fields)) {
      const commands = [
        ...times(perRequest, () => ({ op, name, key, index: draw() % length, ...fields[op] })),
      ];
      const { result, ms } = await timed(server, Buffer.from(JSON.stringify({ op: 'batch', commands })));
      assert.equal(result.length, perRequest);
      samples[op].push((ms * 1000) / perRequest);
    }
  }
  assert.equal(await run(server, { op: 'size', name }), length);
  return Object.fromEntries(Object.entries(samples).map(([op, each]) => [op, median(each)]));
}

export const scale = async () => ({ ...(await withServer(oneHuge)), ...(await withServer(manySmall)) });

/** More entries than a JavaScript Map can hold, with the default heap. */
async function oneHuge(server) {
  await run(server, { op: 'create', name, kind: 'HashMultimap' });
  const seconds = [];
  for (let part = 0; part < 26; part++)
    seconds.push(await load(server, entryWrites(name, million, { from: part * million })));
  assert.equal(await run(server, { op: 'size', name }), 26 * million);
  const hugeBytes = server.residentBytes();

  const [copies, writes, pages] = [[], [], []];
  for (let round = 0; round < 9; round++) {
    copies.push((await timed(server, { op: 'copy', name, to: 'copy', replace: true })).ms);
    writes.push((await timed(server, { op: 'put', name: 'copy', key: 1, value: 1 })).ms);
  }
  for (let page = {}; pages.length < 1000; pages.push(page.ms))
    page = await timed(server, { op: 'values', name, limit: 1000, cursor: page.cursor });
  return {
    hugeBytes,
    secondMillionSeconds: seconds[1],
    lastMillionSeconds: seconds[25],
    slowestMillionSeconds: Math.max(...seconds),
    copyMs: median(copies),
    writeToCopyMs: median(writes),
    earlyPageMs: median(pages.slice(100, 200)),
    latePageMs: median(pages.slice(900)),
  };
}

async function manySmall(server) {
  const commandsFor = (number) => [
    { op: 'create', name: `s${number}`, kind: 'HashMultimap' },
    { op: 'put', name: `s${number}`, key: keyOf(number), value: valueFor(number) },
  ];
  await load(server, [...times(100, (part) => [...times(1000, commandsFor, part * 1000)].flat())]);
  assert.equal((await run(server, { op: 'info' })).structures, 100_000);
  assert.equal(await run(server, { op: 'size', name: 's99999' }), 1);
  return { manyBytes: server.residentBytes() };
}
