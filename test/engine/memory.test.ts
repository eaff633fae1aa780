import { describe, expect, test } from 'vitest';
import { nextTurn, numbers, until, withStructures } from '../support/engine.js';
import { LiveCopy } from '../support/live-copy.js';
import { memoryStore } from '../support/memory-store.js';

const MiB = 2 ** 20;
const text = (number, length) => String(number).padEnd(length, 'x');

describe('changes that wait for the store', () => {
  const cases = [
    [
      'ListMultimap',
      'asMap',
      { entries: numbers(2000).map((n) => ['k', text(n, 100)]) },
      (n) => ({ key: 'k', value: n }),
    ],
    [
      'Table',
      'rowMap',
      { cells: numbers(2000).map((n) => ['k', n, text(n, 100)]) },
      (n) => ({ row: 'k', column: n, value: n }),
    ],
  ];

  test.each(cases)(
    'of a %s under %s are bounded and counted, and the view catches up',
    async (kind, op, items, put) => {
      const store = memoryStore();
      const db = await withStructures({ m: kind }, { store, maxMemoryBytes: 64 * MiB });
      await db.run({ op: 'putAll', name: 'm', ...items });
      const copy = new LiveCopy();
      const sink = await db.subscribe('m', { op }, {}, (message) => copy.apply(message));
      await until(() => copy.items?.length === 1);
      const before = db.resources.meter.usedBytes;
      const release = store.pause();
      const writes = numbers(500).map((n) => db.send({ op: 'put', name: 'm', ...put(n) }));
      const heldBytes = db.resources.meter.usedBytes - before;
      release();
      expect((await Promise.all(writes)).filter(({ error }) => error)).toEqual([]);
      expect([heldBytes > MiB, heldBytes < 9 * MiB]).toEqual([true, true]);
      const expected = JSON.stringify(await db.run({ op, name: 'm' }));
      await until(() => JSON.stringify(copy.items) === expected);
      expect(sink.messages.length).toBeLessThan(50);
      await db.run({ op: 'put', name: 'm', ...put(-1) });
      expect(sink.messages.at(-1).type).toBe('change');
    },
  );

  test('of one commit under many views are bounded too, and a failed commit gives them back', async () => {
    const store = memoryStore();
    const db = await withStructures({ m: 'ListMultimap' }, { store, maxMemoryBytes: 16 * MiB });
    const copies = numbers(100).map(() => new LiveCopy());
    for (const [at, copy] of copies.entries())
      await db.subscribe('m', { op: 'values' }, { steps: [{ filter: { ne: at } }] }, (message) =>
        copy.apply(message),
      );
    await until(() => copies.every(({ items }) => items?.length === 0));
    const put = { op: 'put', name: 'm', key: 'k', value: text(0, 200_000) };
    const before = db.resources.meter.usedBytes;
    await db.send({ op: 'batch', commands: [put, { op: 'size', name: 'absent' }] });
    expect(db.resources.meter.usedBytes - before).toBeLessThan(100_000);
    const release = store.pause();
    const write = db.run(put);
    expect(db.resources.meter.usedBytes - before).toSatisfy((bytes) => bytes > MiB && bytes < 3 * MiB);
    release();
    await write;
    await until(() => copies.every(({ items }) => items?.length === 1));
  });

  test('are still sent when the server keeps no history', async () => {
    const db = await withStructures({ m: 'ListMultimap' }, { limits: { maxHistoryBytes: 1 } });
    const { messages } = await db.subscribe('m', { op: 'values' });
    await until(() => messages.length === 1);
    await db.run({ op: 'put', name: 'm', key: 1, value: 1 });
    await until(() => messages.length === 2);
    expect(messages[1].type).toBe('change');
  });
});

