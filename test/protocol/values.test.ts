import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { numberOfSortKey, sortKeyOf, stringOfSortKey } from '../../src/collections/sort-key.js';
import { compareBytes, textOf } from '../../src/protocol/bytes.js';
import { canonical, parseCanonical } from '../../src/protocol/canonical.js';
import { ManymapError } from '../../src/protocol/errors.js';
import { parseJson, parseJsonBytes, stringifyJson } from '../../src/protocol/json.js';
import { compareJson } from '../../src/protocol/order.js';
import { startEngine } from '../support/engine.js';

const runs = { seed: 1, numRuns: Number(process.env.SEEDS ?? 1500) };
const text = fc.string({
  unit: fc.constantFrom(
    'a',
    'b',
    '\0',
    '"',
    '\\',
    'é',
    '\ud83d',
    '\ude00',
    '\uffff',
    '😀',
    '1234567890123456789',
  ),
  maxLength: 4,
});
const number = fc.oneof(
  fc.double({ noNaN: true, noDefaultInfinity: true }),
  fc.integer({ min: -3, max: 3 }),
  fc.bigInt({ min: 1n - 10n ** 21n, max: 10n ** 21n - 1n }),
  fc.bigInt({ min: 2n ** 63n - 300n, max: 2n ** 63n + 300n }),
  fc.constantFrom(2 ** 63, 1e21, 10n ** 21n - 1n, -0),
);
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.constantFrom(null, true, false),
    number,
    text,
    fc.array(tie('value'), { maxLength: 2 }),
    fc.dictionary(text, tie('value'), { maxKeys: 2 }),
  ),
}));

describe('for any values', () => {
  test('bytes are equal exactly when the values are, and sort keys sort as the values do', () => {
    const agree = (left, right) => {
      const order = Math.sign(compareJson(left, right)) || 0;
      expect(Math.sign(compareBytes(sortKeyOf(left), sortKeyOf(right))) || 0).toBe(order);
      expect(textOf(canonical(left)) === textOf(canonical(right))).toBe(order === 0);
    };
    for (const kind of [value, number, text]) fc.assert(fc.property(kind, kind, agree), runs);
  });

  test('printing and parsing lose nothing', () => {
    const survives = (given) => {
      expect(compareJson(parseCanonical(canonical(given)), given) || 0).toBe(0);
      expect(compareJson(parseJson(stringifyJson(given)), given) || 0).toBe(0);
    };
    fc.assert(fc.property(value, survives), runs);
    fc.assert(
      fc.property(number, (given) => compareJson(numberOfSortKey(sortKeyOf(given)), given) === 0),
      runs,
    );
    fc.assert(
      fc.property(text, (given) => stringOfSortKey(sortKeyOf(given)) === given),
      runs,
    );
  });

  test('the parser accepts exactly what JSON.parse does', () => {
    const pieces = [
      '12345678901234567890',
      '-',
      '0',
      '.',
      'e',
      '5',
      '"',
      '\\',
      '[',
      ']',
      '{',
      '}',
      ':',
      ',',
      ' ',
      '"a"',
    ];
    const outcome = (parse, source) => {
      try {
        return JSON.stringify(parse(source), (_, part) =>
          typeof part === 'bigint' || typeof part === 'number' ? 'a number' : part,
        );
      } catch (error) {
        return error instanceof (parse === parseJson ? ManymapError : SyntaxError);
      }
    };
    const source = fc.string({ unit: fc.constantFrom(...pieces, pieces[0], pieces[0]), maxLength: 7 });
    fc.assert(
      fc.property(source, (given) => outcome(parseJson, given) === outcome(JSON.parse, given)),
      { ...runs, numRuns: runs.numRuns * 10 },
    );
  });
});

test('the order runs from null to objects, with strings by code point', () => {
  const ascending = [
    null,
    false,
    true,
    -1e300,
    -(2n ** 63n),
    0.5,
    2n ** 53n + 1n,
    1e21,
    '',
    'B',
    'a',
    '\uffff',
    '😀',
    [],
    [1],
    [1, 0],
    [2],
    {},
    { a: 2 },
    { a: 2, b: 0 },
    { b: 1 },
  ];
  expect(ascending.toReversed().sort(compareJson)).toEqual(ascending);
});

test('bytes that are not UTF-8 are refused, not repaired', () => {
  expect(() => parseJsonBytes(Buffer.from([0x22, 0xff, 0x22]))).toThrow(/not UTF-8/);
});

describe('in a structure', () => {
  async function setOf(...sources) {
    const db = await startEngine();
    await db.run({ op: 'create', name: 'm', kind: 'HashMultimap' });
    const replies = [];
    for (const source of sources)
      replies.push(await db.send(`{"op":"put","name":"m","key":"k","value":${source}}`));
    return {
      answers: replies.map(({ result, error }) => result ?? error.code),
      held: stringifyJson(await db.run({ op: 'get', name: 'm', key: 'k' })),
    };
  }
  const nested = (levels) => '['.repeat(levels) + ']'.repeat(levels);

  test.each([
    ['{"a":1,"b":2}', '{"b":2,"a":1}'],
    ['1', '1.0'],
    ['0', '-0'],
    ['100000000000000000000', '1e20'],
    ['9223372036854776000', '9.223372036854775808e18'],
    ['"é"', '"\\u00e9"'],
  ])('%s equals %s', async (first, second) => {
    expect(await setOf(first, second)).toEqual({ answers: [true, false], held: `[${first}]` });
  });

  test.each([
    ['1', '"1"'],
    ['"é"', '"e\u0301"'],
    ['9007199254740993', '9007199254740992'],
    ['18446744073709551615', '-999999999999999999999'],
    ['"\\ud800"', '"\\ud801"'],
    ['{"__proto__":12345678901234567890}', '{}'],
    ['null', nested(64)],
  ])('%s differs from %s, and both come back as they went in', async (first, second) => {
    expect(await setOf(first, second)).toEqual({ answers: [true, true], held: `[${first},${second}]` });
  });

  test('numbers that cannot be kept, and values past a limit, are refused', async () => {
    const { answers, held } = await setOf(
      '1e999',
      '[1234567890123456789012]',
      nested(65),
      nested(100_000),
      `"${'x'.repeat(2 ** 20 - 1)}"`,
    );
    expect([answers, held]).toEqual([
      ['invalid_argument', 'invalid_argument', 'too_large', 'too_large', 'too_large'],
      '[]',
    ]);
  });
});
