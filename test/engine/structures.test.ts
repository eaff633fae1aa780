import { createHash } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { caseFoldingTable } from '../../src/protocol/case-folding-table.js';
import { numbers, startEngine, until, withStructures } from '../support/engine.js';
import { memoryStore } from '../support/memory-store.js';

test('create compares options with their defaults filled in, and describe shows them', async () => {
  const db = await withStructures({ m: 'HashMultimap' });
  const create = { op: 'create', name: 'm', kind: 'HashMultimap' };
  expect(await db.run({ ...create, options: { indexValues: false, keyEquivalence: 'exact' } })).toBe(false);
  expect(await db.code({ ...create, options: { indexValues: true } })).toBe('conflict');
  expect(await db.code({ ...create, kind: 'Table' })).toBe('conflict');
  expect(await db.code({ ...create, name: 'n', options: { domain: 'ip' } })).toBe('invalid_argument');
  expect(await db.run({ op: 'describe', name: 'm' })).toEqual({
    name: 'm',
    kind: 'HashMultimap',
    options: { keyEquivalence: 'exact', valueEquivalence: 'exact', indexValues: false },
    size: 0,
    bytes: expect.any(Number),
    immutable: false,
    locked: false,
  });
});

test('a re-created structure starts above every revision of its name, across a snapshot and restart too', async () => {
  const store = memoryStore();
  const db = await withStructures({ m: 'ListMultimap' }, { store });
  const { revision } = await db.send({ op: 'put', name: 'm', key: 1, value: 1 });
  expect([await db.run({ op: 'drop', name: 'm' }), await db.run({ op: 'drop', name: 'm' })]).toEqual([
    true,
    false,
  ]);
  await db.engine.close(1000);
  const again = await startEngine({ store });
  expect((await again.send({ op: 'create', name: 'm', kind: 'Table' })).revision).toBeGreaterThan(revision);
});

test('checks run in order: op, existence, kind, fields, immutable, lock, revision', async () => {
  const db = await withStructures({ t: 'Table', m: 'HashMultimap' });
  await db.run({ op: 'copy', name: 't', to: 'frozen', immutable: true });
  await db.run({ op: 'lock', name: 'frozen' });
  const { token } = await db.run({ op: 'lock', name: 't' });
  let command = { op: 'nope', name: 'absent', row: null, column: 1, value: 1, ifRevision: 99 };
  const codes = [await db.code(command)];
  for (const mend of [
    { op: 'removeRow' },
    { name: 'm' },
    { op: 'put', name: 'frozen' },
    { row: 1 },
    { name: 't' },
    { lockToken: token },
    { ifRevision: undefined },
  ]) {
    command = { ...command, ...mend };
    codes.push(await db.code(command));
  }
  expect(codes).toEqual([
    'unknown_op',
    'not_found',
    'wrong_kind',
    'invalid_argument',
    'immutable',
    'locked',
    'revision_mismatch',
    undefined,
  ]);
});

test.each([
  [{ op: 'put', name: 'm', key: 1 }, /needs the field value/],
  [{ op: 'put', name: 'm', key: 1, value: 1, ttl: 5 }, /no field "ttl".*ttlMs/],
  [{ op: 'put', name: 'm', key: 1, value: 1, ttlMs: 0 }, /^ttlMs/],
  [{ op: 'putAll', name: 'm', entries: [[1, 1], [1]] }, /^entries\[1\] must be \[key, value\]/],
  [{ op: 'putAll', name: 'm', entries: [], from: 'm' }, /exactly one of/],
  [
    {
      op: 'putAll',
      name: 't',
      cells: [
        [1, 1, 1],
        [1, null, 1],
      ],
    },
    /^cells\[1\]: column is null/,
  ],
  [{ op: 'row', name: 'm', row: 1 }, /^"m" is a HashMultimap; row needs a Table or TreeTable$/],
  [{ op: 'row', name: 't', row: 1, range: {} }, /range needs a TreeTable/],
  [{ op: 'size', name: 'm', transposed: true }, /no field "transposed"/],
  [{ op: 'get', name: 'm', key: 'k'.repeat(65_535) }, /^key.*maxKeyBytes.*--max-key-bytes/],
  [{ op: 'get', name: 'a b', key: 1 }, /field name/],
  [{ op: 'PutAll' }, /did you mean "putAll"/],
  [{ op: 'constructor' }, /no op "constructor"/],
])('an error names what is at fault, case %#', async (command, message) => {
  const db = await withStructures({ t: 'Table', m: 'HashMultimap' });
  expect((await db.send(command)).error.message).toMatch(message);
  expect([await db.run({ op: 'size', name: 'm' }), await db.run({ op: 'size', name: 't' })]).toEqual([0, 0]);
});

