import { describe, expect, test } from 'vitest';
import { Marks } from '../../../src/engine/query/incremental/marks.js';
import { nextTurn, numbers, until, withStructures } from '../../support/engine.js';
import { LiveCopy } from '../../support/live-copy.js';
import { memoryStore } from '../../support/memory-store.js';
import { seeded } from '../../support/random.js';

const key = { op: 'get', key: 'k' };
const points = { op: 'column', column: 'points' };
const best = { ...points, byValue: true, descending: true };
const ranked = { kind: 'Table', options: { rankValues: true } };
const put = (value, fields) => ({ op: 'put', name: 'm', key: 'k', value, ...fields });
const putAll = (values) => ({ op: 'putAll', name: 'm', key: 'k', values });
const score = (row, value, fields) => ({ op: 'put', name: 'm', row, column: 'points', value, ...fields });
const scores = (count) => ({
  op: 'putAll',
  name: 'm',
  cells: numbers(count).map((at) => [`p${at}`, 'points', at]),
});

/** Subscribes to `m`, and waits for the first snapshot or the end. `taken` gives the messages since its last call. */
async function watch(client, view, fields = {}) {
  const copy = new LiveCopy();
  const sink = await client.subscribe('m', view, fields, (message) => copy.apply(message));
  await until(() => sink.reply.error || copy.items || copy.ended);
  const taken = () => sink.messages.splice(0);
  return Object.assign(sink, {
    copy,
    first: taken(),
    taken,
    changes: () => taken().map(({ changes }) => changes),
  });
}

describe.each([
  ['an index', ranked, best, []],
  ['byValue alone', 'TreeTable', best, []],
  ['a sort', 'Table', points, [{ sort: { path: '/1', descending: true } }]],
])('a top three by %s', (_, definition, view, steps) => {
  test('names only what enters, leaves or moves', async () => {
    const db = await withStructures({ m: definition });
    await db.run(scores(1000));
    const top = await watch(db, view, { steps: [...steps, { limit: 3 }] });
    for (const command of [
      score('p5', 900),
      score('new', 1),
      score('p999', 2000),
      score('p1', 1500),
      score('p1', 3000),
    ])
      await db.run(command);
    await db.run({ op: 'removeRow', name: 'm', row: 'p1' });
    const change = (type, row, value, index) => ({ type, item: [row, value], index });
    expect(top.changes()).toEqual([
      [{ ...change('update', 'p999', 2000, 0), old: ['p999', 999] }],
      [change('remove', 'p997', 997, 2), change('add', 'p1', 1500, 1)],
      [change('remove', 'p1', 1500, 1), change('add', 'p1', 3000, 0)],
      [change('remove', 'p1', 3000, 0), change('add', 'p997', 997, 2)],
    ]);
  });
});

test.each([
  ['a list', 'ListMultimap', { ...key, descending: true }, putAll(numbers(20_000))],
  ['a set', 'HashMultimap', key, putAll(numbers(20_000))],
  ['a column', 'Table', points, scores(20_000)],
  ['a ranked column', ranked, best, scores(20_000)],
  ['a sorted table', 'TreeTable', { op: 'cellSet' }, scores(20_000)],
])('a window on %s does not hold the view', async (_, definition, view, load) => {
  const db = await withStructures({ m: definition });
  await db.run(load);
  const window = await watch(db, view, { steps: [{ reverse: true }, { skip: 100 }, { limit: 50 }] });
  expect(window.copy.items).toHaveLength(50);
  expect(db.resources.liveStates.bytes).toBeLessThan(20_000);
});

test('a window of equal items that all move on sends nothing, and a replaced list only its differences', async () => {
  const db = await withStructures({ m: 'ListMultimap' });
  await db.run(putAll(['x', 'x', 'x', 'x']));
  const last = await watch(db, { ...key, descending: true }, { steps: [{ limit: 3 }] });
  await db.run(put('x'));
  expect(last.taken()).toEqual([]);
  await db.run({ ...putAll([1, 2, 3]), op: 'replaceValues' });
  last.taken();
  await db.run({ op: 'batch', commands: [{ op: 'clear', name: 'm' }, putAll([2, 3, 4])] });
  await db.run({ ...putAll([3, 4, 2]), op: 'replaceValues' });
  expect(last.changes().map((changes) => changes.map(({ type, item }) => `${type} ${item}`))).toEqual([
    ['remove 1', 'add 4'],
    ['remove 2', 'add 2'],
  ]);
});

