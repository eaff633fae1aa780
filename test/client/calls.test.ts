import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket } from 'ws';
import { ConnectionError, connect, ManymapError } from '../../src/client/index.js';
import { familyOf } from '../../src/kinds/registry.js';
import { compareJson } from '../../src/protocol/order.js';
import { startTestServer, tempFolder } from '../support/server.js';
import { clientOf, codeOf, root, transports, upTo } from './support.js';

/** Makes a protocol command through the typed method that stands for it. */
function callTyped(db, kind: string, { op, name, transposed, ...fields }) {
  if (op === 'create') return db.command({ op, name, ...fields }).then(({ result }) => result);
  const family = familyOf(kind);
  const handle = transposed ? db[family](name).transposed() : db[family](name);
  const positional = [
    'key',
    'row',
    'column',
    'index',
    'value',
    'values',
    'entries',
    'cells',
    'ranges',
    'from',
    'other',
  ];
  if (family.startsWith('range') && op !== 'complement' && op !== 'entries') positional.unshift('range');
  const args = positional.filter((field) => field in fields).map((field) => fields[field]);
  const options = Object.fromEntries(Object.entries(fields).filter(([field]) => !positional.includes(field)));
  const method =
    op === 'putAll' && 'from' in fields
      ? 'putFrom'
      : 'entries' in fields && family === 'multimap'
        ? 'putEntries'
        : op;
  return handle[method](...args, options);
}

async function start(transport, serverOptions = {}) {
  const server = await startTestServer(serverOptions);
  const db = clientOf(server.url, { transport, token: serverOptions.token });
  const list = db.multimap('list');
  await list.create('ListMultimap');
  return { server, db, list };
}

