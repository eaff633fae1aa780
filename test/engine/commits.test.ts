import { describe, expect, test } from 'vitest';
import { nextTurn, numbers, startEngine, until, withStructures } from '../support/engine.js';
import { LiveCopy } from '../support/live-copy.js';
import { memoryStore } from '../support/memory-store.js';

const put = (value, fields) => ({ op: 'put', name: 'm', key: 'k', value, ...fields });
const get = { op: 'get', name: 'm', key: 'k' };
const size = { op: 'size', name: 'm' };
const start = (settings) => withStructures({ m: 'ListMultimap', n: 'ListMultimap' }, settings);

describe('a batch', () => {
  test('is one commit, checks the revisions from before it, and lists every structure named', async () => {
    const db = await start();
    const commands = [
      put(1, { ifRevision: 1 }),
      put(2, { ifRevision: 1 }),
      { ...get, ifRevision: 1 },
      { op: 'putAll', name: 'm', from: 'n' },
    ];
    expect(await db.send({ op: 'batch', commands })).toEqual({
      result: [true, true, [1, 2], false],
      revisions: { m: 2, n: 1 },
    });
  });

  test.each([
    [{ op: 'drop', name: 'm' }],
    [{ op: 'batch', commands: [] }],
    [{ ...get, limit: 1 }],
    [put(1, { idempotencyKey: 'k' })],
    [5],
  ])('refuses %j, with its index', async (command) => {
    const db = await start();
    expect((await db.send({ op: 'batch', commands: [put(1), command] })).error).toMatchObject({
      code: 'invalid_argument',
      index: 1,
    });
    expect(await db.send(size)).toEqual({ result: 0, revision: 1 });
  });
});

describe('an idempotency key', () => {
  test.each([0, 1000])(
    'gives a repeat the first reply for ten minutes, across a restart with %i ms for a snapshot',
    async (snapshotMs) => {
      const store = memoryStore();
      const db = await start({ store });
      const commands = [
        put(2n ** 63n, { op: 'remove' }),
        put(2n ** 63n),
        { op: 'batch', commands: [put(1), get] },
        { op: 'drop', name: 'n' },
      ].map((command, at) => ({ ...command, idempotencyKey: `key ${at}` }));
      const first = await Promise.all(commands.map(db.send));
      await db.engine.close(snapshotMs);
      const again = await startEngine({ store });
      again.clock.advance(599_999);
      expect(await Promise.all(commands.map((command) => again.send({ id: 7, ...command })))).toEqual(first);
      expect(await again.run(size)).toBe(2);
      again.clock.advance(1);
      await again.run(commands[1]);
      expect(await again.run(size)).toBe(3);
    },
  );

  test('is a conflict on another command of its group, and an error is not remembered', async () => {
    const db = await start();
    const key = { idempotencyKey: 'k' };
    expect(await db.code(put(1, { ...key, ifRevision: 9 }))).toBe('revision_mismatch');
    expect([
      await db.code(put(1, key)),
      await db.code(put(2, key)),
      await db.code(put(2, { ...key, name: 'n' })),
    ]).toEqual([undefined, 'conflict', undefined]);
  });

  test('is refused when the memory for them is full, and none is forgotten early', async () => {
    const db = await start({ limits: { maxIdempotencyBytes: 5000 } });
    const codes = await Promise.all(
      numbers(200).map((value) => db.code(put(value, { idempotencyKey: `${value}` }))),
    );
    const accepted = codes.indexOf('overloaded');
    await db.run(put(0, { idempotencyKey: '0' }));
    expect([accepted > 20, await db.run(size)]).toEqual([true, accepted]);
    db.clock.advance(600_000);
    await until(() => db.resources.counts.idempotencyBytes === 0);
  });

  test('covers a whole pipeline, whose commands fail alone and whose reads run again', async () => {
    const db = await start();
    const pipeline = {
      op: 'pipeline',
      idempotencyKey: 'k',
      sequence: 5,
      commands: [put(1), size, put(2, { ifRevision: 0 }), put(3)],
    };
    const results = async (command) =>
      (await db.run(command)).map(({ result, error }) => result ?? error.code);
    expect(await results(pipeline)).toEqual([true, 1, 'revision_mismatch', true]);
    expect(await results(pipeline)).toEqual([true, 2, 'revision_mismatch', true]);
    expect(await results({ ...pipeline, sequence: 6 })).toEqual([true, 3, 'revision_mismatch', true]);
    expect([
      await db.code(pipeline),
      await db.code({ ...pipeline, sequence: 6, commands: [put(4)] }),
    ]).toEqual(['conflict', 'conflict']);
  });
});

