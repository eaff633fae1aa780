import { expect, test } from 'vitest';
import { nextTurn, numbers, until, withStructures } from '../support/engine.js';
import { memoryStore } from '../support/memory-store.js';

async function start(count, settings) {
  const db = await withStructures({ m: 'ListMultimap', n: 'ListMultimap', other: 'ListMultimap' }, settings);
  await db.run({ op: 'putAll', name: 'm', key: 'old', values: numbers(count), ttlMs: 10 });
  return db;
}

const count = (name = 'm') => ({ op: 'count', name, key: 'old' });
const view = { op: 'get', key: 'old' };
const after = async (db, command, name) => db.run(command).then(() => db.run(count(name)));

/** Each way to see the overdue entries, and how many it shows. */
const ways = {
  count: (db) => db.run(count()),
  get: async (db) => (await db.run({ ...view, name: 'm' })).length,
  removeAll: (db) => db.run({ op: 'removeAll', name: 'm', key: 'old', quiet: true }),
  batch: async (db) => (await db.run({ op: 'batch', commands: [count()] }))[0],
  pipeline: async (db) => (await db.run({ op: 'pipeline', commands: [count('other'), count()] }))[1].result,
  query: (db) =>
    db.run({ op: 'query', name: 'other', view, steps: [{ append: { name: 'm', view } }], collect: 'size' }),
  from: (db) => after(db, { op: 'putAll', name: 'other', from: 'm' }, 'other'),
  'an immutable copy': (db) => after(db, { op: 'copy', name: 'm', to: 'c', immutable: true }, 'c'),
  list: async (db) => (await db.run({ op: 'list' }))[0].size % 60_000,
  async subscribe(db) {
    const { messages } = await db.subscribe('m', view);
    await until(() => messages.length > 0);
    return messages[0].items.length;
  },
};

test.each(Object.keys(ways))('%s shows none of very many entries just past their deadline', async (way) => {
  const db = await start(20_000);
  db.clock.advance(10);
  expect(await ways[way](db)).toBe(0);
});

test.each(Object.keys(ways))('%s shows no entry that fell due during a long write', async (way) => {
  const db = await start(5);
  await db.run({ op: 'putAll', name: 'n', key: 'new', values: numbers(60_000) });
  const write = db.connect().run({ op: 'putAll', name: 'm', from: 'n' });
  db.clock.advance(10);
  expect([await ways[way](db), await write]).toEqual([0, true]);
});

test('a drop does not wait for the entries to go', async () => {
  const db = await start(20_000);
  db.clock.advance(10);
  const { commits } = db.resources.figures();
  await db.run({ op: 'drop', name: 'm' });
  expect(db.resources.figures().commits - commits).toBe(1);
});

test('while the store fails, a read that would show an overdue entry is refused', async () => {
  const store = memoryStore();
  const db = await start(5, { store });
  store.failing = true;
  await db.send({ op: 'put', name: 'n', key: 1, value: 1 });
  expect(await db.run(count())).toBe(5);
  db.clock.skip(10);
  expect([await db.code(count()), await db.run(count('n'))]).toEqual(['out_of_space', 0]);
});

test.each(Object.keys(ways))('%s shows no entry that fell due while a long write read it', async (way) => {
  const db = await start(5);
  await db.run({ op: 'putAll', name: 'm', key: 'new', values: numbers(60_000) });
  await db.run({ op: 'create', name: 'target', kind: 'ListMultimap' });
  const write = db.connect().run({ op: 'putAll', name: 'target', from: 'm' });
  // The command arrives after the deadline, and before its timer fires.
  db.clock.skip(10);
  const shown = ways[way](db);
  db.clock.advance(0);
  expect([await shown, await write]).toEqual([0, true]);
});

test.each(['list', 'pipeline'])('a %s does not wait for entries that fall due after it began', async (op) => {
  const names = numbers(150).map((n) => `e${n}`);
  const db = await withStructures(Object.fromEntries(names.map((name) => [name, 'ListMultimap'])));
  for (const name of names) {
    const commands = numbers(100).map((n) => ({ op: 'put', name, key: 1, value: n, ttlMs: n + 1 }));
    await db.run({ op: 'batch', commands });
  }
  db.clock.skip(1);
  const commands = op === 'list' ? undefined : names.map((name) => ({ op: 'size', name }));
  let answered = false;
  const reply = db.run({ op, commands }).finally(() => {
    answered = true;
  });
  // One more entry of each structure falls due in every turn.
  for (; !answered; await nextTurn()) db.clock.skip(1);
  const sizes = (await reply).map(({ size, result }) => size ?? result);
  expect([Math.min(...sizes) > 80, Math.max(...sizes) < 100]).toEqual([true, true]);
});