test('a live sum is exact whatever came and went, and one that overflows ends its view but not the write', async () => {
  const db = await withStructures({ m: 'ListMultimap' });
  const sum = await watch(db, key, { collect: { sum: '' } });
  await db.run(putAll([0.1, 1e300, 0.2]));
  await db.run(put(1e300, { op: 'remove' }));
  expect(sum.copy.items).toEqual([0.30000000000000004]);
  await db.run(putAll([1.7e308, 1.7e308]));
  const error = { code: 'invalid_argument', message: expect.stringContaining('collect.sum') };
  expect(sum.taken().at(-1)).toEqual({ type: 'end', reason: 'failed', error });
  expect((await watch(db, key, { collect: { sum: '' } })).reply.error).toEqual(error);
});

test('a count of a large structure changes by update when that is cleared', async () => {
  const db = await withStructures({ m: 'HashMultimap' });
  await db.run(putAll(numbers(5000)));
  const views = [await watch(db, { op: 'values' }, { collect: 'size' }), await watch(db, { op: 'size' })];
  await db.run({ op: 'clear', name: 'm' });
  for (const view of views) expect(view.changes()).toEqual([[{ type: 'update', old: 5000, item: 0 }]]);
});

test('a query loads in slices, and then takes in the commits made meanwhile', async () => {
  const db = await withStructures({ m: 'Table' }, { store: memoryStore() });
  await db.run(scores(30_000));
  const copy = new LiveCopy();
  const steps = [{ sort: { path: '/1', descending: true } }, { limit: 2 }];
  await db.subscribe('m', points, { steps }, (message) => copy.apply(message));
  let writes = 0;
  for (; copy.items === undefined; writes++) await db.run(score(`p${writes}`, 50_000 + writes));
  expect(writes).toBeGreaterThan(2);
  await until(() => copy.items[0][1] === 50_000 + writes - 1);
  expect(copy.items[1]).toEqual([`p${writes - 2}`, 50_000 + writes - 2]);
});

test('a very large commit is worked through in slices, and sends nothing if the result stays', async () => {
  const db = await withStructures({ m: 'ListMultimap' });
  await db.run(putAll([-2, -1]));
  const least = await watch(db, key, { steps: [{ sort: {} }, { limit: 2 }] });
  const middle = await watch(db, key, { steps: [{ filter: { gte: 5 } }, { skip: 20_000 }, { limit: 2 }] });
  await db.run(putAll(numbers(30_000)));
  await db.run(put(7, { op: 'insertAt', index: 0 }));
  await until(() => middle.copy.items[0] === 20_004);
  // A new subscriber's snapshot comes once the query has caught up.
  await watch(db, key, { steps: [{ sort: {} }, { limit: 2 }] });
  await db.run(put(-3));
  await until(() => least.copy.items[0] === -3);
  expect(least.taken().map(({ type }) => type)).toEqual(['change']);
});

test('subscribers of one query share its state, which goes when it can no longer be resumed', async () => {
  const db = await withStructures({ m: 'HashMultimap' });
  await db.run(putAll(numbers(5000)));
  const { usedBytes } = db.resources.meter;
  const sorted = () => watch(db, key, { steps: [{ sort: {} }] });
  const first = await sorted();
  const { bytes } = db.resources.liveStates;
  const second = await sorted();
  expect([bytes > 50_000, db.resources.meter.usedBytes - usedBytes]).toEqual([true, bytes]);
  for (const { leave } of [first, second]) leave();
  db.clock.advance(300_000);
  expect(db.resources.meter.usedBytes).toBe(usedBytes);
});

test('a query gives memory back as its items go', async () => {
  const db = await withStructures({ m: 'ListMultimap' });
  await db.run(putAll(numbers(8000).map((at) => `${(at * 7919) % 8000}`.padEnd(100, '.'))));
  const sorted = await watch(db, key, { steps: [{ sort: {} }, { limit: 1 }] });
  const { bytes } = db.resources.liveStates;
  for (let left = 8000; left > 400; left -= 50) await db.run({ op: 'pop', name: 'm', key: 'k', count: 50 });
  expect(db.resources.liveStates.bytes).toBeLessThan(bytes / 3);
  expect(sorted.copy.items).toEqual((await db.run({ ...key, name: 'm' })).sort().slice(0, 1));
});

