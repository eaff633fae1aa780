import { expect, test } from 'vitest';
import { Intervals } from '../../../src/engine/live/intervals.js';
import { nextTurn, numbers, until, withStructures } from '../../support/engine.js';
import { LiveCopy } from '../../support/live-copy.js';
import { memoryStore } from '../../support/memory-store.js';
import { seeded } from '../../support/random.js';

const key = { op: 'get', key: 'k' };
const put = (value, fields) => ({ op: 'put', name: 'm', key: 'k', value, ...fields });
const types = ({ messages }) => messages.map(({ type }) => type);

/** Subscribes, and waits for the first snapshot or the end of the resume. */
async function watch(db, view = key, fields = {}, name = 'm') {
  const copy = new LiveCopy();
  Object.assign(copy, fields.from && { items: fields.from.copy.items, position: fields.from.copy.position });
  const sink = await db.subscribe(name, view, { steps: fields.steps, since: copy.position }, (message) =>
    copy.apply(message),
  );
  await until(() => sink.messages.some(({ type, last }) => last || type === 'progress'));
  return Object.assign(sink, { copy, first: sink.messages.splice(0) });
}

test('the reply comes first, then a snapshot at its revision, then each change', async () => {
  const db = await withStructures({ t: 'Table' }, { store: memoryStore() });
  const cell = { op: 'put', name: 't', row: 'ann', column: 'math' };
  const early = db.send({ ...cell, value: 90 });
  const subscribing = db.subscribe('t', { op: 'row', row: 'ann' });
  const late = db.send({ ...cell, value: 95 });
  const [{ revision }, sink] = await Promise.all([early, subscribing, late]);
  await until(() => sink.messages.length === 2);
  expect([sink.reply, ...sink.messages]).toEqual([
    { result: true, revision },
    {
      type: 'snapshot',
      history: expect.any(String),
      revision,
      items: [['math', 90]],
      first: true,
      last: true,
    },
    {
      type: 'change',
      revision: revision + 1,
      changes: [{ type: 'update', old: ['math', 90], item: ['math', 95] }],
    },
  ]);
});

test('no message follows the end of a subscription', async () => {
  const db = await withStructures({ m: 'HashMultimap' });
  const sink = await watch(db);
  sink.leave();
  await db.run(put(1));
  expect([sink.messages, db.resources.figures().subscriptions]).toEqual([[], 0]);
});

test('one change message carries one whole commit, with an index where the place matters', async () => {
  const db = await withStructures({ m: 'ListMultimap' });
  const sink = await watch(db);
  await db.run({
    op: 'batch',
    commands: [
      put(1),
      put(2),
      put(1),
      put(3, { op: 'insertAt', index: 0 }),
      { op: 'removeAt', name: 'm', key: 'k', index: 3 },
    ],
  });
  expect(sink.messages).toHaveLength(1);
  expect(sink.messages[0].changes.slice(2)).toEqual([
    { type: 'add', item: 1 },
    { type: 'add', item: 3, index: 0 },
    { type: 'remove', item: 1, index: 3 },
  ]);
  await db.run({ op: 'removeAll', name: 'm', key: 'k' });
  expect(sink.messages[1].changes).toEqual([{ type: 'clear' }]);
});

test('a commit that leaves the view alone sends no change', async () => {
  const db = await withStructures({ m: 'HashMultimap' });
  await db.run(put(1));
  const [sink, empty] = [await watch(db), await watch(db, { op: 'get', key: 'unused' })];
  const remove = (value) => put(value, { op: 'remove' });
  await db.run(put(1, { key: 'other' }));
  await db.run(put(1, { ttlMs: 99_000 }));
  await db.run({ op: 'replaceValues', name: 'm', key: 'k', values: [1] });
  await db.run({ op: 'batch', commands: [put(2), remove(2), remove(1), put(1)] });
  await db.run({ op: 'batch', commands: [{ op: 'clear', name: 'm' }, put(1)] });
  expect(await db.code({ op: 'batch', commands: [put(2), put(3, { ifRevision: 0 })] })).toBe(
    'revision_mismatch',
  );
  expect([sink.messages, empty.messages]).toEqual([[], []]);
});