test('a table finds nothing under null, even where null lacks the compared part', async () => {
  const db = await withStructures({ t: { kind: 'TreeTable', options: { keyEquivalence: { path: '/id' } } } });
  await db.run({ op: 'put', name: 't', row: { id: null }, column: { id: 1 }, value: 1 });
  const ask = (op, fields) => db.run({ op, name: 't', row: null, ...fields });
  expect([
    await ask('row'),
    await ask('containsRow'),
    await ask('remove', { column: null }),
    await ask('removeRow'),
  ]).toEqual([[], false, null, []]);
  expect(await db.code({ op: 'row', name: 't', row: { name: 1 } })).toBe('invalid_argument');
});

test('sums are exact for integers, and refused when they cannot be kept', async () => {
  const db = await withStructures({ t: 'Table' });
  const add = (value) => db.send({ op: 'put', name: 't', row: 1, column: 1, value, merge: 'sum' });
  await add(Number.MAX_SAFE_INTEGER);
  await add(2);
  expect((await add(10n ** 21n - 1n)).error.code).toBe('invalid_argument');
  expect((await add(0)).result).toBe(2n ** 53n + 1n);
});

test('cells that put back what they replaced are no change', async () => {
  const db = await withStructures({ t: 'Table' });
  const { revision } = await db.send({ op: 'put', name: 't', row: 1, column: 1, value: 5 });
  expect(
    await db.send({
      op: 'putAll',
      name: 't',
      merge: 'sum',
      cells: [
        [1, 1, 1000],
        [1, 1, -1000],
      ],
    }),
  ).toEqual({ result: false, revision });
});

test("equals is Guava's", async () => {
  const folded = { kind: 'HashMultimap', options: { keyEquivalence: 'caseInsensitive' } };
  const integers = { kind: 'RangeSet', options: { domain: 'integer' } };
  const db = await withStructures({
    set: 'HashMultimap',
    set2: 'HashMultimap',
    list: 'ListMultimap',
    linked: 'LinkedListMultimap',
    folded,
    table: 'Table',
    tree: 'TreeTable',
    ranges: 'RangeSet',
    integers,
  });
  const equal = (pairs) =>
    Promise.all(
      pairs
        .split(' ')
        .map((pair) => db.run({ op: 'equals', name: pair.split('=')[0], other: pair.split('=')[1] })),
    );
  expect(await equal('set=list table=tree set=table set=folded ranges=integers')).toEqual([
    true,
    true,
    false,
    false,
    false,
  ]);
  for (const [name, values] of Object.entries({
    set: numbers(3000),
    set2: numbers(3000).reverse(),
    list: numbers(3000),
    linked: numbers(3000),
  })) {
    await db.run({ op: 'putAll', name, key: 1, values });
  }
  await db.run({
    op: 'putAll',
    name: 'table',
    cells: [
      [2, 1, 0],
      [1, 1, 0],
    ],
  });
  await db.run({ op: 'putAll', name: 'tree', from: 'table' });
  expect(await equal('set=set2 list=linked set=list table=tree')).toEqual([true, true, false, true]);
  await db.run({ op: 'replaceValues', name: 'linked', key: 1, values: numbers(3000).reverse() });
  await db.run({ op: 'put', name: 'tree', row: 1, column: 1, value: 1 });
  expect(await equal('list=linked table=tree')).toEqual([false, false]);
});