describe('a long write', () => {
  async function startLong(settings) {
    const db = await start(settings);
    await db.run({ op: 'putAll', name: 'n', key: 'k', values: numbers(60_000) });
    return db;
  }
  const long = { op: 'putAll', name: 'm', from: 'n' };

  test('lets reads see the state before it, and holds later writes until it lands', async () => {
    const store = memoryStore();
    const db = await startLong({ store });
    const [reader, writer] = [db.connect(), db.connect()];
    const pending = [db.send(long), db.send(size), writer.send(put('last'))];
    expect(await reader.send(size)).toEqual({ result: 0, revision: 1 });
    const [copy, otherKey] = [new LiveCopy(), await reader.subscribe('m', { op: 'get', key: 'other' })];
    await reader.subscribe('m', { op: 'keySet' }, {}, (message) => copy.apply(message));
    expect(await Promise.all(pending)).toEqual([
      { result: true, revision: 2 },
      expect.objectContaining({ result: expect.toBeOneOf([60_000, 60_001]) }),
      { result: true, revision: 3 },
    ]);
    await until(() => copy.items?.length === 1);
    expect(otherKey.messages.flatMap(({ items, changes }) => items ?? changes)).toEqual([]);
    expect(
      await (await startEngine({ store })).run({ op: 'getAt', name: 'm', key: 'k', index: 60_000 }),
    ).toBe('last');
  });

  test('that fails at the end changes nothing, and frees all that it took', async () => {
    const store = memoryStore();
    const db = await startLong({ store });
    // The first page of `m` grows to its full size in the attempt, and stays so.
    const before = [
      db.resources.meter.usedBytes + 65_536 - (await db.run({ op: 'describe', name: 'm' })).bytes,
      store.journalBytes,
    ];
    const { error } = await db.send({
      op: 'batch',
      commands: [long, { op: 'clear', name: 'n' }, put(1, { ifRevision: 0 })],
    });
    expect([error.index, await db.run(size), await db.run({ ...size, name: 'n' })]).toEqual([2, 0, 60_000]);
    expect([db.resources.meter.usedBytes, store.journalBytes]).toEqual(before);
  });

  test('lands before the lock passes to a waiter', async () => {
    const db = await startLong();
    const { token } = await db.run({ op: 'lock', name: 'm', leaseMs: 10 });
    const waiter = db.connect().send({ op: 'lock', name: 'm', waitMs: 9000 });
    const write = db.send({ ...long, lockToken: token });
    db.clock.advance(10);
    expect((await waiter).revision).toBe((await write).revision);
  });
});

describe('an import', () => {
  async function* chunksOf(items) {
    for (let at = 0; at < items.length; at += 1000) {
      await nextTurn();
      const part = items.slice(at, at + 1000);
      yield { items: part, lines: part.map((_, place) => at + place + 2) };
    }
  }

  test('is all or nothing, creation included, and names the line at fault', async () => {
    const db = await startEngine();
    const cells = numbers(40_000).map((row) => [row, 'c', row]);
    const load = (items) =>
      db.session.importItems({ name: 't', kind: 'Table', merge: 'error' }, chunksOf(items));
    expect((await load([...cells, cells[5]])).error).toMatchObject({
      code: 'conflict',
      message: expect.stringMatching(/^line 40002: /),
    });
    expect([await db.run({ op: 'list' }), db.resources.meter.usedBytes]).toEqual([[], 0]);
    expect((await load(cells)).revision).toBe(1);
    expect(await db.run({ op: 'size', name: 't' })).toBe(40_000);
  });
});