test('nothing is sent before it is durable', async () => {
  const store = memoryStore();
  const db = await withStructures({ m: 'HashMultimap' }, { store });
  const sink = await watch(db);
  const release = store.pause();
  const answered = [];
  const pending = [db.send(put(1)), db.send({ ...key, name: 'm' }), db.subscribe('m', key)].map((each) =>
    each.then(() => answered.push(1)),
  );
  for (let turn = 0; turn < 20; turn++) await nextTurn();
  expect([sink.messages, answered]).toEqual([[], []]);
  release();
  await Promise.all(pending);
  expect(sink.copy.items).toEqual([1]);
});

test('a commit that the store refuses is never sent, and the subscriber carries on', async () => {
  const store = memoryStore();
  const db = await withStructures({ m: 'HashMultimap' }, { store });
  const sink = await watch(db);
  store.failing = true;
  expect(await db.code(put('lost'))).toBe('out_of_space');
  expect(await db.run({ ...key, name: 'm' })).toEqual([]);
  store.failing = false;
  db.clock.advance(1000);
  await until(() => db.engine.fault === undefined);
  await db.run(put('kept'));
  await until(() => sink.copy.items.length > 0);
  expect([types(sink), sink.copy.items]).toEqual([['snapshot', 'change'], ['kept']]);
});

test('a first snapshot larger than the queue arrives whole, with the commits made meanwhile after it', async () => {
  const db = await withStructures({ m: 'HashMultimap' }, { limits: { maxQueueBytes: 10_000 } });
  await db.run({ op: 'putAll', name: 'm', key: 'k', values: numbers(50_000) });
  const copy = new LiveCopy();
  const sink = await db.subscribe('m', key, {}, (message) => copy.apply(message));
  for (let value = 0; value < 40; value++) {
    sink.stalled = true;
    await db.run(put(value, { op: 'remove' }));
    await nextTurn();
    sink.drain();
  }
  await until(() => copy.items?.length === 49_960);
  expect(sink.messages.filter(({ first }) => first)).toHaveLength(1);
  expect(types(sink).filter((type) => type === 'snapshot').length).toBeGreaterThan(3);
  expect(copy.items).toEqual(numbers(50_000).slice(40));
});

test('a stalled reader is sent nothing past the limit, and catches up by a fresh snapshot', async () => {
  const db = await withStructures({ m: 'HashMultimap' }, { limits: { maxQueueBytes: 1000 } });
  const [slow, quick] = [await watch(db), await watch(db)];
  slow.stalled = true;
  for (const value of numbers(500)) await db.run(put(value));
  expect([slow.queuedBytes < 1100, quick.messages.length]).toEqual([true, 500]);
  slow.drain();
  await until(() => slow.copy.items.length === 500);
  expect(types(slow).at(-1)).toBe('snapshot');
});

test('a commit too large for one message arrives as a snapshot', async () => {
  const db = await withStructures({ m: 'HashMultimap' }, { limits: { maxChangeBytes: 1000 } });
  const sink = await watch(db);
  await db.run({ op: 'putAll', name: 'm', key: 'k', values: numbers(200) });
  await until(() => sink.copy.items.length === 200);
  expect(types(sink)).toEqual(['snapshot']);
});

test('entries that expire deep inside a long list arrive as changes, each with its place', async () => {
  const db = await withStructures({ m: 'ListMultimap' });
  for (const [count, ttlMs] of [[2000], [500, 10], [2000]])
    await db.run({ op: 'putAll', name: 'm', key: 'k', values: numbers(count), ttlMs });
  const sink = await watch(db);
  db.clock.advance(10);
  await until(() => sink.copy.items.length === 4000);
  expect([types(sink), sink.copy.items]).toEqual([['change'], [...numbers(2000), ...numbers(2000)]]);
});

test('a large commit under very many views gives snapshots, and views that nobody can resume are let go', async () => {
  const db = await withStructures({ m: 'HashMultimap' });
  const sinks = await Promise.all(numbers(300).map((eq) => watch(db, key, { steps: [{ filter: { eq } }] })));
  for (const sink of sinks.slice(1)) sink.leave();
  await db.run({ op: 'putAll', name: 'm', key: 'k', values: numbers(1000) });
  await until(() => sinks[0].messages.length > 0);
  expect([types(sinks[0]), sinks[0].copy.items, db.resources.counts.idleViews]).toEqual([
    ['snapshot'],
    [0],
    0,
  ]);
});