describe.each(transports)('over %s', (transport) => {
  test("the typed methods give Guava's answers, with all calls of a file made in one tick", async () => {
    const { db } = await start(transport);
    const folder = join(root, 'test/vectors');
    for (const file of readdirSync(folder).filter((name) => name.endsWith('.jsonl'))) {
      const lines = readFileSync(join(folder, file), 'utf8')
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line));
      const outcomes = await Promise.allSettled(
        lines.map(({ command }) => callTyped(db, lines[0].command.kind, command)),
      );
      for (const [index, { command, result, error, unordered }] of lines.entries()) {
        const { value, reason } = outcomes[index];
        const arranged = (items) => (unordered ? items.toSorted(compareJson) : items);
        expect([command, arranged(value), reason?.code]).toEqual([command, arranged(result), error]);
      }
    }
  });

  test('a refused call is a typed error, and its neighbours succeed', async () => {
    const { db, list } = await start(transport);
    const calls = [
      list.put('k', 1),
      db.multimap('absent').put('k', 1),
      list.getAt('k', 5),
      db.command({ op: 'nonsense' }),
      list.put('k', 2, { ttl: 5 }),
      list.put('k', 3),
    ];
    expect(await Promise.all(calls.map(codeOf))).toEqual([
      'succeeded',
      'not_found',
      'invalid_argument',
      'unknown_op',
      'invalid_argument',
      'succeeded',
    ]);
    await expect(calls[1]).rejects.toBeInstanceOf(ManymapError);
    expect(await list.get('k')).toEqual([1, 3]);
  });

  test('a call that the token may not make fails alone', async () => {
    const tokensFile = join(tempFolder(), 'tokens.json');
    writeFileSync(tokensFile, JSON.stringify([{ token: 'a-reader-token', role: 'read', names: ['list'] }]));
    const { server } = await start(transport, { token: 'an-admin-token', tokensFile });
    const db = clientOf(server.url, { transport, token: 'a-reader-token' });
    const calls = [
      db.multimap('list').get('k'),
      db.multimap('list').put('k', 1),
      db.multimap('other').get('k'),
    ];
    expect(await Promise.all(calls.map(codeOf))).toEqual(['succeeded', 'forbidden', 'forbidden']);
  });

  test.each([undefined, 'a-wrong-token'])(
    'the token %s is refused at once, for calls and views',
    async (token) => {
      const { server } = await start(transport, { token: 'the-right-token' });
      const list = clientOf(server.url, { transport, token, timeoutMs: Number.POSITIVE_INFINITY }).multimap(
        'list',
      );
      expect(await codeOf(list.put('k', 1))).toBe('unauthorized');
      expect(await codeOf(list.size())).toBe('unauthorized');
      expect(await codeOf(list.watch({ op: 'keys' }).ready)).toBe('unauthorized');
    },
  );

  test('awkward values come back as they went in', async () => {
    const { list } = await start(transport);
    const values = [
      2n ** 64n - 1n,
      { id: [-(2n ** 63n)] },
      JSON.parse('{"__proto__":{"a":1}}'),
      '\ud800',
      '1234567890123456789',
      null,
    ];
    await list.putAll(2n ** 63n, values);
    expect(await list.get(2n ** 63n)).toEqual(values);
    expect(await list.get(2n ** 63n + 1n)).toEqual([]);
  });

  test("frames stay within a server's lowered limits, and a call past them fails alone", async () => {
    const { list } = await start(transport, {
      limits: { maxCommands: 5, maxRequestBytes: 4096, maxInFlight: 16 },
    });
    const values = upTo(300).map((index) => (index === 150 ? '€'.repeat(1400) : '\u0001'.repeat(index)));
    const codes = await Promise.all(values.map((value) => codeOf(list.put('k', value))));
    expect(codes).toEqual(upTo(300).map((index) => (index === 150 ? 'too_large' : 'succeeded')));
    expect(await list.get('k')).toEqual(values.toSpliced(150, 1));
  });

  test('replies that fit the limit one by one may share a frame', async () => {
    const { list } = await start(transport, { limits: { maxReplyBytes: 4096 } });
    await list.put('k', 'x'.repeat(3000));
    expect((await Promise.all(upTo(20).map(() => list.get('k')))).flat()).toHaveLength(20);
    await list.put('k', 'y'.repeat(3000));
    expect(await Promise.all([list.get('k'), list.size()].map(codeOf))).toEqual(['too_large', 'succeeded']);
  });

  test('pages show one revision while values are removed', async () => {
    const { list } = await start(transport);
    await list.putAll('k', upTo(2500));
    const pages = [];
    for await (const page of list.query({ op: 'get', key: 'k' }).pages({ limit: 400 })) {
      pages.push(page);
      await list.removeAt('k', 0);
    }
    expect(pages.length).toBeGreaterThan(6);
    expect(pages.flatMap(({ items }) => items)).toEqual(upTo(2500));
    expect(new Set(pages.map(({ revision }) => revision)).size).toBe(1);
  });

  test('close lets calls finish, ends views and lock waits, and refuses more', async () => {
    const { server, db, list } = await start(transport);
    const live = list.watch({ op: 'keys' });
    await live.ready;
    const { token } = await list.lock();
    const calls = [list.lock({ waitMs: 600_000 }), list.put('k', 1, { lockToken: token })].map(codeOf);
    await db.close();
    expect(await Promise.all(calls)).toEqual(['closed', 'succeeded']);
    expect(live.status).toBe('closed');
    await expect(list.size()).rejects.toBeInstanceOf(ConnectionError);
    expect(await codeOf(list.watch({ op: 'keys' }).ready)).toBe('closed');
    expect(await server.run({ op: 'size', name: 'list' })).toBe(1);
  });
});

test('calls of one tick share a frame, and frames reuse a key with a rising sequence', async () => {
  const { list } = await start('websocket');
  const send = vi.spyOn(WebSocket.prototype, 'send');
  onTestFinished(() => send.mockRestore());
  for (const round of upTo(3)) await Promise.all(upTo(50).map((index) => list.put(round, index)));
  await Promise.all([list.get(0), list.describe()]);
  const frames = send.mock.calls
    .map(([data]) => JSON.parse(String(data)))
    .filter((frame) => frame[0]?.op === 'pipeline');
  expect(
    frames.map((frame) =>
      frame.map(({ op, commands }) => commands?.[0].each?.length ?? commands?.length ?? op),
    ),
  ).toEqual([[50], [50], [50], [1, 'describe']]);
  const [first, second, third, reads] = frames.map(([pipeline]) => pipeline);
  expect([second.idempotencyKey, third.idempotencyKey, reads.idempotencyKey]).toEqual([
    first.idempotencyKey,
    first.idempotencyKey,
    undefined,
  ]);
  expect(first.sequence < second.sequence && second.sequence < third.sequence).toBe(true);
});

