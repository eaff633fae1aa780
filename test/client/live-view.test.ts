import fc from 'fast-check';
import { expect, test } from 'vitest';
import { compareJson } from '../../src/protocol/order.js';
import { eventually, startTestServer } from '../support/server.js';
import { clientOf, codeOf, deadUrl, proxyTo, upTo } from './support.js';

async function start(options = {}) {
  const server = await startTestServer(options);
  const proxy = await proxyTo(server.url);
  return { server, proxy, db: clientOf(proxy.url), direct: clientOf(server.url) };
}

const command = (op: string, fields) => fc.record({ op: fc.constant(op), ...fields });
const small = fc.nat(3);

function tableWrites(key) {
  const put = command('put', { row: key, column: key, value: small });
  return fc.oneof(
    put,
    put,
    put,
    command('remove', { row: key, column: key }),
    command('removeRow', { row: key }),
  );
}

function tableViews(key, sorted: boolean) {
  const lines = [
    { op: 'row', row: key },
    { op: 'column', column: key },
    { op: 'row', row: key, transposed: true },
  ];
  if (!sorted) return lines;
  const views = [
    ...lines,
    ...['cellSet', 'values', 'rowKeySet', 'columnKeySet', 'rowMap', 'columnMap'].map((op) => ({ op })),
  ];
  return [
    ...views,
    ...views.map((view) => ({ ...view, descending: true })),
    { op: 'values', transposed: true, range: { gte: key } },
  ];
}

function rangeCase(domain: string, points) {
  const ends = fc.tuple(fc.nat(points.length - 1), fc.nat(2));
  const range = ends.map(([at, length]) => ({
    gte: points[at],
    [length === 0 ? 'lte' : 'lt']: points[at + length],
  }));
  const views = [
    { op: 'asRanges' },
    { op: 'complement' },
    { op: 'complement', descending: true },
    { op: 'subRangeSet', range: { gt: points[1] } },
  ];
  return [
    `RangeSet of ${domain}`,
    'rangeSet',
    { kind: 'RangeSet', options: { domain } },
    fc.oneof(command('add', { range }), command('remove', { range })),
    views,
  ];
}

const mixedKeys = fc.constantFrom('a', 'B', 10, 9, false, [1], { a: 1 }, '\u{10000}', '\uffff', 2n ** 60n);
const casedKeys = fc.constantFrom(
  'a',
  'A',
  'b',
  'C',
  'ß',
  'ST',
  'ẞ',
  'ſr',
  'Σ',
  'ς',
  'ςa',
  'σb',
  'ı',
  'j',
  'ꭰ',
  'ḁ',
  1,
);
const keyedKeys = fc.record({ a: small, id: fc.nat(5) }, { noNullPrototype: true });
const listWrites = fc.oneof(
  ...['put', 'put', 'remove'].map((op) => command(op, { key: fc.nat(1), value: small })),
  ...['insertAt', 'setAt'].map((op) => command(op, { key: fc.nat(1), index: small, value: small })),
  command('removeAt', { key: fc.nat(1), index: small }),
  command('replaceValues', { key: fc.nat(1), values: fc.array(small) }),
);

