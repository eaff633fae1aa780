import { expect, test } from 'vitest';
import { numbers, startEngine, until, withStructures } from '../../support/engine.js';
import { memoryStore } from '../../support/memory-store.js';

const cell = { name: 'bank', row: 'ann', column: 'balance' };
const withdraw = (amount) => ({ op: 'put', ...cell, value: -amount, merge: 'sum', expect: { gte: amount } });

async function bank(settings?) {
  const db = await withStructures({ bank: 'Table', log: 'ListMultimap' }, settings);
  await db.run({ op: 'put', ...cell, value: 100 });
  return db;
}

test('a write whose result fails the test changes nothing, tells no subscriber and is not stored', async () => {
  const store = memoryStore();
  const db = await bank({ store });
  const sink = await db.subscribe('bank', { op: 'cellSet' });
  await until(() => sink.messages.length > 0);
  const codes = await Promise.all(numbers(5).map(() => db.code(withdraw(30))));
  expect(codes).toEqual([undefined, undefined, undefined, 'expectation_failed', 'expectation_failed']);
  expect((await db.send(withdraw(30))).error.message).toContain('the result 10');
  expect(await db.code({ op: 'clear', name: 'bank', expect: { eq: false } })).toBe('expectation_failed');
  expect(await db.send({ op: 'get', ...cell })).toEqual({ result: 10, revision: 5 });
  expect(sink.messages.map(({ revision }) => revision)).toEqual([2, 3, 4, 5]);
  await db.engine.close(0);
  expect(await (await startEngine({ store })).run({ op: 'get', ...cell })).toBe(10);
});

test('a read of one value or of all items can be tested, alone or as a guard of a batch', async () => {
  const db = await bank();
  const row = { op: 'row', name: 'bank', row: 'ann' };
  expect(await db.run({ ...row, expect: { path: '/0/1', eq: 100 } })).toEqual([['balance', 100]]);
  expect(await db.code({ ...row, expect: { eq: [] } })).toBe('expectation_failed');
  expect(await db.code({ op: 'size', name: 'bank', expect: { gt: 1 } })).toBe('expectation_failed');
  const note = { op: 'put', name: 'log', key: 'k', value: 1 };
  const atMostOne = { op: 'count', name: 'log', key: 'k', expect: { lte: 1 } };
  expect(await db.run({ op: 'batch', commands: [note, atMostOne] })).toEqual([true, 1]);
  const { error } = await db.send({ op: 'batch', commands: [withdraw(1), note, atMostOne] });
  expect(error).toMatchObject({ code: 'expectation_failed', index: 2 });
  const replies = await db.run({ op: 'pipeline', commands: [withdraw(101), withdraw(100), atMostOne] });
  expect(replies.map(({ result, error }) => error?.code ?? result)).toEqual(['expectation_failed', 100, 1]);
});

test('a long write and a long read are tested too', async () => {
  const db = await bank();
  const values = numbers(100_000);
  const load = { op: 'putAll', name: 'log', key: 'k', values };
  expect(await db.code({ ...load, expect: { eq: false } })).toBe('expectation_failed');
  expect(await db.run({ op: 'size', name: 'log' })).toBe(0);
  await db.run(load);
  const get = { op: 'get', name: 'log', key: 'k' };
  expect(await db.code({ ...get, expect: { path: '/99999', eq: 99_999 } })).toBeUndefined();
  expect(await db.code({ ...get, expect: { path: '/99999', eq: 0 } })).toBe('expectation_failed');
  await db.engine.close(0);
  expect(db.resources.meter.usedBytes).toBe(0);
});

test('every other check comes first, and a bad predicate is a fault of the fields', async () => {
  const db = await bank({ limits: { maxReplyBytes: 2000 } });
  const never = { not: { type: 'null' } };
  await db.run({ op: 'putAll', name: 'log', key: 'k', values: numbers(1000) });
  expect(await db.code({ op: 'get', name: 'log', key: 'k', expect: { eq: 0 } })).toBe('too_large');
  expect(await db.code({ ...withdraw(500), ifRevision: 9 })).toBe('revision_mismatch');
  expect(await db.code({ op: 'put', ...cell, value: 1, merge: 'error', expect: never })).toBe('conflict');
  await db.run({ op: 'lock', name: 'bank' });
  expect(await db.code(withdraw(500))).toBe('locked');
  for (const bad of [null, {}, { near: 1 }, { all: [7] }, 'x'])
    expect(await db.code({ ...withdraw(1), expect: bad })).toBe('invalid_argument');
});

test('it is refused beside limit, cursor and each, and on what a batch cannot hold', async () => {
  const db = await bank();
  await db.run({ op: 'putAll', name: 'log', key: 'k', values: [1, 2] });
  const get = { op: 'get', name: 'log', key: 'k' };
  const { cursor } = await db.send({ ...get, limit: 1 });
  const refused = [
    { ...get, limit: 5 },
    { ...get, cursor },
    { ...get, cursor: 'unknown' },
    { op: 'describe', name: 'log' },
    { op: 'batch', commands: [] },
    { op: 'query', name: 'log', view: { op: 'entries' } },
  ];
  for (const command of refused)
    expect(await db.code({ ...command, expect: { ne: 0 } }), command.op).toBe('invalid_argument');
  const each = { op: 'put', name: 'log', each: [['k', 3]], expect: { eq: true } };
  expect((await db.run({ op: 'pipeline', commands: [each] }))[0].error.code).toBe('invalid_argument');
});