test.each(['websocket', 'http'])(
  'puts of one tick over %s keep their order, answers and errors',
  async (transport) => {
    const { db, list } = await start(transport, { limits: { maxValueBytes: 100 } });
    const table = db.table('table');
    await table.create('Table');
    const calls = [
      list.put('k', 1),
      list.put('k', 'x'.repeat(200)),
      list.put('k', 2),
      list.get('k'),
      table.put('r', 'c', 'first'),
      table.put('r', 'c', 'second'),
      table.put('r', 'c', 'ignored', { merge: 'keep' }),
      db.multimap('absent').put(1, 1),
      db.multimap('absent').put(1, 2),
      db.multimap('table').put(1, 1),
      table.put('r', 'c', 'third'),
    ];
    expect(await Promise.all(calls.map((call) => call.catch(({ code, index }) => index ?? code)))).toEqual([
      ...[true, 'too_large', true, [1, 2], null, 'first', 'second'],
      ...['not_found', 'not_found', 'invalid_argument', 'second'],
    ]);
  },
);

test("batches reuse keys, so they never fill the server's memory of replies", async () => {
  const { db, list } = await start('websocket', { memory: true, limits: { maxIdempotencyBytes: 8192 } });
  for (const number of upTo(300)) await db.batch((batch) => [list.in(batch).put('k', number)]);
  expect(await list.size()).toBe(300);
});

test('what JSON cannot carry fails its own call, by name', async () => {
  const { list } = await start('websocket');
  const cycle = { next: [] };
  cycle.next.push(cycle, cycle);
  const cases = [
    [undefined, 'undefined'],
    [[1, undefined], 'undefined'],
    [new Array(1), 'undefined'],
    [{ a: Number.NaN }, 'NaN'],
    [-1 / 0, '-Infinity'],
    [() => 1, 'a function'],
    [Symbol('s'), 'a symbol'],
    [cycle, 'a cycle'],
    [new Map(), 'a value of type Map'],
    [new Date(Number.NaN), 'an invalid Date'],
  ];
  const failures = cases.map(([value]) =>
    list.put('k', value).catch((error) => `${error.code}: ${error.message}`),
  );
  await list.put('k', { at: new Date(0), absent: undefined });
  for (const [index, [, what]] of cases.entries())
    expect(await failures[index]).toContain(`invalid_argument: value holds ${what}`);
  expect(await list.get('k')).toStrictEqual([{ at: '1970-01-01T00:00:00.000Z' }]);
});

test('a value is sent as it was when the call was made', async () => {
  const { list } = await start('websocket');
  const reused = { deep: { count: 0 } };
  for (; reused.deep.count < 3; reused.deep.count++) list.put('k', reused);
  expect(await list.get('k')).toEqual(upTo(3).map((count) => ({ deep: { count } })));
});

test('a batch is not sent if building it fails', async () => {
  const { db, list } = await start('websocket');
  const builds = [
    (batch) => [list.in(batch).put('k', 1), list.in(batch).put('k', Number.NaN)],
    async (batch) => void (await list.in(batch).put('k', 1)),
    (batch) => [list.in(batch).put('k', 1), list.in(batch).watch({ op: 'keys' })],
  ];
  for (const build of builds) expect(await codeOf(db.batch(build))).toBe('invalid_argument');
  let escaped = list;
  await db.batch((batch) => {
    escaped = list.in(batch);
  });
  expect(() => escaped.put('k', 1)).toThrow('only while its function runs');
  expect(await list.size()).toBe(0);
});

test('a write that misses its batch still runs, and the client warns once', async () => {
  const { db, list } = await start('websocket');
  const warn = vi.spyOn(console, 'warn').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const inside = db.batch((batch) => [list.in(batch).put('k', 1), list.size()]);
  await Promise.all([inside, list.put('k', 2)]);
  await db.batch(() => Promise.reject(new Error('mine'))).catch(() => list.put('k', 3));
  expect(warn).not.toHaveBeenCalled();
  for (const value of [4, 5]) await db.batch((batch) => [list.put('k', value), list.in(batch).size()]);
  expect(warn.mock.calls).toEqual([[expect.stringMatching(/put on "list".*\.in\(b\)/)]]);
  expect(await list.get('k')).toEqual([1, 2, 3, 4, 5]);
});

