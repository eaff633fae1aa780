import { expect, test } from 'vitest';
import { numbers, withStructures } from '../support/engine.js';

const get = { op: 'get', name: 'm', key: 'k' };

async function start(count, settings) {
  const db = await withStructures({ m: 'HashMultimap' }, settings);
  await db.run({ op: 'putAll', name: 'm', key: 'k', values: numbers(count) });
  return db;
}

async function pagesOf(db, command, between = async () => {}) {
  const pages = [await db.send(command)];
  while (pages.at(-1).cursor !== undefined) {
    await between(pages.length);
    pages.push(await db.send({ ...command, cursor: pages.at(-1).cursor }));
  }
  return pages;
}

test('paging 100,000 values while others are deleted skips and repeats nothing, at the revision of the first page', async () => {
  const db = await start(100_000);
  const pages = await pagesOf(db, { ...get, limit: 2000 }, async (page) => {
    for (const value of [page * 2000 - 1, page * 2000, 100_000 - page])
      await db.run({ ...get, op: 'remove', value });
    if (page === 49) await db.run({ op: 'drop', name: 'm' });
  });
  expect(pages.flatMap(({ result }) => result)).toEqual(numbers(100_000));
  expect([pages.length, new Set(pages.map(({ revision }) => revision)).size]).toEqual([50, 1]);
  expect(db.resources.meter.usedBytes, 'the last page releases the fork').toBeLessThan(20_000);
});

test('asking for a page twice gives the same page, the last one too, even at the same time', async () => {
  const db = await start(9000);
  const first = await db.send({ ...get, limit: 3000 });
  const twice = ({ cursor }) => Promise.all([1, 2].map(() => db.send({ ...get, limit: 3000, cursor })));
  const second = await twice(first);
  const third = await twice(second[0]);
  expect([second[1], third[1], third[0].cursor]).toEqual([second[0], third[0], undefined]);
  expect(await db.code({ ...get, cursor: first.cursor })).toBe('cursor_expired');
});

test('a cursor that was idle for 60 seconds, or was pushed out, has expired', async () => {
  const db = await start(10, { limits: { maxCursors: 2 } });
  const open = async () => (await db.send({ ...get, limit: 1 })).cursor;
  const [pushedOut, idle, used] = [await open(), await open(), await open()];
  db.clock.advance(59_000);
  expect(await db.code({ ...get, cursor: pushedOut })).toBe('cursor_expired');
  const { cursor } = await db.send({ ...get, limit: 1, cursor: used });
  db.clock.advance(1000);
  expect([await db.code({ ...get, cursor: idle }), await db.code({ ...get, cursor })]).toEqual([
    'cursor_expired',
    undefined,
  ]);
});

test('a cursor is only for the read that gave it', async () => {
  const db = await start(10);
  const { cursor } = await db.send({ ...get, limit: 1 });
  expect([
    await db.code({ ...get, key: 'other', cursor }),
    await db.code({ ...get, cursor, limit: 0 }),
  ]).toEqual(['invalid_argument', 'invalid_argument']);
});

test('a page is cut short at the reply limit, and only an item past it is too large', async () => {
  const db = await start(1000, { limits: { maxReplyBytes: 300 } });
  const pages = await pagesOf(db, { ...get, limit: 999 });
  expect(pages.flatMap(({ result }) => result)).toEqual(numbers(1000));
  expect(Math.max(...pages.map(({ result }) => JSON.stringify(result).length))).toBeLessThanOrEqual(300);
  expect(await db.code({ op: 'asMap', name: 'm', limit: 1 })).toBe('too_large');
});

test('list is paged by name, within a prefix and the rights of the caller', async () => {
  const db = await withStructures(
    Object.fromEntries(['b:2', 'a', 'b:10', 'b:secret', 'B'].map((name) => [name, 'Table'])),
  );
  const namesFor = async (client, fields) =>
    (await pagesOf(client, { op: 'list', limit: 2, ...fields })).map(({ result }) =>
      result.map(({ name }) => name),
    );
  expect(await namesFor(db)).toEqual([['B', 'a'], ['b:10', 'b:2'], ['b:secret']]);
  expect(await namesFor(db, { prefix: 'b:', after: 'b:10' })).toEqual([['b:2', 'b:secret']]);
  expect(await namesFor(db.connect({ role: 'read', names: ['a', 'b*2'] }))).toEqual([['a', 'b:2']]);
});