describe('compaction', () => {
  async function startSparse() {
    const db = await withStructures({ m: 'HashMultimap' }, { maxMemoryBytes: 40 * MiB });
    for (const key of numbers(8))
      await db.run({ op: 'putAll', name: 'm', key, values: numbers(1000).map((n) => text(n, 1000)) });
    const removals = numbers(7).map((key) => ({ op: 'removeAll', name: 'm', key, quiet: true }));
    return { db, removal: { op: 'batch', commands: removals } };
  }
  const copies = numbers(200).map((n) => ({ op: 'copy', name: 'm', to: `c${n}` }));
  async function settle(db) {
    let most = 0;
    for (let turn = 0; turn < 2000; turn++) {
      await nextTurn();
      if (turn % 500 === 0) db.clock.advance(15_000);
      most = Math.max(most, db.resources.meter.usedBytes);
    }
    return most;
  }

  test('leaves untouched copies shared, and frees their idle memory together', async () => {
    const { db, removal } = await startSparse();
    await Promise.all([removal, ...copies].map(db.run));
    expect(await settle(db)).toBeLessThan(12 * MiB);
    expect(db.resources.meter.usedBytes).toBeLessThan(3 * MiB);
    expect(await db.run({ op: 'count', name: 'c199', key: 7 })).toBe(1000);
  });

  test('does not rebuild copies that share most of their pages, until the others are gone', async () => {
    const { db, removal } = await startSparse();
    const some = copies.slice(0, 30);
    const writes = some.map(({ to }) => ({ op: 'remove', name: to, key: 7, value: text(1, 1000) }));
    await Promise.all([removal, ...some, ...writes].map(db.run));
    expect(await settle(db)).toBeLessThan(24 * MiB);
    for (const name of ['m', ...some.slice(1).map(({ to }) => to)]) await db.run({ op: 'drop', name });
    await settle(db);
    expect([db.resources.meter.usedBytes < 2 * MiB, await db.run({ op: 'size', name: 'c0' })]).toEqual([
      true,
      999,
    ]);
  });

  test('rests when a small structure comes out no smaller', async () => {
    const db = await withStructures({ m: 'LinkedListMultimap' });
    await db.run({ op: 'putAll', name: 'm', key: 'k', values: numbers(60) });
    await settle(db);
    const { effort } = db.resources.meter;
    const { steps } = effort;
    await settle(db);
    expect(effort.steps - steps).toBe(0);
  });

  test('holds back a write at the cap only until there is room', async () => {
    const db = await withStructures({ m: 'ListMultimap' }, { maxMemoryBytes: 40 * MiB });
    const { meter } = db.resources;
    for (let part = 0; meter.usedBytes < 38 * MiB; part++)
      await db.run({ op: 'putAll', name: 'm', entries: numbers(400).map((n) => [n % 8, text(part, 1000)]) });
    const removals = numbers(6).map((key) => ({ op: 'removeAll', name: 'm', key, quiet: true }));
    await db.run({ op: 'batch', commands: removals });
    await db.run({ op: 'put', name: 'm', key: 0, value: 1 });
    expect(meter.usedBytes / MiB).toSatisfy((used) => used > 24 && used < 37);
    await settle(db);
    expect(meter.usedBytes).toBeLessThan(13 * MiB);
  });
});

test('a long key is not repeated for each of its values', async () => {
  const store = memoryStore();
  const db = await withStructures({ m: 'ListMultimap' }, { store });
  await db.run({ op: 'putAll', name: 'm', key: text(0, 60_000), values: numbers(1000) });
  expect(store.journalBytes).toSatisfy((bytes) => bytes > 60_000 && bytes < 300_000);
  await db.run({ op: 'snapshot' });
  expect(store.snapshotBytes).toSatisfy((bytes) => bytes > 60_000 && bytes < 300_000);
});

test.each([
  ['HashMultimap', { op: 'remove', key: 1, value: 'absent' }],
  ['HashMultimap', { op: 'put', key: 1, value: text(1, 1000) }],
  ['HashMultimap', { op: 'replaceValues', key: 'absent', values: [] }],
  ['ListMultimap', { op: 'removeAll', key: 'absent' }],
  ['TreeTable', { op: 'put', row: 1, column: 1, value: text(1, 1000) }],
  ['Table', { op: 'removeRow', row: 'absent' }],
])('on a copied %s, %j changes nothing and copies neither pages nor their table', async (kind, write) => {
  const db = await withStructures({ m: kind });
  const items = numbers(10_000).map((n) =>
    kind.endsWith('Table') ? [n, n, text(n, 1000)] : [n, text(n, 1000)],
  );
  await db.run({ op: 'putAll', name: 'm', [kind.endsWith('Table') ? 'cells' : 'entries']: items });
  const { effort } = db.resources.meter;
  async function stepsOfWrite() {
    const before = effort.steps;
    await db.run({ ...write, name: 'm' });
    return effort.steps - before;
  }
  const alone = await stepsOfWrite();
  await db.run({ op: 'copy', name: 'm', to: 'c' });
  expect(await stepsOfWrite()).toBe(alone);
});
