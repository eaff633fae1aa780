import { describe, expect, test } from 'vitest';
import { nextTurn, numbers, startEngine, until, withStructures } from '../support/engine.js';
import { memoryStore } from '../support/memory-store.js';
import { seeded } from '../support/random.js';

/** How many turns of the event loop others get before a command is answered. The engine has no store to wait for. */
async function turnsDuring(reply) {
  let done = false;
  let turns = 0;
  const ended = reply.finally(() => {
    done = true;
  });
  // A reply that was given at once still takes a few microtasks to arrive.
  for (const _ of numbers(20)) await undefined;
  for (; !done; await nextTurn()) turns++;
  await ended;
  return turns;
}

describe('work is sliced by what it costs', () => {
  const random = seeded(1);
  const big = numbers(18).map((n) => String(n).padEnd(900_000, 'x'));
  const indexed = (kind) => ({ kind, options: { indexValues: true } });
  const cases = {
    'a range that swallows many': [
      'RangeSet',
      [{ op: 'addAll', ranges: numbers(30_000).map((n) => ({ gte: n * 2, lt: n * 2 + 1 })) }],
      { op: 'add', range: { gte: 1 } },
    ],
    'random cells into a TreeTable': [
      'TreeTable',
      [],
      { op: 'putAll', cells: numbers(20_000).map(() => [random.below(1e6), random.below(1e6), 1]) },
    ],
    'large indexed values, by key': [
      indexed('ListMultimap'),
      big.map((value) => ({ op: 'put', key: 1, value })),
      { op: 'removeAll', key: 1, quiet: true },
    ],
    'large indexed values, by row': [
      indexed('Table'),
      big.map((value, column) => ({ op: 'put', row: 1, column, value })),
      { op: 'removeRow', row: 1, quiet: true },
    ],
    'large values of a set, replaced': [
      'HashMultimap',
      big.map((value) => ({ op: 'put', key: 1, value })),
      { op: 'replaceValues', key: 1, values: [], quiet: true },
    ],
  };
  const size = { op: 'size', name: 'm' };
  const routes = {
    alone: (command) => command,
    'in a batch': (command) => ({ op: 'batch', commands: [size, command] }),
    'in a pipeline': (command) => ({
      op: 'pipeline',
      idempotencyKey: 'k',
      sequence: 1,
      commands: [size, command, size],
    }),
  };

  for (const [what, [definition, setUp, write]] of Object.entries(cases)) {
    test.each(Object.keys(routes))(`${what}, %s`, async (route) => {
      const db = await withStructures({ m: definition });
      for (const command of setUp) await db.run({ ...command, name: 'm' });
      const before = await db.run(size);
      expect(await turnsDuring(db.run(routes[route]({ ...write, name: 'm' })))).toBeGreaterThan(0);
      expect(await db.run(size)).not.toBe(before);
    });
  }

  test('a write that is slow for any other reason moves aside once it has taken long', async () => {
    const db = await withStructures({ m: 'HashMultimap' });
    const { elapsedMs } = db.clock;
    let reads = 0;
    db.clock.elapsedMs = () => elapsedMs() + reads++ * 5;
    expect(
      await turnsDuring(db.run({ op: 'putAll', name: 'm', key: 1, values: numbers(3000) })),
    ).toBeGreaterThan(0);
  });
});

