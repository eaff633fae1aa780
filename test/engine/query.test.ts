import { describe, expect, test } from 'vitest';
import { compareJson } from '../../src/protocol/order.js';
import { numbers, startEngine, withStructures } from '../support/engine.js';
import { memoryStore } from '../support/memory-store.js';
import { seeded } from '../support/random.js';

const view = { op: 'get', key: 'k' };
const other = { name: 'm', view: { op: 'get', key: 'other' } };
const people = [{ n: 'b', age: 2 }, { n: 'a', age: 1 }, { n: 'c', age: 2 }, { n: 'd' }];

async function over(values, settings) {
  const db = await withStructures({ m: 'ListMultimap' }, settings);
  await db.run({ op: 'putAll', name: 'm', key: 'k', values });
  await db.run({ op: 'putAll', name: 'm', key: 'other', values: ['x', 'y'] });
  return {
    ...db,
    ask: (steps, collect, fields) => db.send({ op: 'query', name: 'm', view, steps, collect, ...fields }),
  };
}

test.each([
  [[1, 2, 3, 'a', null], [{ filter: { gt: 1, lte: 3 } }], [2, 3]],
  [[1, 'a', null, [2]], [{ filter: { gte: '' } }], ['a', [2]]],
  [
    [1, { b: 1, a: 2 }, 2n ** 63n],
    [{ filter: { in: [2n ** 63n, { a: 2, b: 1 }, '1'] } }],
    [{ a: 2, b: 1 }, 2n ** 63n],
  ],
  [
    ['ab', 'b', 1],
    [{ filter: { any: [{ prefix: 'a' }, { all: [{ type: 'number' }, { not: { ne: 1 } }] }] } }],
    ['ab', 1],
  ],
  [people, [{ filter: { path: '/age', eq: null } }, { transform: '/n' }], ['d']],
  [
    [{ 'a/b': [5], '~': 1 }],
    [{ transform: ['/a~1b/0', '/~0', '/a~1b/length', '/constructor'] }],
    [[5, 1, null, null]],
  ],
  [
    [[1, 2], [], [[3]]],
    [{ flatten: true }, { reverse: true }],
    [[3], 2, 1],
  ],
  [people, [{ distinct: '/age' }, { transform: '/n' }], ['b', 'a', 'd']],
  [people, [{ sort: { path: '/age', descending: true } }, { transform: '/n' }], ['b', 'c', 'a', 'd']],
  [numbers(9), [{ skip: 1 }, { limit: 5 }, { partition: 2 }], [[1, 2], [3, 4], [5]]],
  [[1], [{ append: other }], [1, 'x', 'y']],
  [[1], [{ append: { ...other, steps: [{ reverse: true }] } }], [1, 'y', 'x']],
  [['y', 'z', 'x', 'y'], [{ intersect: other }], ['y', 'x', 'y']],
  [[['y'], ['x'], 'x'], [{ except: { ...other, steps: [{ limit: 1 }], path: '/0' } }], [['y'], 'x']],
  [
    people,
    [{ sort: [{ path: '/age' }, { path: '/n', descending: true }] }, { transform: '/n' }],
    ['d', 'a', 'c', 'b'],
  ],
  [
    people,
    [{ group: { by: '/age', collect: { max: '/n' } } }],
    [
      [2, 'c'],
      [1, 'a'],
      [null, 'd'],
    ],
  ],
  [
    [1, 2],
    [{ product: other }],
    [
      [1, 'x'],
      [1, 'y'],
      [2, 'x'],
      [2, 'y'],
    ],
  ],
])('steps, case %#', async (values, steps, items) => {
  expect((await (await over(values)).ask(steps)).result).toEqual(items);
});