describe('at a limit', () => {
  test('of memory, writes that grow roll back, while reads and deletes go on', async () => {
    const db = await start({ maxMemoryBytes: 1_000_000 });
    const fill = (key) => db.code({ op: 'putAll', name: 'm', key, values: numbers(5000) });
    let keys = 0;
    while ((await fill(keys)) === undefined) keys++;
    expect([await fill(keys), await db.run(size)]).toEqual(['out_of_space', keys * 5000]);
    expect(db.resources.meter.usedBytes).toBeLessThanOrEqual(1_000_000);
    expect(await db.run({ op: 'removeAll', name: 'm', key: 0, quiet: true, idempotencyKey: 'k' })).toBe(5000);
    expect(await fill(keys)).toBeUndefined();
  });

  test('of memory, what cursors pin is counted, and they go before it runs away', async () => {
    const db = await withStructures({ t: 'Table' }, { maxMemoryBytes: 5_000_000 });
    const write = (value) =>
      db.run({ op: 'putAll', name: 't', cells: numbers(10_000).map((row) => [row, 1, value]) });
    await write(0);
    const alone = db.resources.meter.usedBytes;
    let most = 0;
    for (let round = 1; round < 12; round++) {
      await db.run({ op: 'values', name: 't', limit: 1 });
      await write(round);
      most = Math.max(most, db.resources.meter.usedBytes);
    }
    expect([most > alone * 2, most <= 5_500_000]).toEqual([true, true]);
  });

  test('of the reply, a write does not commit', async () => {
    const db = await start({ limits: { maxReplyBytes: 1000 } });
    await db.run({ op: 'putAll', name: 'm', key: 'k', values: numbers(1000) });
    for (const command of [get, { ...get, op: 'removeAll' }, { op: 'batch', commands: [put(1), get] }]) {
      expect((await db.send(command)).error).toMatchObject({
        code: 'too_large',
        message: expect.stringContaining('maxReplyBytes'),
      });
    }
    expect(await db.run({ ...get, op: 'removeAll', quiet: true })).toBe(1000);
  });

  test('of structures, commands or subscriptions, the refusal names it', async () => {
    const db = await start({ limits: { maxStructures: 2, maxCommands: 1, maxSubscriptions: 1 } });
    await db.subscribe('m', { op: 'keys' });
    const replies = [
      await db.send({ op: 'create', name: 'third', kind: 'Table' }),
      await db.send({ op: 'copy', name: 'm', to: 'third' }),
      await db.send({ op: 'batch', commands: [size, size] }),
      (await db.subscribe('m', { op: 'keys' })).reply,
    ];
    expect(replies.map(({ error }) => /limit (\w+)/.exec(error.message)[1])).toEqual([
      'maxStructures',
      'maxStructures',
      'maxCommands',
      'maxSubscriptions',
    ]);
  });
});

test('a growing journal starts a snapshot, which lets it go', async () => {
  const store = memoryStore();
  const db = await withStructures({ t: 'Table' }, { store, limits: { maxJournalBytes: 2000 } });
  for (const value of numbers(1000)) await db.run({ op: 'put', name: 't', row: 1, column: 1, value });
  expect([store.snapshotBytes > 0, store.journalBytes < 3000]).toEqual([true, true]);
  expect(await (await startEngine({ store })).run({ op: 'values', name: 't' })).toEqual([999]);
  expect(await (await startEngine()).code({ op: 'snapshot' })).toBe('invalid_argument');
});