describe('a pipeline of many writes', () => {
  const cells = numbers(9000).map((n) => [(n * 7919) % 9001, n, n]);
  const forms = {
    'as commands': cells.map(([row, column, value]) => ({ op: 'put', name: 'm', row, column, value })),
    'with each': [{ op: 'put', name: 'm', each: cells }],
    'around a long one': [
      { op: 'put', name: 'm', row: 'a', column: 1, value: 1 },
      { op: 'putAll', name: 'm', cells },
      { op: 'put', name: 'm', row: 'a', column: 1, value: 2 },
    ],
  };
  const pipelineOf = (form) => ({ op: 'pipeline', idempotencyKey: 'k', sequence: 1, commands: forms[form] });

  describe.each(Object.keys(forms))('%s', (form) => {
    async function uninterrupted() {
      const db = await withStructures({ m: 'TreeTable' });
      const reply = db.run(pipelineOf(form));
      const turns = await turnsDuring(reply);
      return { turns, result: await reply, size: await db.send({ op: 'size', name: 'm' }) };
    }

    test('lets others in, and a repeat that arrives meanwhile waits for its replies', async () => {
      const expected = await uninterrupted();
      expect(expected.turns).toBeGreaterThan(0);
      const db = await withStructures({ m: 'TreeTable' });
      const replies = await Promise.all([db.run(pipelineOf(form)), db.connect().run(pipelineOf(form))]);
      expect(replies).toEqual([expected.result, expected.result]);
    });

    test('that a crash cuts short is finished by its repeat, with each write made once', async () => {
      const expected = await uninterrupted();
      const store = memoryStore();
      const db = await withStructures({ m: 'TreeTable' }, { store });
      const { journalBytes } = store;
      const first = db.code(pipelineOf(form));
      await until(() => store.journalBytes > journalBytes);
      db.engine.abandon();
      expect(await first).toBe('unavailable');
      const restarted = await startEngine({ store });
      expect(await restarted.run({ op: 'size', name: 'm' })).toSatisfy((size) => size > 0 && size < 9000);
      expect(await restarted.run(pipelineOf(form))).toEqual(expected.result);
      expect(await restarted.send({ op: 'size', name: 'm' })).toEqual(expected.size);
    });

    test('without a key tells which writes were made before the server stopped', async () => {
      const store = memoryStore();
      const db = await withStructures({ m: 'TreeTable' }, { store });
      const reply = db.run({ op: 'pipeline', commands: forms[form] });
      await db.engine.close(0);
      const replies = await reply;
      const errors = replies[0].result?.errors ?? replies.flatMap(({ error }) => error ?? []);
      const made = (replies[0].result?.results ?? replies).length - errors.length;
      expect(new Set(errors.map(({ code }) => code))).toEqual(new Set(['unavailable']));
      expect(await (await startEngine({ store })).run({ op: 'size', name: 'm' })).toBe(made);
    });
  });
});

test('callers and background work take turns, however many structures expire', async () => {
  const names = numbers(100).map((n) => `e${n}`);
  const db = await withStructures(Object.fromEntries(['m', ...names].map((name) => [name, 'ListMultimap'])));
  await db.run({ op: 'putAll', name: 'm', key: 1, values: numbers(50_000) });
  for (const name of names) await db.run({ op: 'putAll', name, key: 1, values: numbers(3000), ttlMs: 10 });
  const query = { op: 'query', name: 'm', view: { op: 'values' }, collect: 'size' };
  const alone = await turnsDuring(db.run(query));
  const { commits } = db.resources.figures();
  db.clock.advance(10);
  expect(db.resources.figures().commits - commits).toBeLessThan(5);
  expect(await turnsDuring(db.run(query))).toBeLessThanOrEqual(alone * 2 + 1);
  // A read of the last structure does not wait for the others.
  expect(await turnsDuring(db.run({ op: 'size', name: 'e99' }))).toBeLessThan(5);
});

describe('a lock', () => {
  test("is renewed past its holder's own long write, and lasts as long as that write", async () => {
    const db = await withStructures({ m: 'ListMultimap', n: 'ListMultimap' });
    await db.run({ op: 'putAll', name: 'n', key: 1, values: numbers(60_000) });
    const { token: lockToken } = await db.run({ op: 'lock', name: 'm', leaseMs: 300 });
    const order = [];
    const write = db.run({ op: 'putAll', name: 'm', from: 'n', lockToken }).then(() => order.push('write'));
    db.clock.advance(400);
    await db.run({ op: 'renew', name: 'm', lockToken }).then(() => order.push('renew'));
    await write;
    expect([order, await db.run({ op: 'unlock', name: 'm', lockToken })]).toEqual([['renew', 'write'], true]);
  });

  test('is not granted to a waiter whose signal was aborted', async () => {
    const db = await withStructures({ m: 'ListMultimap' });
    const { token: lockToken } = await db.run({ op: 'lock', name: 'm' });
    const aborter = new AbortController();
    const waiter = new Promise((resolve) =>
      db.session.execute({ op: 'lock', name: 'm', waitMs: 9000 }, resolve, aborter.signal),
    );
    aborter.abort();
    expect([(await waiter).error.code, db.resources.figures().lockWaiters]).toEqual(['locked', 0]);
    await db.run({ op: 'unlock', name: 'm', lockToken });
    expect((await db.run({ op: 'describe', name: 'm' })).locked).toBe(false);
  });
});

test('commands that queued behind a long write let others in between them', async () => {
  const db = await withStructures({ m: 'ListMultimap', n: 'ListMultimap' });
  await db.run({ op: 'putAll', name: 'n', key: 1, values: numbers(60_000) });
  const long = db.run({ op: 'putAll', name: 'm', from: 'n' });
  let made = 0;
  for (const value of numbers(100)) {
    db.session.execute({ op: 'put', name: 'm', key: 2, value }, () => {
      made++;
      db.clock.skip(3);
    });
  }
  await long;
  await until(() => made > 0);
  expect(made).toBeLessThan(10);
  await until(() => made === 100);
  expect(await db.run({ op: 'get', name: 'm', key: 2 })).toEqual(numbers(100));
});