test.each([
  [[4, 5], 'size', 2],
  [[4, 5], 'first', 4],
  [[4, 5], 'last', 5],
  [[], 'first', null],
  [['1', null, [2]], { sum: '' }, 0],
  [[1e100, 1, -1e100], { sum: '' }, 1],
  [Array(10).fill(0.1), { sum: '' }, 1],
  [[1.7e308, 1.7e308, -1.7e308], { sum: '' }, 1.7e308],
  [[5e-324, 5e-324, 1, -1], { sum: '' }, 1e-323],
  [[1, 2 ** -53], { sum: '' }, 1],
  [[1, 2 ** -53, 2 ** -200], { sum: '' }, 1 + 2 ** -52],
  [[-1, -(2 ** -53), -(2 ** -200)], { sum: '' }, -1 - 2 ** -52],
  [[Number.MAX_SAFE_INTEGER, 2, 10n ** 20n], { sum: '' }, 10n ** 20n + 2n ** 53n + 1n],
  [[10n ** 21n - 1n, 10n ** 21n - 1n], { sum: '' }, 2e21],
  [[null, 'a', 3, false], { min: '' }, false],
  [[null], { max: '' }, null],
  [[4, 5], { anyMatch: { eq: 5 } }, true],
  [[4, 5], { allMatch: { eq: 5 } }, false],
  [[], { allMatch: { eq: 5 } }, true],
  [['a"', 1, null, ['b']], { join: ', ' }, 'a", 1, null, ["b"]'],
  [
    people,
    { index: '/age' },
    [
      [2, [people[0], people[2]]],
      [1, [people[1]]],
      [null, [people[3]]],
    ],
  ],
  [
    people.slice(0, 2),
    { uniqueIndex: '/n' },
    [
      ['b', people[0]],
      ['a', people[1]],
    ],
  ],
])('collectors, case %#', async (values, collect, result) => {
  expect((await (await over(values)).ask([], collect)).result).toEqual(result);
});

test.each([
  [[{ filter: {} }], undefined, 'invalid_argument'],
  [[{ filter: { not: { equals: 1 } } }], undefined, 'invalid_argument'],
  [[{ filter: { all: [], eq: 1 } }], undefined, 'invalid_argument'],
  [[{ skip: 1, limit: 1 }], undefined, 'invalid_argument'],
  [[{ transform: 'n' }], undefined, 'invalid_argument'],
  [[{ flatten: true }], undefined, 'invalid_argument'],
  [[{ append: { ...other, name: 'absent' } }], undefined, 'not_found'],
  [Array(60).fill({ transform: ['', ''] }), undefined, 'too_large'],
  [Array(300).fill({ skip: 0 }), undefined, 'too_large'],
  [[], 'count', 'invalid_argument'],
  [[{ sort: [] }], undefined, 'invalid_argument'],
  [[{ group: { by: '', collect: 'first' } }], undefined, 'invalid_argument'],
  [[{ except: { ...other, steps: [null] } }], undefined, 'invalid_argument'],
  [[{ except: { ...other, steps: [{ append: { ...other, name: 'absent' } }] } }], undefined, 'not_found'],
  [
    [numbers(400).reduce((inner) => ({ append: { ...other, steps: [inner] } }), { skip: 0 })],
    undefined,
    'too_large',
  ],
  [[], { uniqueIndex: '/age' }, 'conflict'],
  [[], { into: { name: 'm', kind: 'Table' } }, 'conflict'],
  [[], { into: { name: 'new', kind: 'Table' } }, 'invalid_argument'],
])('refusals, case %#', async (steps, collect, code) => {
  const db = await over(people);
  const before = db.resources.meter.usedBytes;
  expect((await db.ask(steps, collect)).error.code).toBe(code);
  expect(db.resources.meter.usedBytes).toBe(before);
});

test('a large sort is stable, and a limit after it gives the same first items', async () => {
  const random = seeded(1);
  const values = numbers(20_000).map((at) => [random.below(50), at]);
  const db = await over(values);
  const expected = values.toSorted((left, right) => compareJson(right[0], left[0]));
  const sort = { sort: { path: '/0', descending: true } };
  expect((await db.ask([sort])).result).toEqual(expected);
  expect((await db.ask([sort, { limit: 700 }])).result).toEqual(expected.slice(0, 700));
});

test('a limit stops the scan, and without one the work and memory limits do', async () => {
  const db = await over(numbers(50_000), { limits: { maxQueryWork: 60_000, maxQueryBytes: 100_000 } });
  const product = { product: { name: 'm', view } };
  expect((await db.ask([product, product, { limit: 2 }])).result).toEqual([
    [[0, 0], 0],
    [[0, 0], 1],
  ]);
  expect((await db.ask([{ sort: { descending: true } }, { limit: 1 }])).result).toEqual([49_999]);
  expect((await db.ask([product], 'size')).error.message).toMatch(/maxQueryWork/);
  for (const step of [{ reverse: true }, { distinct: '' }])
    expect((await db.ask([step], 'size')).error.message).toMatch(/maxQueryBytes/);
});

test('a query sees one revision while writes go on, and can be paged', async () => {
  const db = await over(numbers(50_000));
  const steps = [{ append: other }, { reverse: true }];
  const pending = db.ask(steps, undefined, { limit: 2 });
  await db.connect().run({ op: 'clear', name: 'm' });
  const first = await pending;
  const second = await db.ask(steps, undefined, { limit: 1, cursor: first.cursor });
  expect([first.result, second.result, second.revision]).toEqual([['y', 'x'], [49_999], first.revision]);
});