describe('while a long write runs', () => {
  async function startWriting(settings) {
    const db = await start(settings);
    await db.run({ op: 'putAll', name: 'n', key: 'k', values: numbers(60_000) });
    const { token } = await db.run({ op: 'lock', name: 'm', leaseMs: 1000 });
    return {
      db,
      lockToken: token,
      writing: db.connect().run({ op: 'putAll', name: 'm', from: 'n', lockToken: token }),
    };
  }

  test('no pipeline gets past it, whatever else the pipeline holds, and its source waits too', async () => {
    const { db, lockToken } = await startWriting();
    await Promise.all([
      db.connect().run({ op: 'pipeline', commands: [{ op: 'snapshot' }, put('kept', { lockToken })] }),
      db.run(put('later', { name: 'n' })).then(async () => expect(await db.run(size)).toBeGreaterThan(0)),
    ]);
    expect([await db.run(size), db.faults]).toEqual([60_001, []]);
  });

  test('its holder can renew the lease', async () => {
    const { db, lockToken, writing } = await startWriting();
    const renewed = db.code({ op: 'renew', name: 'm', lockToken });
    db.clock.advance(1000);
    expect([await renewed, await writing]).toEqual([undefined, true]);
  });
});

test('a long batch of reads sees one moment, and holds up no writer', async () => {
  const db = await start();
  await db.run({ op: 'putAll', name: 'm', key: 'k', values: numbers(50_000) });
  const order = [];
  const commands = Array(20).fill(put(-1, { op: 'containsEntry' }));
  const reading = db
    .connect({ role: 'read', names: ['*'] })
    .run({ op: 'batch', commands })
    .finally(() => order.push('batch'));
  await db.run(put(-1)).then(() => order.push('put'));
  expect([await reading, order]).toEqual([Array(20).fill(false), ['put', 'batch']]);
});

test('searching lists counts toward the work limit of a batch and of a pipeline', async () => {
  const db = await start({ limits: { maxQueryWork: 1000 } });
  await db.run({ op: 'putAll', name: 'm', key: 'k', values: numbers(10_000) });
  const commands = Array(4).fill(put(-1, { op: 'remove' }));
  expect((await db.send({ op: 'batch', commands })).error).toMatchObject({ code: 'too_large', index: 1 });
  expect((await db.run({ op: 'pipeline', commands })).map(({ error }) => error?.code)).toEqual([
    undefined,
    undefined,
    'too_large',
    'too_large',
  ]);
});

test('an overloaded pipeline has written nothing', async () => {
  const db = await start({ limits: { maxLongCommands: 1 } });
  await db.run({ op: 'putAll', name: 'm', key: 'k', values: numbers(50_000) });
  const codes = await Promise.all([db.code(get), db.code({ op: 'pipeline', commands: [put(1), get] })]);
  expect([codes, await db.run(size)]).toEqual([[undefined, 'overloaded'], 50_000]);
});

test('while the store fails, reads under a key are refused rather than journalled', async () => {
  const store = memoryStore();
  const db = await start({ store });
  store.failing = true;
  await db.send(put(1));
  await db.run(size);
  const faults = db.faults.length;
  expect([await db.code({ op: 'batch', commands: [size], idempotencyKey: 'k' }), db.faults.length]).toEqual([
    'out_of_space',
    faults,
  ]);
});