describe('past the limit on state', () => {
  const sort = (path = '') => ({ steps: [{ sort: { path } }, { limit: 1 }] });
  const long = (from, count) => putAll(numbers(count).map((at) => `${from + at}`.padEnd(100, '.')));

  /** Each of so many shares of the limit holds one sort of the list, and not two. */
  async function withRoomForOne(shares) {
    async function filled(limits) {
      const db = await withStructures({ m: 'ListMultimap' }, { limits });
      await db.run(long(0, 2500));
      return db;
    }
    const trial = await filled({});
    await watch(trial, key, sort());
    return filled({ maxLiveStateBytes: trial.resources.liveStates.bytes * 1.5 * shares });
  }

  test.each([
    ['maxLiveStateBytes', { limits: { maxLiveStateBytes: 400_000 } }, 'too_large'],
    ['maxMemory', { maxMemoryBytes: 2_000_000 }, 'out_of_space'],
  ])('that %s sets, the query ends and the writes succeed', async (limit, settings, code) => {
    const db = await withStructures({ m: 'ListMultimap' }, settings);
    const [sorted, size] = [await watch(db, key, sort()), await watch(db, key, { collect: 'size' })];
    for (let from = 0; from < 10_000; from += 200) await db.run(long(from, 200));
    const error = { code, message: expect.stringContaining(limit) };
    expect(sorted.taken().at(-1)).toEqual({ type: 'end', reason: 'failed', error });
    expect([size.copy.items, db.resources.liveStates.bytes]).toEqual([[10_000], 0]);
    expect((await watch(db, key, sort())).first).toEqual([{ type: 'end', reason: 'failed', error }]);
  });

  test('a query that nobody watches makes way', async () => {
    const db = await withRoomForOne(1);
    (await watch(db, key, sort())).leave();
    expect((await watch(db, key, sort('/0'))).copy.items).toHaveLength(1);
    expect(db.resources.counts.idleViews).toBe(0);
  });

  test("that is one user's share, others go on", async () => {
    const db = await withRoomForOne(100);
    const [ann, bo] = ['ann', 'bo'].map((id) => db.connect({ id, isUser: true, role: 'read', names: ['*'] }));
    expect((await watch(ann, key, sort())).copy.items).toHaveLength(1);
    expect((await watch(ann, key, sort('/0'))).first[0].error.message).toContain('maxUserShare');
    expect((await watch(bo, key, sort('/0'))).copy.items).toHaveLength(1);
  });
});

describe('with allowAbsent', () => {
  const absent = { type: 'snapshot', revision: 0, items: [], first: true, last: true };
  const create = (kind) => ({ op: 'create', name: 'm', kind });

  test('creation and drop each send a snapshot, and a kind without the view ends it', async () => {
    const db = await withStructures({}, { store: memoryStore() });
    const count = await watch(db, { op: 'count', key: 'k' }, { allowAbsent: true });
    const resumed = await watch(db, key, { allowAbsent: true, since: count.copy.position });
    expect([count.reply, count.first, resumed.first]).toMatchObject([{ revision: 0 }, [absent], [absent]]);
    await db.run(create('ListMultimap'));
    await until(() => count.copy.items.length === 1);
    await db.run(put(1));
    await Promise.all([db.run({ op: 'drop', name: 'm' }), db.run(create('HashMultimap'))]);
    await until(() => count.messages.length === 4);
    await db.run({ op: 'drop', name: 'm' });
    await db.run(create('Table'));
    expect(count.taken()).toMatchObject([
      { type: 'snapshot', items: [0] },
      { type: 'change', changes: [{ type: 'update', item: 1 }] },
      absent,
      { type: 'snapshot', items: [0] },
      absent,
      { type: 'end', reason: 'failed', error: { code: 'wrong_kind' } },
    ]);
    expect(db.resources.figures().subscriptions).toBe(0);
  });

  test('a creation is not shown before it is durable', async () => {
    const store = memoryStore();
    const db = await withStructures({}, { store });
    const view = await watch(db, key, { allowAbsent: true });
    const release = store.pause();
    const created = db.run(create('HashMultimap'));
    for (let turn = 0; turn < 10; turn++) await nextTurn();
    expect(view.messages).toEqual([]);
    release();
    await created;
    await until(() => view.copy.position.revision > 0);
  });
});