test('a resume gives just the missed changes, and ends with progress', async () => {
  const db = await withStructures({ m: 'HashMultimap' });
  const from = await watch(db);
  from.leave();
  await db.run(put(1));
  const { revision } = await db.send(put(2, { key: 'other' }));
  expect((await watch(db, key, { from })).first).toEqual([
    { type: 'change', revision: revision - 1, changes: [{ type: 'add', item: 1 }] },
    { type: 'progress', revision },
  ]);
});

test.each([
  ['the history is too short', async (db) => Promise.all(numbers(50).map((value) => db.run(put(value))))],
  ['the view was idle for too long', async (db) => db.run(put(1)).then(() => db.clock.advance(300_000))],
  [
    'the structure was re-created',
    async (db) =>
      db.run({ op: 'drop', name: 'm' }).then(() => db.run({ op: 'create', name: 'm', kind: 'HashMultimap' })),
  ],
  ['the structure was replaced', (db) => db.run({ op: 'copy', name: 'm', to: 'm', replace: true })],
])('a resume gives a snapshot when %s', async (_, intervene) => {
  const db = await withStructures({ m: 'HashMultimap' }, { limits: { maxHistoryBytes: 2000 } });
  const from = await watch(db);
  from.leave();
  await intervene(db);
  expect((await watch(db, key, { from })).first.map(({ type }) => type)).toEqual(['snapshot']);
});

test('a quiet view gets progress now and then', async () => {
  const db = await withStructures({ m: 'HashMultimap' });
  const sink = await watch(db);
  const { revision } = await db.send(put(1, { key: 'other' }));
  db.clock.advance(60_000);
  expect(sink.messages).toEqual([{ type: 'progress', revision }]);
});

test('dropping ends a subscription, as does a replacement that the view does not fit', async () => {
  const db = await withStructures({ m: 'HashMultimap', n: 'HashMultimap', t: 'Table' });
  const sinks = [await watch(db), await watch(db, key, {}, 'n')];
  await db.run({ op: 'drop', name: 'm' });
  await db.run({ op: 'copy', name: 't', to: 'n', replace: true });
  for (const sink of sinks) expect(sink.messages).toEqual([{ type: 'end', reason: 'dropped' }]);
});

test("a replaced structure's subscribers get a snapshot of a new history, under its equivalence", async () => {
  const db = await withStructures({
    m: 'HashMultimap',
    n: { kind: 'ListMultimap', options: { keyEquivalence: 'caseInsensitive' } },
  });
  const sink = await watch(db, { op: 'get', key: 'K' });
  await db.run(put(1, { name: 'n' }));
  await db.run({ op: 'copy', name: 'n', to: 'm', replace: true });
  await until(() => sink.messages.length > 0);
  await db.run(put(2));
  expect(sink.messages[0].history).not.toBe(sink.first[0].history);
  expect(sink.copy.items).toEqual([1, 2]);
});

test.each([
  [{ op: 'size' }, { steps: [{ limit: 1 }] }, 'invalid_argument'],
  [{ op: 'row', row: 1 }, {}, 'wrong_kind'],
  [{ ...key, limit: 5 }, {}, 'invalid_argument'],
  [{ op: 'entries' }, { steps: [{ limit: 1 }] }, 'invalid_argument'],
  [key, { id: undefined }, 'invalid_argument'],
])('subscribing to %j with %j is %s', async (view, fields, code) => {
  const db = await withStructures({ m: 'HashMultimap' });
  expect((await db.subscribe('m', view, fields)).reply.error.code).toBe(code);
  expect(db.resources.figures().subscriptions).toBe(0);
});

test('the index of ranges finds exactly the watchers that a point or range touches', () => {
  const random = seeded(1);
  const point = () => String(random.below(900) + 100);
  const intervals = new Intervals();
  const held = [];
  for (let serial = 0; serial < 3000; serial++) {
    const low = point();
    held.push({ serial, low, high: String(Math.min(999, Number(low) + random.below(20))) });
    intervals.add(low, held.at(-1).high, held.at(-1));
    for (const gone of random.chance(0.4) ? held.splice(random.below(held.length), 1) : [])
      intervals.remove(gone.low, gone);
    const [first, last] = [point(), point()].sort().map((end, _, ends) => (serial % 2 ? end : ends[0]));
    const found = [];
    intervals.visit(first, last, (each) => found.push(each.serial));
    expect(found.sort((a, b) => a - b).join()).toBe(
      held
        .filter(({ low, high }) => low <= last && high > first)
        .map((each) => each.serial)
        .join(),
    );
  }
});
