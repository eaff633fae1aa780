import fc from 'fast-check';
import { expect, test } from 'vitest';
import { jsonOf, textOf } from '../../src/console/text.js';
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