test('a removal by expiry says so, in views without steps', async () => {
  const db = await withStructures({ m: 'ListMultimap' });
  await db.run({ ...putAll([1, 2]), ttlMs: 10 });
  const views = [
    await watch(db, key),
    await watch(db, { ...key, descending: true }),
    await watch(db, { op: 'keySet' }),
    await watch(db, key, { steps: [{ filter: { gt: 0 } }] }),
  ];
  db.clock.advance(10);
  await db.run(put(3));
  await db.run(put(3, { op: 'remove' }));
  const marks = (view) =>
    view
      .changes()
      .flat()
      .filter(({ type }) => type === 'remove')
      .map(({ expired }) => expired);
  expect(views.map(marks)).toEqual([
    [true, true, undefined],
    [true, true, undefined],
    [true, undefined],
    [undefined, undefined, undefined],
  ]);
});

const own = { name: 'm', view: key };
test.each([
  [key, { steps: [{ partition: 2 }] }, 'steps[0].partition'],
  [key, { steps: [{ limit: 1 }, { product: own }] }, 'steps[1].product'],
  [key, { steps: [{ distinct: '/id' }] }, 'steps[0].distinct'],
  [key, { steps: [{ intersect: { ...own, name: 'n' } }] }, 'steps[0].intersect'],
  [key, { steps: [{ append: { ...own, steps: [{ partition: 2 }] } }] }, 'steps[0].append.steps[0].partition'],
  [key, { steps: [{ except: { ...own, steps: [{ limit: -1 }] } }] }, 'steps[0].except.steps[0]: limit'],
  [key, { steps: [{ limit: 5 }, { distinct: '' }] }, 'steps[1].distinct loses the order'],
  [key, { steps: [{ flatten: true }, { skip: 1 }] }, 'steps[1].skip needs an order'],
  [{ ...key, descending: true }, { steps: [{ flatten: true }] }, 'steps[0].flatten loses the order'],
  [{ op: 'keySet' }, { collect: 'first' }, 'put a sort step before it'],
  [key, { collect: { join: ',' } }, 'collect.join'],
  [key, { collect: { into: { name: 'x', kind: 'Table' } } }, 'collect.into'],
  [{ op: 'size' }, { collect: 'size' }, 'size has one answer'],
  [{ op: 'ttl', key: 'k', value: 1 }, {}, 'ttl cannot be watched'],
  [{ op: 'put', key: 'k', value: 1 }, {}, 'put is not one'],
  [{ op: 'describe' }, {}, 'describe is not one'],
])('%j with %j is refused, whether or not the structure exists', async (view, fields, text) => {
  for (const definitions of [{ m: 'ListMultimap', n: 'ListMultimap' }, {}]) {
    const db = await withStructures(definitions);
    const { error } = (await db.subscribe('m', view, { ...fields, allowAbsent: true })).reply;
    expect(error).toEqual({ code: 'invalid_argument', message: expect.stringContaining(text) });
    expect(db.resources.figures().subscriptions).toBe(0);
  }
});

test('marks agree with a plain array while their blocks split and go', () => {
  const random = seeded(1);
  let heldBytes = 0;
  const marks = new Marks({
    hold(bytes) {
      heldBytes += bytes;
    },
  });
  const plain = [];
  for (let step = 0; step < 4000 || plain.length > 0; step++) {
    if (step < 4000 && (plain.length === 0 || random.chance(0.85))) {
      const [at, isSet] = [
        random.chance(0.3) ? plain.length : random.below(plain.length),
        random.chance(0.3),
      ];
      marks.insert(at, isSet);
      plain.splice(at, 0, isSet);
    } else {
      const at = random.below(plain.length);
      expect(marks.remove(at)).toBe(plain.splice(at, 1)[0]);
    }
    const at = random.below(plain.length);
    const rank = plain.slice(0, at).filter(Boolean).length;
    expect([marks.rank(at), plain[at] ? marks.select(rank) : at]).toEqual([rank, at]);
  }
  expect(heldBytes).toBe(0);
});