test('remembered replies give their memory back after a burst, and reused keys have a limit too', async () => {
  const db = await start({ limits: { maxIdempotencyBytes: 2_000_000 } });
  await db.run(put('x'.repeat(10_000)));
  const read = (key, command, sequence) =>
    db.send({ op: 'batch', commands: [command], idempotencyKey: `${key}`, sequence });

  await Promise.all(numbers(100).map((key) => read(key, get, 2)));
  db.clock.advance(500_000);
  const kept = { op: 'batch', commands: [put(1, { name: 'n' })], idempotencyKey: '0', sequence: 3 };
  await db.run(kept);
  db.clock.advance(115_000);
  await until(() => db.resources.meter.usedBytes < 100_000);
  expect([await db.run(kept), await db.run({ ...size, name: 'n' })]).toEqual([[true], 1]);
  await Promise.all(numbers(400).map((key) => read(`again ${key}`, size, 1)));
  const replies = await Promise.all(numbers(400).map((key) => read(`again ${key}`, get, 2)));
  expect([replies[0].error, replies.at(-1).error.code]).toEqual([undefined, 'overloaded']);
});

test('copies of one group still share their memory after a snapshot, and cannot be overwritten far past the cap', async () => {
  const settings = { store: memoryStore(), maxMemoryBytes: 2_000_000 };
  const db = await withStructures({ t: 'Table' }, settings);
  const write = (to, name, value) =>
    to.code({ op: 'putAll', name, cells: numbers(5000).map((row) => [row, 1, value]) });
  await write(db, 't', 0);
  for (const copy of numbers(20)) await db.run({ op: 'copy', name: 't', to: `t:${copy}` });
  await db.engine.close(1000);
  const again = await startEngine(settings);
  expect(again.resources.meter.usedBytes).toBeLessThan(1_000_000);
  const codes = await Promise.all(numbers(20).map((copy) => write(again, `t:${copy}`, 1)));
  expect([codes[0], codes[19], again.resources.meter.usedBytes < 2_600_000]).toEqual([
    undefined,
    'out_of_space',
    true,
  ]);
});

test('a reply too large to remember is refused before its write commits, and smaller writes go on', async () => {
  const db = await start({ maxMemoryBytes: 4_000_000 });
  await db.run({ op: 'putAll', name: 'm', key: 'k', values: Array(10).fill('x'.repeat(100_000)) });
  const removeAll = { ...get, op: 'removeAll' };
  expect(await db.code({ ...removeAll, idempotencyKey: 'a' })).toBe('overloaded');
  const replies = await db.run({
    op: 'pipeline',
    idempotencyKey: 'b',
    commands: [removeAll, { ...removeAll, quiet: true }],
  });
  expect(replies.map(({ result, error }) => result ?? error.code)).toEqual(['overloaded', 10]);
});

test('a lone long write in a pipeline runs in slices, once', async () => {
  const db = await start();
  await db.run({ op: 'putAll', name: 'm', key: 'k', values: numbers(60_000) });
  const pipeline = {
    op: 'pipeline',
    idempotencyKey: 'k',
    commands: [{ ...get, op: 'removeAll', quiet: true }],
  };
  const [first, meanwhile] = await Promise.all([db.run(pipeline), db.connect().run(size)]);
  expect([first, meanwhile, await db.run(pipeline)]).toEqual([
    [{ result: 60_000, revision: 3 }],
    60_000,
    first,
  ]);
  expect(await db.run({ op: 'pipeline', commands: [{ op: 'removeAll', name: 'm' }] })).toMatchObject([
    { error: { code: 'invalid_argument' } },
  ]);
});

test('deletes from many copies stop at twice the memory cap, and dropping them always works', async () => {
  const db = await start({ maxMemoryBytes: 1_000_000 });
  await db.run({ op: 'putAll', name: 'm', entries: numbers(10_000).map((value) => [value % 2, value]) });
  const copies = numbers(30).map((copy) => `copy${copy}`);
  for (const to of copies) await db.run({ op: 'copy', name: 'm', to });
  const codes = await Promise.all(
    copies.map((name) => db.code({ op: 'removeAll', name, key: 0, quiet: true })),
  );
  expect([codes[0], codes[29], db.resources.meter.usedBytes < 2_100_000]).toEqual([
    undefined,
    'out_of_space',
    true,
  ]);
  for (const name of copies) await db.run({ op: 'drop', name });
});