describe('caseInsensitive', () => {
  test('folds fully, and keeps the spelling stored first', async () => {
    const db = await withStructures({
      m: { kind: 'HashMultimap', options: { valueEquivalence: 'caseInsensitive' } },
    });
    await db.run({
      op: 'putAll',
      name: 'm',
      key: 1,
      values: ['Straße', 'STRASSE', 'ẞ', 'ss', 'ΟΔΟΣ', 'οδος', 'ﬁ', 'FI', 'ı', 'I', '𐐀', '𐐨', ['A'], ['a']],
    });
    expect(await db.run({ op: 'get', name: 'm', key: 1 })).toEqual([
      'Straße',
      'ẞ',
      'ΟΔΟΣ',
      'ﬁ',
      'ı',
      'I',
      '𐐀',
      ['A'],
      ['a'],
    ]);
  });

  test("uses a frozen table, not the runtime's, so stored keys never merge or part", async () => {
    expect(createHash('sha256').update(caseFoldingTable).digest('hex').slice(0, 16)).toBe('d5cd9feb1fd4714e');
    // These two became a case pair in Unicode 16.
    const db = await withStructures({
      m: { kind: 'HashMultimap', options: { valueEquivalence: 'caseInsensitive' } },
    });
    await db.run({ op: 'putAll', name: 'm', key: 1, values: ['\ua7cb', '\u0264'] });
    expect(await db.run({ op: 'size', name: 'm' })).toBe(2);
  });
});

describe('copy', () => {
  test('shares memory until written, and is one small record', async () => {
    const store = memoryStore();
    const db = await withStructures({ m: 'HashMultimap' }, { store });
    await db.run({ op: 'putAll', name: 'm', key: 1, values: numbers(100_000) });
    const [memory, journal] = [db.resources.meter.usedBytes, store.journalBytes];
    await db.run({ op: 'copy', name: 'm', to: 'c' });
    expect(store.journalBytes - journal).toBeLessThan(32);
    await db.run({ op: 'remove', name: 'c', key: 1, value: 5 });
    expect(db.resources.meter.usedBytes).toBeLessThan(memory * 1.2);
    expect([await db.run({ op: 'size', name: 'm' }), await db.run({ op: 'size', name: 'c' })]).toEqual([
      100_000, 99_999,
    ]);
  });

  test('an immutable one refuses every write but drop', async () => {
    const db = await withStructures({ m: 'HashMultimap' });
    await db.run({ op: 'copy', name: 'm', to: 'c', immutable: true });
    for (const command of [
      { op: 'put', name: 'c', key: 1, value: 1 },
      { op: 'clear', name: 'c' },
      { op: 'copy', name: 'm', to: 'c', replace: true },
    ]) {
      expect(await db.code(command)).toBe('immutable');
    }
    expect(await db.run({ op: 'drop', name: 'c' })).toBe(true);
  });

  test('its guards concern the target, which keeps its lock when replaced', async () => {
    const db = await withStructures({ m: 'HashMultimap', t: 'Table' });
    const { result, revision } = await db.send({ op: 'lock', name: 't' });
    const copy = { op: 'copy', name: 'm', to: 't', replace: true, lockToken: result.token };
    expect(await db.code({ op: 'copy', name: 'm', to: 't' })).toBe('conflict');
    expect(await db.code({ ...copy, lockToken: undefined })).toBe('locked');
    expect(await db.send({ ...copy, ifRevision: revision })).toEqual({
      result: true,
      revision: revision + 1,
    });
    expect(await db.run({ op: 'describe', name: 't' })).toMatchObject({ kind: 'HashMultimap', locked: true });
  });
});