test.each([10, 60_000])(
  'into builds a structure from %i items, which is there after a restart',
  async (count) => {
    const store = memoryStore();
    const db = await over(
      numbers(count).map((at) => [at % 2, 'total', 1]),
      { store },
    );
    const into = { name: 'sums', kind: 'TreeTable', merge: 'sum', immutable: true };
    expect(await db.ask([], { into })).toEqual({ result: 2, revision: 1 });
    const again = await startEngine({ store });
    expect(await again.run({ op: 'values', name: 'sums' })).toEqual([count / 2, count / 2]);
    expect(await again.code({ op: 'clear', name: 'sums' })).toBe('immutable');
  },
);

test('a structure that is named deep inside the steps needs a grant too', async () => {
  const db = await withStructures({ m: 'ListMultimap', secret: 'ListMultimap' });
  const nested = (source) => [{ append: { name: 'm', view, steps: [{ intersect: source }] } }];
  const ask = (rights, source) =>
    db.connect(rights).code({ op: 'query', name: 'm', view, steps: nested(source) });
  const ofKey = { role: 'read', names: ['m'], keys: [{ equal: 'k' }] };
  expect(await ask({ role: 'read', names: ['m'] }, { name: 'secret', view })).toBe('forbidden');
  expect([await ask(ofKey, other), await ask(ofKey, { name: 'm', view })]).toEqual(['forbidden', undefined]);
});

describe.each([
  ['Table', false],
  ['Table', true],
  ['TreeTable', true],
])('a %s with rankValues %s', (kind, rankValues) => {
  const column = { op: 'column', name: 't', column: 'c', byValue: true };
  async function filled(cells) {
    const db = await withStructures({ t: { kind, options: { rankValues } } });
    await db.run({ op: 'putAll', name: 't', cells: cells.map(([row, value]) => [row, 'c', value]) });
    return db;
  }

  test('lists by value and then by key, and ranks in that order', async () => {
    const inOrder = [
      ['z', 1],
      ['a', 2],
      ['b', 2],
      ['s', 'ab'],
      ['r', 'abc'],
      ['q', 'b'],
    ];
    const db = await filled(inOrder.toReversed());
    const rank = (row, descending) => db.run({ op: 'rank', name: 't', row, column: 'c', descending });
    expect(await db.run(column)).toEqual(inOrder);
    expect(await db.run({ ...column, descending: true, range: { lte: 2 } })).toEqual(
      inOrder.slice(0, 3).reverse(),
    );
    expect(await db.run({ ...column, range: { prefix: 'ab' } })).toEqual(inOrder.slice(3, 5));
    expect(await db.run({ op: 'batch', commands: [{ ...column, range: { gt: 'abc' } }] })).toEqual([
      [['q', 'b']],
    ]);
    expect([await rank('b'), await rank('b', true), await rank('nobody')]).toEqual([2, 3, null]);
  });

  test('pages and skips by value', async () => {
    const db = await filled(numbers(3000).map((at) => [at, -at]));
    const { cursor } = await db.send({ ...column, limit: 1000 });
    expect((await db.run({ ...column, limit: 1000, cursor }))[0]).toEqual([1999, -1999]);
    const { name, ...view } = column;
    expect(await db.run({ op: 'query', name, view, steps: [{ skip: 2998 }] })).toEqual([
      [1, -1],
      [0, 0],
    ]);
  });
});

test('a prefix bounds the keys of a sorted table, under its equivalence', async () => {
  const db = await withStructures({
    t: { kind: 'TreeTable', options: { keyEquivalence: 'caseInsensitive' } },
    u: 'Table',
  });
  await db.run({
    op: 'putAll',
    name: 't',
    cells: ['a', 'AB', 'ab😀', 'ac', 1, ['ab']].map((row) => [row, 'c', 1]),
  });
  const rows = (range, name = 't') => db.send({ op: 'rowKeySet', name, range });
  expect((await rows({ prefix: 'aB' })).result).toEqual(['AB', 'ab😀']);
  expect((await rows({ prefix: '' })).result).toEqual(['a', 'AB', 'ab😀', 'ac']);
  for (const refused of [rows({ prefix: 'a', lt: 'b' }), rows({ prefix: 1 }), rows({ prefix: 'a' }, 'u')])
    expect((await refused).error.code).toBe('invalid_argument');
});