test.each([
  ...['HashMultimap', 'ListMultimap', 'LinkedListMultimap'].map((kind) => [
    kind,
    'multimap',
    { kind },
    listWrites,
    [{ op: 'get', key: 0 }],
  ]),
  ['Table', 'table', { kind: 'Table' }, tableWrites(small), tableViews(0, false)],
  ['TreeTable', 'table', { kind: 'TreeTable' }, tableWrites(mixedKeys), tableViews('a', true)],
  [
    'TreeTable that ignores case',
    'table',
    { kind: 'TreeTable', options: { keyEquivalence: 'caseInsensitive' } },
    tableWrites(casedKeys),
    tableViews('A', true),
  ],
  [
    'TreeTable keyed by a path',
    'table',
    { kind: 'TreeTable', options: { keyEquivalence: { path: '/id' } } },
    tableWrites(keyedKeys),
    tableViews({ id: 2 }, true),
  ],
  rangeCase('number', [-10, -2.5, 0, 2, 9, 10, 2n ** 60n]),
  rangeCase('integer', [-10, -2, 0, 1, 9, 10, 2n ** 60n]),
  rangeCase('string', ['', '10', '9', 'B', 'a', '\uffff', '\u{10000}']),
  rangeCase('instant', [
    '0001-01-01',
    '1969-12-31',
    '2026-01-01T09:00:00+09:00',
    '2026-01-01T01:00:00Z',
    '2027-01-01',
    '9999-01-01',
  ]),
  rangeCase('ip', [
    '::',
    '::9',
    '9.0.0.1',
    '10.0.0.1',
    '100.0.0.1',
    '::1:0:0:0',
    'a::',
    '2001:db8::1',
    '2001:db8:0:1:1:1:1:1',
    'ffff::',
  ]),
])(
  'a copy of a %s is in the order of a read at every revision that it shows',
  async (_, family, definition, writes, views) => {
    const { proxy, db, direct } = await start({ memory: true });
    await direct.command({ op: 'create', name: 'it', ...definition });
    const reads = new Map();
    const readAll = async () => {
      const replies = await Promise.all(views.map((view) => direct.command({ ...view, name: 'it' })));
      reads.set(
        replies[0].revision,
        replies.map(({ result }) => result),
      );
    };
    await readAll();
    const shown = [];
    const copies = views.map((view, index) => {
      const live = db[family]('it').watch(view);
      live.subscribe(() => live.status === 'live' && shown.push([index, live.revision, live.getSnapshot()]));
      return live;
    });
    await Promise.all(copies.map(({ ready }) => ready));
    for (const [index, write] of fc.sample(writes, { seed: 7, numRuns: 120 }).entries()) {
      await codeOf(direct.command({ ...write, name: 'it' }));
      await readAll();
      if (index === 80) proxy.heal();
    }
    await eventually(() =>
      expect(copies.map((live) => live.getSnapshot())).toEqual([...reads.values()].at(-1)),
    );
    expect(shown.length).toBeGreaterThan(10 * views.length);
    for (const [index, revision, items] of shown)
      expect([views[index], items]).toEqual([views[index], reads.get(revision)[index]]);
  },
);

test('a snapshot stays the same array until its items change, and a resume brings only what was missed', async () => {
  const { proxy, db, direct } = await start();
  const tags = direct.multimap('tags');
  await tags.create();
  await tags.put('k', 1);
  const live = db.multimap('tags').watch({ op: 'get', key: 'k' });
  const types = [];
  db.subscribe({ name: 'tags', view: { op: 'get', key: 'k' } }, ({ type }) => types.push(type));
  const statuses = [];
  live.subscribe(() => statuses.push(live.status));
  expect([live.status, live.getSnapshot()]).toEqual(['loading', []]);
  await eventually(() => expect(types).toEqual(['snapshot']));
  const first = live.getSnapshot();

  await tags.put('other', 1);
  proxy.heal();
  await eventually(() => expect(statuses).toEqual(['live', 'reconnecting', 'live']));
  expect(live.getSnapshot()).toBe(first);

  proxy.silence();
  await tags.put('k', 2);
  proxy.heal();
  await eventually(() => expect(types.filter((type) => type !== 'progress')).toEqual(['snapshot', 'change']));
  await eventually(() => expect([first, live.getSnapshot()]).toEqual([[1], [1, 2]]));
});

test('a snapshot in many parts shows only when it is whole', async () => {
  const { db, direct } = await start();
  const [shown, next] = [direct.multimap('shown'), direct.multimap('next')];
  await Promise.all([shown.create(), next.create(), shown.put('k', 'old')]);
  await next.putAll(
    'k',
    upTo(30_000).map((number) => String(number).padEnd(100)),
  );
  let parts = 0;
  const live = db.multimap('shown').watch({ op: 'get', key: 'k' });
  const sizes = new Set();
  db.subscribe({ name: 'shown', view: { op: 'get', key: 'k' } }, () => {
    parts++;
    sizes.add(live.getSnapshot().length);
  });
  await eventually(() => expect(parts).toBe(1));
  await next.copy(shown, { replace: true });
  await eventually(() => expect([...sizes]).toEqual([1, 30_000]));
  expect(parts).toBeGreaterThan(2);
});

test('a copy takes up the order of a structure that replaces its own', async () => {
  const { db, direct } = await start();
  const [shown, next] = [direct.table('shown'), direct.table('next')];
  await Promise.all([shown.create('Table'), next.create('TreeTable')]);
  const live = db.table('shown').watch({ op: 'row', row: 'r' });
  await live.ready;
  await next.put('r', 'b', 1);
  await next.copy(shown, { replace: true });
  await eventually(() => expect(live.size).toBe(1));
  await shown.put('r', 'a', 2);
  await eventually(() =>
    expect(live.getSnapshot()).toEqual([
      ['a', 2],
      ['b', 1],
    ]),
  );
});