test.each([
  ['create', (db) => db.table('made').create()],
  ['putFrom', (db) => db.multimap('list').putFrom('list')],
  ['command', (db) => db.command({ op: 'clear', name: 'list' })],
  [
    'into',
    (db) => db.multimap('list').query({ op: 'entries' }).into({ name: 'built', kind: 'ListMultimap' }),
  ],
])('%s outside the batch is warned of too', async (_, write) => {
  const { db, list } = await start('http');
  const warn = vi.spyOn(console, 'warn').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  await db.batch((batch) => [write(db), list.in(batch).size()]);
  expect(warn).toHaveBeenCalledOnce();
});

test.each([{ limit: 2 }, { cursor: 'any' }, { name: 'other' }, { id: 1 }])(
  'a view with %j is refused as the server refuses it, however it is read',
  async (field) => {
    const { server, db } = await start('websocket');
    const table = db.table('table');
    await table.create();
    await table.putAll(upTo(5).map((row) => [row, 'c', 1]));
    const view = { op: 'rowKeySet', ...field };
    const { error } = await server.send({ op: 'query', name: 'table', view });
    const query = table.query(view);
    const iterated = [query.pages(), query].map((iterable) => iterable[Symbol.asyncIterator]().next());
    const reads = [...iterated, query.toArray(), query.size()].map((read) =>
      read.catch(({ code, message }) => ({ code, message })),
    );
    expect(await Promise.all(reads)).toEqual(upTo(4).fill(error));
    expect(await codeOf(query.watch().ready)).toBe('invalid_argument');
  },
);

test('every query step and collector reaches the server', async () => {
  const { db, list } = await start('websocket');
  await list.putEntries([
    ['a', [3, 1]],
    ['b', [1, 2]],
  ]);
  const keys = list.query({ op: 'keySet' });
  const numbers = list.query({ op: 'values' }).flatten();
  expect(await numbers.distinct().sort('', { descending: true }).toArray()).toEqual([3, 2, 1]);
  expect(await numbers.reverse().skip(1).limit(3).partition(2).toArray({ limit: 1 })).toEqual([[1, 1], [3]]);
  expect(await numbers.limit(1).append(keys).join('+')).toBe('3+a+b');
  expect(await keys.product(keys).index('/1')).toEqual([
    [
      'a',
      [
        ['a', 'a'],
        ['b', 'a'],
      ],
    ],
    [
      'b',
      [
        ['a', 'b'],
        ['b', 'b'],
      ],
    ],
  ]);
  expect(await keys.uniqueIndex('')).toEqual([
    ['a', 'a'],
    ['b', 'b'],
  ]);
  expect(
    await Promise.all([
      numbers.first(),
      numbers.last(),
      numbers.anyMatch({ eq: 3 }),
      numbers.allMatch({ lt: 3 }),
    ]),
  ).toEqual([3, 2, true, false]);
  expect(() => keys.product(numbers)).toThrow('without steps');
  expect(
    await list.withLock((locked) =>
      locked.query({ op: 'values' }).into({ name: 'pairs', kind: 'HashMultimap' }),
    ),
  ).toBe(2);
  expect((await db.list({ prefix: 'pa' })).map(({ name }) => name)).toEqual(['pairs']);
});

test.each([
  [[], {}, 'at least one URL'],
  ['localhost:7420', {}, 'looks like http://'],
  ['http://user:secret@127.0.0.1', {}, 'use the token option'],
  ['http://127.0.0.1', { token: 'two\nlines' }, 'printable ASCII'],
  ['http://127.0.0.1', { transport: 'pigeon' }, 'transport must be'],
  ['http://127.0.0.1', { timeoutMs: Number.NaN }, 'timeoutMs must be'],
  ['http://127.0.0.1', { heartbeatMs: 0 }, 'heartbeatMs must be'],
])('connect(%j, %j) says what is wrong', (urls, options, message) => {
  expect(() => connect(urls, options)).toThrow(message);
});
