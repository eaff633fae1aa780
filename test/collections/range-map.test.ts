import { isIPv4 } from 'node:net';
import { expect, test } from 'vitest';
import { numbers, until, withStructures } from '../support/engine.js';
import { seeded } from '../support/random.js';

async function rangeMap(domain = 'number', settings?) {
  const db = await withStructures({ r: { kind: 'RangeMap', options: { domain } } }, settings);
  const ask = async (op, fields = {}) => {
    const { result, error } = await db.send({ op, name: 'r', ...fields });
    return error === undefined ? result : `${error.code}: ${error.message}`;
  };
  return { ...db, ask };
}

const span = (gte, lt) => ({ gte, lt });

test('a booking that fails names the first entry in its way, and changes nothing', async () => {
  const { ask } = await rangeMap();
  const entries = [
    [span(1, 3), 'ann'],
    [span(3, 5), 'bo'],
  ];
  await ask('putAll', { entries });
  expect(await ask('put', { range: span(2, 9), value: 'cy', merge: 'error' })).toContain(
    'conflict: the entry [{"gte":1,"lt":3},"ann"]',
  );
  expect(
    await ask('putAll', {
      entries: [
        [span(7, 9), 'cy'],
        [span(8, 9), 'di'],
      ],
      merge: 'error',
    }),
  ).toContain('conflict: entries[1]: the entry [{"gte":7,"lt":9},"cy"]');
  expect(await ask('entries')).toEqual(entries);
});

test('an IPv6 block around IPv4 becomes two entries, and leaves IPv4 alone', async () => {
  const { ask } = await rangeMap('ip');
  await ask('put', { range: '10.0.0.0/8', value: 'private' });
  await ask('put', { range: '::/8', value: 'reserved' });
  expect([
    await ask('size'),
    await ask('get', { key: '10.1.2.3' }),
    await ask('get', { key: '::1' }),
  ]).toEqual([3, 'private', 'reserved']);
  expect(await ask('entries', { range: '::/8', descending: true })).toHaveLength(2);
  await ask('put', { range: { gt: '255.255.255.254', lte: '255.255.255.255' }, value: 'last' });
  expect(await ask('getEntry', { key: '::ffff:255.255.255.255' })).toEqual([
    { gte: '255.255.255.255', lte: '255.255.255.255' },
    'last',
  ]);
});

test('a dotted address is taken exactly when Node takes it', async () => {
  const { ask } = await rangeMap('ip');
  const random = seeded(1);
  const parts = ['0', '1', '25', '255', '199', '100', '256', '00', '01', '', '1000', '-1', 'a', '/'];
  for (const _ of numbers(400)) {
    const key = numbers(random.pick([3, 4, 4, 4, 4, 5]))
      .map(() => parts[random.below(random.chance(0.8) ? 6 : parts.length)])
      .join('.');
    const changed = await ask('put', { range: { gte: key, lte: key }, value: key });
    expect(typeof changed === 'boolean', key).toBe(isIPv4(key));
    if (isIPv4(key))
      expect(await ask('getEntry', { key: `::ffff:${key}` })).toEqual([{ gte: key, lte: key }, key]);
  }
});

test('a long value that repeats is stored once, and goes with its last entry', async () => {
  const db = await rangeMap('integer');
  const values = numbers(5).map((at) => ({ city: `city ${at} `.repeat(100) }));
  await db.ask('putAll', { entries: numbers(5000).map((at) => [span(at, at + 1), values[at % 5]]) });
  expect((await db.ask('describe')).bytes / 5000).toBeLessThan(100);
  await db.ask('remove', { range: span(1, 4999) });
  await db.ask('put', { range: span(1, 2), value: { city: 'another that is long enough' } });
  expect([await db.ask('get', { key: 0 }), await db.ask('get', { key: 4999 })]).toEqual([
    values[0],
    values[4],
  ]);
  for (const at of numbers(300)) await db.ask('put', { range: {}, value: `${at}`.repeat(5000) });
  expect((await db.ask('describe')).bytes).toBeLessThan(1_000_000);
});

test('maps are equal by their ranges and values, and copy only from their own kind and domain', async () => {
  const db = await rangeMap();
  await db.ask('put', { range: span(1, 5), value: 'a', ttlMs: 1000 });
  for (const [name, kind, domain] of [
    ['twin', 'RangeMap'],
    ['set', 'RangeSet'],
    ['whole', 'RangeMap', 'integer'],
  ])
    await db.run({ op: 'create', name, kind, options: { domain } });
  await db.run({ op: 'add', name: 'set', range: span(1, 5) });
  await db.run({ op: 'putAll', name: 'twin', from: 'r' });
  expect([await db.ask('equals', { other: 'twin' }), await db.ask('equals', { other: 'set' })]).toEqual([
    true,
    false,
  ]);
  await db.run({ op: 'put', name: 'twin', range: span(1, 5), value: 'b' });
  expect(await db.ask('equals', { other: 'twin' })).toBe(false);
  expect(await db.ask('putAll', { from: 'set' })).toContain('wrong_kind');
  expect(await db.ask('putAll', { from: 'whole' })).toContain('invalid_argument');
});

test('a watched entry follows a cut far from its point, and its pieces expire together', async () => {
  const db = await rangeMap();
  await db.ask('put', { range: span(0, 10), value: 'a', ttlMs: 100 });
  const { messages } = await db.subscribe('r', { op: 'getEntry', key: 1 });
  await until(() => messages.length === 1);
  await db.ask('remove', { range: span(5, 6) });
  db.clock.advance(100);
  await until(() => messages.length === 3);
  expect(messages.slice(1).map(({ changes }) => changes[0].item)).toEqual([[span(0, 5), 'a'], null]);
  expect(await db.ask('size')).toBe(0);
});
