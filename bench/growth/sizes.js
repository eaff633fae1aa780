// Time and memory as structures grow, multiply, and are filled and emptied.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  bulkWrites,
  entryOf,
  entryWrites,
  keyOf,
  load,
  post,
  run,
  times,
  valueFor,
} from '../support/data.js';
import { figure, median, printHead, printRow } from '../support/measure.js';
import { startManymap } from '../support/processes.js';

const million = 1_000_000;
const megabytes = (bytes) => `${figure(bytes / 1e6)} MB`;
const name = 'm';

const entries = (itemOf) => ({ op: 'putAll', field: 'entries', itemOf });
const cells = {
  op: 'putAll',
  field: 'cells',
  itemOf: (number) => [keyOf(Math.floor(number / 10)), keyOf(number % 10), valueFor(number)],
};
const ranges = {
  op: 'addAll',
  field: 'ranges',
  itemOf: (number) => ({ gte: number * 10, lt: number * 10 + 5 }),
};

export async function kinds({ entries: most }) {
  const shapes = {
    HashMultimap: entries(entryOf),
    ListMultimap: entries(entryOf),
    LinkedListMultimap: entries(entryOf),
    Table: cells,
    TreeTable: cells,
    RangeSet: ranges,
  };
  const cases = [
    ...Object.entries(shapes).flatMap(([kind, shape]) =>
      [most / 10, most].map((count) => [kind, kind, shape, count]),
    ),
    ['HashMultimap, one key', 'HashMultimap', entries((number) => [keyOf(0), valueFor(number)]), million],
    [
      'HashMultimap, one value to a key',
      'HashMultimap',
      entries((number) => [keyOf(number), valueFor(number)]),
      million,
    ],
  ];
  printHead('structure', 'items', 'load', 'restart', 'bytes an item', 'resident');
  for (const [label, kind, { op, field, itemOf }, count] of cases) {
    const writes = bulkWrites({ op, name }, field, count, itemOf);
    const server = await startManymap('interval');
    await run(server, { op: 'create', name, kind });
    const seconds = await load(server, writes);
    await run(server, { op: 'snapshot' });
    const resident = server.residentBytes();
    await server.halt();
    const again = await startManymap('interval', server.folder);
    const { size, bytes } = await run(again, { op: 'describe', name });
    assert.equal(size, count);
    printRow(
      label,
      figure(count),
      `${figure(seconds)} s`,
      `${figure(again.startMs / 1000)} s`,
      figure(bytes / count),
      megabytes(resident),
    );
    await again.stop();
  }
}

export async function scale() {
  printHead('check', 'result');
  await twentySixMillion();
  await manyStructures();
  await fillAndEmpty('clear', () => [{ op: 'clear', name }]);
  await fillAndEmpty('removing every key', () => {
    const removals = (part) => [
      ...times(1000, (key) => ({ op: 'removeAll', name, key: keyOf(key), quiet: true }), part * 1000),
    ];
    return [...times(100, (part) => ({ op: 'batch', commands: removals(part) }))];
  });
}

async function twentySixMillion() {
  const server = await startManymap('interval');
  await run(server, { op: 'create', name, kind: 'HashMultimap' });
  const seconds = [];
  for (let part = 0; part < 26; part++)
    seconds.push(await load(server, entryWrites(name, million, { from: part * million })));
  assert.equal(await run(server, { op: 'size', name }), 26 * million);
  const [second, last, slowest] = [seconds[1], seconds[25], Math.max(...seconds)].map(figure);
  printRow(
    '26 million entries in one structure, default heap',
    `second million ${second} s, last ${last} s, slowest ${slowest} s; ${megabytes(server.residentBytes())}`,
  );

  const timed = async (command) => {
    const startedMs = performance.now();
    return { ...(await post(server, command)), ms: performance.now() - startedMs };
  };
  const [copies, writes, pages] = [[], [], []];
  for (let round = 0; round < 9; round++) {
    copies.push((await timed({ op: 'copy', name, to: 'copy', replace: true })).ms);
    writes.push((await timed({ op: 'put', name: 'copy', key: 1, value: 1 })).ms);
  }
  printRow(
    'copy of them; the first write to the copy',
    `${figure(median(copies))} ms; ${figure(median(writes))} ms`,
  );
  for (let page = {}; pages.length < 1000; pages.push(page.ms))
    page = await timed({ op: 'values', name, limit: 1000, cursor: page.cursor });
  printRow(
    'a page of 1,000 values: pages 101 to 200; pages 901 to 1,000',
    `${figure(median(pages.slice(100, 200)))} ms; ${figure(median(pages.slice(900)))} ms`,
  );
  await server.stop();
}

async function manyStructures() {
  const server = await startManymap('interval');
  const commandsFor = (number) => [
    { op: 'create', name: `s${number}`, kind: 'HashMultimap' },
    { op: 'put', name: `s${number}`, key: keyOf(number), value: valueFor(number) },
  ];
  await load(server, [...times(100, (part) => [...times(1000, commandsFor, part * 1000)].flat())]);
  assert.equal((await run(server, { op: 'info' })).structures, 100_000);
  assert.equal(await run(server, { op: 'size', name: 's99999' }), 1);
  printRow('100,000 structures of one entry', `${megabytes(server.residentBytes())} resident`);
  await server.stop();
}

async function fillAndEmpty(how, emptying) {
  const server = await startManymap('interval');
  await run(server, { op: 'create', name, kind: 'HashMultimap' });
  const writes = entryWrites(name, million);
  const resident = [];
  for (let round = 0; round < 10; round++) {
    await load(server, writes);
    resident.push(Math.round(server.residentBytes() / 1e6));
    await load(server, emptying());
    assert.equal(await run(server, { op: 'size', name }), 0);
    await sleep(200);
  }
  printRow(`resident MB when full, in ten rounds of a million entries and ${how}`, resident.join(', '));
  await server.stop();
}
