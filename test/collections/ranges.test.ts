import { describe, expect, test } from 'vitest';
import { Model } from '../model/model.js';
import { startEngine, until, withStructures } from '../support/engine.js';
import { LiveCopy } from '../support/live-copy.js';
import { memoryStore } from '../support/memory-store.js';
import { seeded, seeds } from '../support/random.js';

async function rangeSet(domain, ...ranges) {
  const db = await startEngine();
  await db.run({ op: 'create', name: 'r', kind: 'RangeSet', options: { domain } });
  await db.run({ op: 'addAll', name: 'r', ranges });
  const ask = async (op, fields) => {
    const { result, error } = await db.send({ op, name: 'r', ...fields });
    return error?.code ?? result;
  };
  return ask;
}

test.each(['number', 'integer'])(
  'every command agrees with the model on every set and range over three %s endpoints',
  async (domain) => {
    const sides = (names) => [{}, ...names.flatMap((name) => [0, 1, 2].map((end) => ({ [name]: end })))];
    const ranges = sides(['gt', 'gte']).flatMap((low) =>
      sides(['lt', 'lte']).map((high) => ({ ...low, ...high })),
    );
    const pieces = [
      { lt: 0 },
      ...[0, 1, 2].flatMap((end) => [
        { gte: end, lte: end },
        end < 2 ? { gt: end, lt: end + 1 } : { gt: end },
      ]),
    ];
    const db = await startEngine();
    const model = new Model();
    const both = async (command) => {
      const [{ result, error }, expected] = [await db.send(command), model.run(command)];
      if (JSON.stringify([result, error?.code]) === JSON.stringify([expected.result, expected.code]))
        return 1;
      return expect([result, error?.code], JSON.stringify(command)).toEqual([expected.result, expected.code]);
    };
    let checked = await both({ op: 'create', name: 'r', kind: 'RangeSet', options: { domain } });
    for (let subset = 0; subset < 2 ** pieces.length; subset++) {
      const reset = [{ op: 'clear' }, { op: 'addAll', ranges: pieces.filter((_, at) => subset & (1 << at)) }];
      for (const range of ranges) {
        const reads = ['encloses', 'intersects', 'subRangeSet', 'complement'].map((op) => ({
          op,
          range,
          ...(op.endsWith('s') ? {} : { descending: subset % 2 === 0 }),
        }));
        const writes = [
          { op: 'add', range },
          { op: 'remove', range },
          { op: 'retainAll', ranges: [range] },
        ];
        const commands = [
          ...writes.flatMap((write) => [...reset, write, { op: 'asRanges' }]),
          ...reset,
          ...reads,
        ];
        checked += await both({
          op: 'batch',
          commands: commands.map((command) => ({ ...command, name: 'r' })),
        });
      }
    }
    expect(checked).toBe(1 + 128 * 49);
  },
);

test('string ranges compare by code point, and keep any text', async () => {
  const ranges = [
    { gt: '', lte: 'a\0' },
    { gte: 'b', lt: '\ud800' },
    { gt: '\uffff', lt: '😀' },
  ];
  const ask = await rangeSet('string', ...ranges);
  expect(await ask('asRanges')).toEqual(ranges);
  expect(
    await Promise.all(['', 'a', 'a\0\0', '\u{10000}', 5].map((value) => ask('contains', { value }))),
  ).toEqual([false, true, false, true, 'invalid_argument']);
});

test('integer ranges are exact at 64 bits, and refuse fractions', async () => {
  const top = 2n ** 64n;
  const ask = await rangeSet(
    'integer',
    { gt: top - 3n, lt: top },
    { gte: top, lte: top + 1n },
    { gte: top + 3n },
  );
  expect(await ask('asRanges')).toEqual([{ gte: top - 2n, lte: top + 1n }, { gte: top + 3n }]);
  expect(await ask('add', { range: { gte: 1.5 } })).toBe('invalid_argument');
});

