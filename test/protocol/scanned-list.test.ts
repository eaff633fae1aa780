import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseCommands } from '../../src/commands/parse.js';
import { textOf } from '../../src/protocol/bytes.js';
import { canonical } from '../../src/protocol/canonical.js';
import { scannedListOf } from '../../src/protocol/commands/scanned-list.js';
import { parseJsonBytes } from '../../src/protocol/json.js';
import { encodeReply } from '../../src/protocol/reply.js';
import { numbers, withStructures } from '../support/engine.js';

const options = { seed: 1, numRuns: Number(process.env.RUNS ?? 2000) };
const padding = ' '.repeat(2048);
const requestWith = (value) =>
  Buffer.from(`{"op":"putAll", "entries": [[1, ${value}]], "name":"m"}${padding}`);

function outcomeOf(parse, bytes) {
  try {
    return textOf(canonical(parse(bytes)));
  } catch (error) {
    return error.message;
  }
}

/** Returns whether the list was scanned. */
function expectAsParsed(bytes) {
  const outcome = outcomeOf(parseCommands, bytes);
  expect(outcome).toBe(outcomeOf(parseJsonBytes, bytes));
  const command = outcome.startsWith('{') ? parseCommands(bytes) : {};
  const list = scannedListOf(command);
  if (list === undefined) return false;
  const parts = parseJsonBytes(bytes)[list.field].flat();
  const spanned = parts.map((_, at) =>
    textOf({ ...list.json, start: list.spans[at * 2], end: list.spans[at * 2 + 1] }),
  );
  expect([list.length * list.parts, spanned]).toEqual([
    parts.length,
    parts.map((part) => textOf(canonical(part))),
  ]);
  return true;
}

test.each([
  ...[
    '0',
    '-0',
    '-0.0',
    '0.5',
    '-0.5',
    '0.05',
    '1.50',
    '1.0',
    '1e2',
    '1E+2',
    '1e20',
    '1e21',
    '1e-7',
    '0.0000001',
  ],
  ...['123456789012345', '0.1234567890123456789', '12345678.12345678', 'true', 'null', '[ ]', '{ }'],
  ...[
    '"é😀\u007f\u2028"',
    '"\\u0041\\/\\n\\ud800"',
    '"\\\\"',
    '{"b":1,"a":{"😀":1,"\uffff":[2, 3]},"a!":0,"":0}',
  ],
  '{"__proto__":1}',
])('%s is scanned into its canonical form', (value) => {
  expect(expectAsParsed(requestWith(value))).toBe(true);
});

test.each([
  ...['9007199254740993', '1e999', '{"a":1,"a":2}', '{"\\u0061":1}', '[[[[[[[[[1]]]]]]]]]', '1],[2', '1,2,3'],
  ...[
    '01',
    '1.',
    '.5',
    '-',
    '1e',
    '+1',
    'tru',
    '"\n"',
    '"\\x"',
    '"open',
    '[1,]',
    '{"a"}',
    '1]],"entries":[[1,2',
  ],
])('%s is left to the parser', (value) => {
  expect(expectAsParsed(requestWith(value))).toBe(false);
});

test('any text gives what the parser gives, or its error', () => {
  const text = fc
    .tuple(fc.jsonValue(), fc.nat(2))
    .map(([value, indent]) => JSON.stringify(value, null, indent));
  const numeral = fc.string({ unit: fc.constantFrom(...'0001159..-e+'), maxLength: 20 });
  const damage = fc.option(fc.tuple(fc.nat(80), fc.constantFrom(...Buffer.from('"\\[]{},:0 e'), 0, 0xff)), {
    freq: 2,
  });
  let scanned = 0;
  fc.assert(
    fc.property(fc.oneof(text, numeral, fc.double().map(String)), damage, (value, change) => {
      const bytes = requestWith(value);
      if (change !== null) bytes[change[0]] = change[1];
      scanned += Number(expectAsParsed(bytes));
    }),
    options,
  );
  expect(scanned).toBeGreaterThan(options.numRuns / 6);
});

const entries = numbers(300).map((n) => [`key ${n >> 3}`, n % 5 ? { z: n % 6, a: 'A' } : n]);
const cells = numbers(300).map((n) => [n >> 3, `column ${n % 7}`, n]);

test.each([
  ['HashMultimap', {}, { entries }],
  ['LinkedListMultimap', {}, { entries, ttlMs: 5, idempotencyKey: 'k' }],
  [{ kind: 'HashMultimap', options: { valueEquivalence: { path: '/z' } } }, {}, { entries }],
  ['HashMultimap', { maxValueBytes: 10 }, { entries }],
  ['HashMultimap', { maxKeyBytes: 7 }, { entries }],
  ['HashMultimap', { maxDepth: 1 }, { entries: [...entries, [1, [[1]]]] }],
  ['HashMultimap', {}, { entries: cells }],
  ['HashMultimap', {}, { entries, from: 'm' }],
  ['HashMultimap', {}, { cells }],
  ['RangeMap', {}, { entries }],
  ['Table', {}, { cells }],
  ['TreeTable', {}, { cells, transposed: true, merge: 'sum' }],
  ['Table', {}, { cells, merge: 'error' }],
  ['Table', {}, { cells: [...cells, [1, null, 1]] }],
])(
  'case %#: a scanned list is written, or refused, as a parsed one is',
  async (definition, limits, fields) => {
    const bytes = Buffer.from(JSON.stringify({ op: 'putAll', name: 'm', ...fields }));
    expect(scannedListOf(parseCommands(bytes))).toBeDefined();
    const outcomes = [];
    for (const parse of [parseCommands, parseJsonBytes]) {
      const db = await withStructures({ m: definition }, { limits });
      const reply = await new Promise((resolve) => db.session.execute(parse(bytes), resolve));
      const contents = await db.send({ op: 'cells' in fields ? 'columnMap' : 'entries', name: 'm' });
      outcomes.push([encodeReply(reply).toString(), contents]);
    }
    expect(outcomes[0]).toEqual(outcomes[1]);
  },
);
