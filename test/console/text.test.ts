import fc from 'fast-check';
import { expect, test } from 'vitest';
import { jsonOf, prettyText, textOf } from '../../src/console/text.js';
import { compareJson } from '../../src/protocol/order.js';

test('what is shown, typed again, is the same value', () => {
  const lookalikes = fc.json().chain((text) => fc.constantFrom(text, ` ${text}`, `${text}\n`));
  const values = fc.oneof(
    fc.jsonValue({ stringUnit: 'binary' }),
    lookalikes,
    fc.bigInt(2n ** 53n, 2n ** 64n),
  );
  fc.assert(
    fc.property(values, (value) => compareJson(jsonOf(textOf(value)), value) === 0),
    { seed: 1, numRuns: 1000 },
  );
});

test('a string is quoted only when it would mislead', () => {
  const shown = ['ann', '00123', '42', 'null', '', ' x', 'a\nb', 'gpj.\u202eexe'].map(textOf);
  expect(shown).toEqual(['ann', '00123', '"42"', '"null"', '""', '" x"', '"a\\nb"', '"gpj.\\u202eexe"']);
});

test('text that starts as JSON and is broken is refused, and can be stored in quotes', () => {
  for (const text of ['{"a":1', "{a: 'b'}", ' [1,2,]', '"open', '[draft] notes']) {
    expect(() => jsonOf(text)).toThrow(/not valid JSON.*double quotes/s);
    expect(textOf(text)).toBe(JSON.stringify(text));
  }
});

test('what the editor shows is the same value, with long integers whole', () => {
  const values = fc.tuple(fc.jsonValue({ stringUnit: 'binary' }), fc.bigInt(2n ** 53n, 2n ** 64n));
  fc.assert(
    fc.property(values, (value) => compareJson(jsonOf(prettyText(value)), value) === 0),
    { seed: 1, numRuns: 300 },
  );
  expect(prettyText({ a: [1, 2], b: {} })).toBe('{\n  "a": [1, 2],\n  "b": {}\n}');
});