describe('the instant domain', () => {
  test('compares moments whatever their offsets, and answers in UTC', async () => {
    const ask = await rangeSet(
      'instant',
      { gte: '2026-01-31T10:00:00+01:00', lt: '2026-01-31t09:30:00.1239z' },
      { gte: '2026-01-31T04:30:00.123-05:00', lt: '2026-02-01' },
      { lt: '0001-01-01' },
    );
    expect(await ask('asRanges')).toEqual([
      { lt: '0001-01-01T00:00:00.000Z' },
      { gte: '2026-01-31T09:00:00.000Z', lt: '2026-02-01T00:00:00.000Z' },
    ]);
    expect(await ask('contains', { value: '2026-01-31T08:59:59.999Z' })).toBe(false);
  });

  test.each([
    '2026-02-30',
    '2025-02-29',
    '2026-13-01',
    '2026-01-31T09:00:00',
    '2026-01-31T24:00:00Z',
    '2026-01-31T09:00Z',
    'tomorrow',
    '9999-12-31T23:00:00-05:00',
    0,
    null,
  ])('refuses %j', async (value) => {
    expect(await (await rangeSet('instant'))('contains', { value })).toBe('invalid_argument');
  });
});

describe('the ip domain', () => {
  test('merges neighbours, and prints IPv4 dotted and IPv6 as RFC 5952 has it', async () => {
    const ask = await rangeSet(
      'ip',
      '10.0.0.0/25',
      '10.0.0.200/25',
      '::ffff:10.0.1.0/120',
      '2001:0DB8:0:0:1::/80',
      { gte: '::1.2.3.4', lte: '::1.2.3.4' },
      '1:0:2:3:4:5:6:7/128',
    );
    expect(await ask('asRanges')).toEqual([
      { gte: '::102:304', lte: '::102:304' },
      { gte: '10.0.0.0', lte: '10.0.1.255' },
      { gte: '1:0:2:3:4:5:6:7', lte: '1:0:2:3:4:5:6:7' },
      { gte: '2001:db8:0:0:1::', lte: '2001:db8::1:ffff:ffff:ffff' },
    ]);
    expect(await ask('contains', { value: '::ffff:a00:1ff' })).toBe(true);
    expect(await ask('complement', { range: '10.0.0.0/22' })).toEqual([
      { gte: '10.0.2.0', lte: '10.0.3.255' },
    ]);
  });

  test('has no gap outside the address space', async () => {
    const ask = await rangeSet('ip', '::/1', '8000::/1', '0.0.0.0/0');
    expect([
      await ask('complement'),
      await ask('encloses', { range: {} }),
      await ask('contains', { value: '::' }),
    ]).toEqual([[], true, true]);
    expect(await ask('span')).toEqual({ gte: '::', lte: 'ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff' });
    await ask('remove', { range: '0.0.0.0/0' });
    expect(await ask('asRanges')).toEqual([
      { gte: '::', lte: '::fffe:ffff:ffff' },
      { gte: '::1:0:0:0', lte: 'ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff' },
    ]);
  });

  test.each([
    '010.0.0.1/8',
    '10.0.0/8',
    '10.0.0.0/33',
    '::/129',
    '10.0.0.0/',
    '10.0.0.0/08',
    'fe80::1%eth0/64',
    '0x7f.0.0.1/32',
    '010.0.0.1',
    '10.0.1',
    'fe80::1%eth0',
    '',
    { gte: '10.0.0.0/8' },
    { gte: 5 },
    { gte: '10.0.0.2', lte: '10.0.0.1' },
  ])('refuses %j', async (range) => {
    expect(await (await rangeSet('ip'))('add', { range })).toBe('invalid_argument');
  });
});