describe('expiry', () => {
  test('many entries that expire together go in many commits, between which other commands run', async () => {
    const db = await withStructures({ m: { kind: 'ListMultimap', options: { indexValues: true } } });
    await db.run({ op: 'putAll', name: 'm', key: 1, values: numbers(140_000), ttlMs: 50 });
    await db.run({ op: 'lock', name: 'm' });
    db.clock.advance(50);
    const commands = [
      { op: 'size', name: 'm' },
      { op: 'count', name: 'm', key: 1 },
    ];
    let counts: unknown;
    void db.run({ op: 'batch', commands }).then((result) => {
      counts = result;
    });
    const commits = new Set();
    await until(async () => commits.add((await db.connect().run({ op: 'info' })).commits) && counts);
    expect(counts).toEqual([0, 0]);
    expect(commits.size).toBeGreaterThan(2);
  });

  test('a cell that is overdue but not yet gone is neither summed into nor frozen in a copy', async () => {
    const db = await withStructures({ t: 'Table' });
    await db.run({ op: 'putAll', name: 't', cells: numbers(5000).map((row) => [row, 1, 5]), ttlMs: 50 });
    db.clock.advance(50);
    await Promise.all([
      db.run({ op: 'put', name: 't', row: 4999, column: 1, value: 1, merge: 'sum' }),
      db.run({ op: 'copy', name: 't', to: 'c', immutable: true }),
    ]);
    expect(await db.run({ op: 'cellSet', name: 'c' })).toEqual([[4999, 1, 1]]);
  });

  test('a deadline beyond the range of timers does not come early', async () => {
    const db = await withStructures({ m: 'HashMultimap' });
    await db.run({ op: 'put', name: 'm', key: 1, value: 1, ttlMs: Number.MAX_SAFE_INTEGER });
    await db.run({ op: 'put', name: 'm', key: 1, value: 2, ttlMs: 2 ** 32 });
    db.clock.advance(2 ** 22);
    expect(await db.run({ op: 'size', name: 'm' })).toBe(2);
    db.clock.skip(2 ** 32);
    expect(await db.run({ op: 'values', name: 'm' })).toEqual([1]);
  });

  test('costs no memory until it is used', async () => {
    const db = await withStructures({ plain: 'ListMultimap', timed: 'ListMultimap' });
    await db.run({ op: 'putAll', name: 'plain', key: 1, values: Array(100_000).fill(123) });
    await db.run({ op: 'putAll', name: 'timed', key: 1, values: Array(100_000).fill(123), ttlMs: 1000 });
    const [plain, timed] = await db.run({ op: 'list' });
    expect(plain.bytes / 100_000).toBeLessThan(17);
    expect(timed.bytes / 100_000).toBeGreaterThan(32);
  });
});

test('a structure that has shrunk gives its memory back, and keeps what was written meanwhile', async () => {
  const store = memoryStore();
  const db = await withStructures({ t: 'Table' }, { store });
  const cellsOf = (column, count) => numbers(count).map((row) => [count - row, column, `value ${row}`]);
  await db.run({ op: 'putAll', name: 't', cells: [...cellsOf('gone', 70_000), ...cellsOf('kept', 9000)] });
  const full = db.resources.meter.usedBytes;
  await db.run({ op: 'removeColumn', name: 't', column: 'gone', quiet: true });
  let writes = 0;
  await until(async () => {
    await db.run({ op: 'put', name: 't', row: ++writes, column: 'late', value: 1 });
    return db.resources.meter.usedBytes < full / 4;
  });
  const read = (from) => Promise.all(['rowMap', 'columnMap'].map((op) => from.run({ op, name: 't' })));
  expect(await db.run({ op: 'size', name: 't' })).toBe(9000 + writes);
  expect(await read(db)).toEqual(await read(await startEngine({ store })));
});

test('a rebuild that a long write interrupts starts again', async () => {
  const db = await withStructures({ m: 'ListMultimap' });
  for (const [key, count] of Object.entries({ gone: 400_000, next: 40_000, kept: 60_000 }))
    await db.run({ op: 'putAll', name: 'm', key, values: numbers(count) });
  const full = db.resources.meter.usedBytes;
  await Promise.all(['gone', 'next'].map((key) => db.run({ op: 'removeAll', name: 'm', key, quiet: true })));
  await until(() => db.resources.meter.usedBytes < full / 4);
  expect(await db.run({ op: 'asMap', name: 'm' })).toEqual([['kept', numbers(60_000)]]);
});

test('strict groups refuse a command that names two', async () => {
  const db = await withStructures({ 'a:1': 'Table', b: 'Table' }, { strictGroups: true });
  expect(await db.code({ op: 'copy', name: 'a:1', to: 'a' })).toBeUndefined();
  expect(await db.code({ op: 'putAll', name: 'a:1', from: 'b' })).toBe('cross_group');
  expect(
    await db.code({
      op: 'batch',
      commands: [
        { op: 'size', name: 'a' },
        { op: 'size', name: 'b' },
      ],
    }),
  ).toBe('cross_group');
});