test('views that are bags, and views with steps, hold what a read does after a clean restart', async () => {
  const { server, proxy, db } = await start();
  const tags = db.multimap('tags');
  await tags.create('ListMultimap');
  const queries = [
    ...['entries', 'keys', 'keySet', 'asMap'].map((op) => tags.query({ op })),
    tags.query({ op: 'keysOf', value: 1 }),
    tags.query({ op: 'entries' }).filter({ path: '/1', gt: 0 }).transform(['/1']),
  ];
  const copies = queries.map((query) => query.watch());
  const write = (seed: number) =>
    Promise.all(
      fc
        .sample(listWrites, { seed, numRuns: 60 })
        .map((each) => codeOf(db.command({ ...each, name: 'tags' }))),
    );
  await write(1);
  await server.close();
  const writing = write(2);
  proxy.heal(Number(new URL((await startTestServer({ dataDir: server.dataDir })).url).port));
  await writing;
  await eventually(() => expect(copies.map(({ status }) => status)).toEqual(queries.map(() => 'live')));
  await write(3);
  for (const [index, query] of queries.entries()) {
    const fresh = (await query.toArray()).sort(compareJson);
    await eventually(() => expect(copies[index].getSnapshot().toSorted(compareJson)).toEqual(fresh));
  }
});

test.each(['connected', 'disconnected'])(
  'a structure that is dropped while %s ends its view',
  async (state) => {
    const { proxy, db, direct } = await start();
    await direct.multimap('tags').create();
    await direct.multimap('tags').put('k', 1);
    const live = db.multimap('tags').watch({ op: 'keys' });
    const yielded = [];
    for await (const keys of live) {
      if (yielded.push(keys) > 1) continue;
      if (state === 'disconnected') proxy.silence();
      await direct.multimap('tags').drop();
      if (state === 'disconnected') proxy.heal();
    }
    expect([live.status, yielded]).toEqual(['dropped', [['k'], []]]);
  },
);

test('a view that cannot start says why', async () => {
  const { db } = await start();
  await db.multimap('tags').create();
  const absent = db.multimap('absent').watch({ op: 'keys' });
  expect(await codeOf(absent.ready)).toBe('not_found');
  expect([absent.status, absent.error.code]).toEqual(['failed', 'not_found']);
  expect(await codeOf(absent[Symbol.asyncIterator]().next())).toBe('not_found');
  expect(await codeOf(db.table('tags').watch({ op: 'cellSet' }).ready)).toBe('wrong_kind');
  expect(await codeOf(db.multimap('tags').query({ op: 'keys' }).limit(1).watch().ready)).toBe(
    'invalid_argument',
  );
  expect(await codeOf(db.multimap('tags').watch({ op: 'get', key: Number.NaN }).ready)).toBe(
    'invalid_argument',
  );
  expect(
    await codeOf(
      clientOf(await deadUrl())
        .multimap('tags')
        .watch({ op: 'keys' }, { timeoutMs: 50 }).ready,
    ),
  ).toBe('timeout');
});

test('views that are closed at any stage leave no subscription on the server', async () => {
  const { db } = await start();
  const tags = db.multimap('tags');
  await tags.create();
  const leaving = new AbortController();
  const [unsent, sent, loaded] = upTo(3).map((key) => tags.watch({ op: 'get', key }));
  const aborted = tags.watch({ op: 'keys' }, { signal: leaving.signal });
  unsent.close();
  await Promise.resolve();
  sent.close();
  await aborted.ready;
  await eventually(async () => expect((await db.info()).subscriptions).toBe(2));
  loaded.close();
  leaving.abort();
  await eventually(async () => expect((await db.info()).subscriptions).toBe(0));
  expect([unsent, sent, loaded, aborted].map(({ status }) => status)).toEqual(upTo(4).fill('closed'));
});

test('commits that arrive together are told one by one, until the listener closes', async () => {
  const { db, direct } = await start();
  const tags = direct.multimap('tags');
  await tags.create();
  const events = [];
  const subscription = db.subscribe({ name: 'tags', view: { op: 'get', key: 'k' } }, (event) => {
    if (events.push(event) === 4) subscription.close();
  });
  await eventually(() => expect(events).toHaveLength(1));
  await Promise.all([1, 2, 3, 4, 5].map((item) => tags.putAll('k', [item])));
  await eventually(() => expect(events.length).toBeGreaterThan(3));
  await db.multimap('tags').size();
  expect(events.slice(1)).toEqual(
    [1, 2, 3].map((item) => ({ type: 'change', revision: 1 + item, changes: [{ type: 'add', item }] })),
  );
});