describe('a string for a range of addresses', () => {
  const between = (gte, lte = gte) => ({ gte, lte });
  const belowV4 = between('::', '::fffe:ffff:ffff');
  const aboveV4 = (last) => between('::1:0:0:0', last);
  /** Each string with the ranges that it stands for. */
  const meanings = {
    '::/0': [between('::', 'ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff')],
    '::/1': [belowV4, aboveV4('7fff:ffff:ffff:ffff:ffff:ffff:ffff:ffff')],
    '::/8': [belowV4, aboveV4('ff:ffff:ffff:ffff:ffff:ffff:ffff:ffff')],
    '::ffff:10.0.0.1/64': [belowV4, aboveV4('::ffff:ffff:ffff:ffff')],
    '::/79': [belowV4, aboveV4('::1:ffff:ffff:ffff')],
    '::/80': [belowV4],
    '::ffff:0:0/95': [between('::fffe:0:0', '::fffe:ffff:ffff')],
    '::/96': [between('::', '::ffff:ffff')],
    '::ffff:0:0/96': [between('0.0.0.0', '255.255.255.255')],
    '::ffff:10.0.0.0/104': [between('10.0.0.0', '10.255.255.255')],
    '0.0.0.0/1': [between('0.0.0.0', '127.255.255.255')],
    '10.0.0.1': [between('10.0.0.1')],
    '255.255.255.255': [between('255.255.255.255')],
    '::ffff:192.0.2.1': [between('192.0.2.1')],
    '::': [between('::')],
    '::1:0:0:0': [between('::1:0:0:0')],
    '2001:DB8::1': [between('2001:db8::1')],
  };
  const ipSet = { kind: 'RangeSet', options: { domain: 'ip' } };

  test.each(Object.entries(meanings))('%s', async (text, ranges) => {
    expect(await (await rangeSet('ip', text))('asRanges')).toEqual(ranges);
  });

  test('means those ranges to every write, read and live view, and after a restart', async () => {
    const texts = Object.keys(meanings);
    const sorted = (items) => items.map((item) => JSON.stringify(item)).sort();
    for (const seed of seeds(2)) {
      const random = seeded(seed);
      const store = memoryStore();
      const db = await withStructures({ r: ipSet, twin: ipSet }, { store });
      const onTwin = (op, fields) => db.run({ op, name: 'twin', ...fields });
      const ofEach = (op, text) => Promise.all(meanings[text].map((range) => onTwin(op, { range })));
      const views = texts.flatMap((range) => ['subRangeSet', 'complement'].map((op) => ({ op, range })));
      const copies = views.map(() => new LiveCopy());
      for (const [at, view] of views.entries())
        await db.subscribe('r', view, {}, (message) => copies[at].apply(message));
      await until(() => copies.every((copy) => copy.items !== undefined));

      for (let step = 0; step < 60; step++) {
        const op = random.pick([
          'add',
          'add',
          'add',
          'remove',
          'remove',
          'addAll',
          'removeAll',
          'retainAll',
          'clear',
        ]);
        const given = op.endsWith('All') ? random.several(3, () => random.pick(texts)) : [random.pick(texts)];
        const ranges = given.flatMap((text) => meanings[text]);
        const [fields, expected] =
          op === 'clear'
            ? [{}, await onTwin(op, {})]
            : op.endsWith('All')
              ? [{ ranges: given }, await onTwin(op, { ranges })]
              : [{ range: given[0] }, await onTwin(`${op}All`, { ranges })];
        expect(await db.run({ op, name: 'r', ...fields })).toBe(expected);
        expect(await db.run({ op: 'asRanges', name: 'r' })).toEqual(await onTwin('asRanges', {}));

        for (const range of texts) {
          const encloses = (await ofEach('encloses', range)).every(Boolean);
          expect(await db.run({ op: 'encloses', name: 'r', range })).toBe(encloses);
          expect(await db.run({ op: 'enclosesAll', name: 'r', ranges: [range] })).toBe(encloses);
          expect(await db.run({ op: 'intersects', name: 'r', range })).toBe(
            (await ofEach('intersects', range)).some(Boolean),
          );
        }
        for (const [at, view] of views.entries()) {
          const items = (await ofEach(view.op, view.range)).flat();
          expect(await db.run({ ...view, name: 'r' })).toEqual(items);
          expect(await db.run({ ...view, name: 'r', descending: true })).toEqual(items.toReversed());
          expect(sorted(copies[at].items)).toEqual(sorted(items));
        }
      }
      const held = await db.run({ op: 'asRanges', name: 'r' });
      await db.engine.close(0);
      expect(await (await startEngine({ store })).run({ op: 'asRanges', name: 'r' })).toEqual(held);
    }
  });

  test('is paged across the IPv4 addresses that it leaves out', async () => {
    const db = await withStructures({ r: ipSet });
    const read = { op: 'complement', name: 'r', range: '::/79', limit: 1 };
    const first = await db.send(read);
    const second = await db.send({ ...read, cursor: first.cursor });
    expect([...first.result, ...second.result]).toEqual(meanings['::/79']);
    expect(second.cursor).toBeUndefined();
  });

  test('differs from two ends, which enclose whatever lies between them', async () => {
    expect(await (await rangeSet('ip', between('::', 'ff::')))('contains', { value: '192.0.2.1' })).toBe(
      true,
    );
  });
});
