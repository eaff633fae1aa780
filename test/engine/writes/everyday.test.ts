import { expect, test } from 'vitest';
import { numbers, startEngine, until, withStructures } from '../../support/engine.js';
import { memoryStore } from '../../support/memory-store.js';

const key = { name: 'm', key: 'k' };
const capped = (kind, maxValues) => ({ m: { kind, options: { maxValues } } });

async function changesOf({ messages }) {
  await until(() => messages.length > 1);
  return messages.slice(1).map(({ changes }) => changes);
}

test('a full key lets its first value go in the commit that adds another, and the put answers true', async () => {
  const db = await withStructures(capped('ListMultimap', 2));
  await db.run({ op: 'putAll', ...key, values: ['a', 'b'] });
  const sink = await db.subscribe('m', { op: 'get', key: 'k' });
  await until(() => sink.messages.length > 0);
  expect(await db.send({ op: 'put', ...key, value: 'c' })).toEqual({ result: true, revision: 3 });
  expect(await db.send({ op: 'replaceValues', ...key, values: ['z', 'b', 'c'] })).toMatchObject({
    revision: 3,
  });
  expect(await db.send({ op: 'insertAt', ...key, index: 0, value: 'y' })).toMatchObject({ revision: 3 });
  expect(await changesOf(sink)).toMatchObject([
    [
      { type: 'add', item: 'c' },
      { type: 'remove', item: 'a' },
    ],
  ]);
});

test('maxValues is for multimaps, is part of the definition, and holds for a huge load and after a restart', async () => {
  const store = memoryStore();
  const db = await withStructures(capped('HashMultimap', 3), { store });
  const create = { op: 'create', name: 'm', kind: 'HashMultimap' };
  expect(await db.code(create)).toBe('conflict');
  expect(await db.code({ ...create, name: 't', kind: 'Table', options: { maxValues: 3 } })).toBe(
    'invalid_argument',
  );
  expect(await db.code({ ...create, name: 'n', options: { maxValues: 0 } })).toBe('invalid_argument');
  expect(await db.run({ op: 'putAll', ...key, values: [...numbers(100_000), 0] })).toBe(true);
  await db.engine.close(0);
  const restarted = await startEngine({ store });
  await restarted.run({ op: 'put', ...key, value: 'next' });
  expect(await restarted.run({ op: 'get', ...key })).toEqual([99_998, 99_999, 'next']);
});

test('pop moves values with their deadlines, and takes nothing if its reply would be too large', async () => {
  const db = await withStructures({ m: 'ListMultimap' }, { limits: { maxReplyBytes: 1000 } });
  await db.run({ op: 'put', ...key, value: 'timed', ttlMs: 100 });
  await db.run({ op: 'putAll', ...key, values: numbers(1000) });
  db.clock.advance(40);
  expect(await db.code({ op: 'pop', ...key, count: 1000 })).toBe('too_large');
  expect(await db.run({ op: 'pop', ...key, count: 2, toKey: 'taken' })).toEqual(['timed', 0]);
  expect(await db.run({ op: 'ttl', ...key, key: 'taken', value: 'timed' })).toBe(60);
  db.clock.advance(60);
  expect(await db.run({ op: 'get', ...key, key: 'taken' })).toEqual([0]);
  expect(await db.run({ op: 'getAt', ...key, index: 0, fromEnd: true })).toBe(999);
  for (const bad of [
    { op: 'getAt', index: -1, fromEnd: true },
    { op: 'pop', count: 0 },
  ])
    expect(await db.code({ ...key, ...bad })).toBe('invalid_argument');
});

test('ttl counts down, is null in an immutable copy, and cannot be watched', async () => {
  const db = await withStructures({ t: 'Table' });
  const cell = { name: 't', row: 'r', column: 'c' };
  await db.run({ op: 'put', ...cell, value: 1, ttlMs: 100, keepTtl: true });
  db.clock.advance(30);
  await db.run({
    op: 'putAll',
    name: 't',
    cells: [
      ['r', 'new', 1],
      ['r', 'c', 2],
    ],
    keepTtl: true,
  });
  await db.run({ op: 'copy', name: 't', to: 'frozen', immutable: true });
  expect([
    await db.run({ op: 'ttl', ...cell }),
    await db.run({ op: 'ttl', ...cell, name: 'frozen' }),
  ]).toEqual([70, null]);
  const { reply } = await db.subscribe('t', { op: 'ttl', row: 'r', column: 'c' });
  expect(reply.error.code).toBe('invalid_argument');
});

test('replaceRow keeps the places of the row and its cells, and subscribers hear only of differences', async () => {
  const db = await withStructures({ t: 'Table' });
  const replace = (row, entries) => db.send({ op: 'replaceRow', name: 't', row, entries });
  await replace('first', [
    ['a', 1],
    ['b', 2],
    ['c', 3],
  ]);
  await replace('second', [['a', 1]]);
  const sink = await db.subscribe('t', { op: 'row', row: 'first' });
  await until(() => sink.messages.length > 0);
  const next = [
    ['d', 4],
    ['c', 0],
    ['a', 1],
    ['c', 30],
  ];
  expect(await replace('first', next)).toEqual({
    result: [
      ['a', 1],
      ['b', 2],
      ['c', 3],
    ],
    revision: 4,
  });
  expect(await replace('first', next)).toEqual({
    result: [
      ['a', 1],
      ['c', 30],
      ['d', 4],
    ],
    revision: 4,
  });
  expect(await changesOf(sink)).toMatchObject([
    [
      { type: 'add', item: ['d', 4] },
      { type: 'update', item: ['c', 30] },
      { type: 'remove', item: ['b', 2] },
    ],
  ]);
  await replace('first', [['z', 1]]);
  expect(await db.run({ op: 'rowKeySet', name: 't' })).toEqual(['first', 'second']);
  expect((await replace('first', [['y', null]])).error.message).toContain('entries[0]: value is null');
});
