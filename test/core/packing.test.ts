import fc from 'fast-check';
import { expect, test } from 'vitest';
import { sortKeyIn, sortKeyOf } from '../../src/collections/sort-key.js';
import { areDistinct, FieldReader } from '../../src/core/packing/field-reader.js';
import { Packer } from '../../src/core/packing/packer.js';
import { bytesOf, FormatError, textOf, viewOf, wholeOf } from '../../src/protocol/bytes.js';
import { canonical } from '../../src/protocol/canonical.js';

const hexOf = (bytes) => viewOf(bytes).toString('hex');
const packed = (value) => new Packer().json(canonical(value));
const options = { seed: 1, numRuns: Number(process.env.RUNS ?? 3000) };

// Snapshots hold these bytes, so they must never change.
test.each([
  [0, '00'],
  [31, '1f'],
  [32, '2020'],
  [4095, '2fff'],
  [4096, '301000'],
  [2 ** 20, '40100000'],
  [2 ** 28 - 1, '4fffffff'],
  [2 ** 28, '54268435456f'],
  [-1.5, '51b1a5'],
  [1e21, '521dc21f'],
  ['', '80'],
  ['a', '8161'],
  ['0f', '600f'],
  ['0F', '823046'],
  ['123e4567-e89b-12d3-a456-426614174000', '70123e4567e89b12d3a456426614174000'],
  [null, 'c46e756c6c'],
  [[1], 'c35b315d'],
  ['x'.repeat(63), `bf${'78'.repeat(63)}`],
  ['x'.repeat(64), `714222${'78'.repeat(64)}22`],
  ['x'.repeat(254), `72010022${'78'.repeat(254)}22`],
  ['x'.repeat(65_534), `730001000022${'78'.repeat(65_534)}22`],
])('case %#: a value packs to its stored form', (value, hex) => {
  expect(hexOf(packed(value))).toBe(hex);
});

const values = fc.oneof(
  fc.jsonValue(),
  fc.nat(2 ** 30),
  fc.double({ noNaN: true, noDefaultInfinity: true }),
  fc.bigInt(-(10n ** 20n), 10n ** 20n),
  fc.uuid(),
  fc.uuid().map((id) => id.replace('-', '0')),
  fc.string({ unit: fc.constantFrom(...'0123456789abcdef-'), maxLength: 40, size: 'max' }),
  fc.string({ unit: 'binary', maxLength: 70, size: 'max' }),
);

test('any value comes back as it was, and packs and sorts alike by every route', () => {
  fc.assert(
    fc.property(values, (value) => {
      const json = canonical(value);
      const reader = new FieldReader(packed(value));
      expect([textOf(reader.json()), reader.done]).toEqual([textOf(json), true]);
      const direct = new Packer();
      expect(hexOf(direct.simple(value) ? direct : direct.json(json))).toBe(hexOf(packed(value)));
      expect(hexOf(sortKeyIn(json))).toBe(hexOf(sortKeyOf(value)));
    }),
    options,
  );
});

test('any bytes are read as fields within their bounds, or refused', () => {
  const bytes = fc.array(fc.oneof(fc.nat(255), fc.constantFrom(0, 1, 0x71, 0x72, 0x73)), { maxLength: 60 });
  const outcomes = new Set();
  fc.assert(
    fc.property(bytes, (given) => {
      const reader = new FieldReader({
        ...wholeOf(Buffer.from([...given, ...bytesOf('!'.repeat(99)).buffer])),
        end: given.length,
      });
      try {
        while (!reader.done) reader.json();
        expect(reader.at).toBe(given.length);
        outcomes.add('read');
      } catch (error) {
        expect(error).toBeInstanceOf(FormatError);
        outcomes.add('refused');
      }
    }),
    options,
  );
  expect(outcomes.size).toBe(2);
});

test('repeats are found among fields, also where their ends are alike', () => {
  const value = fc.oneof(
    fc.nat(400),
    fc.nat(40).map((n) => `${n} and the same long end`),
  );
  fc.assert(
    fc.property(fc.array(value, { minLength: 1, maxLength: 30 }), (list) => {
      const fields = new Packer();
      for (const each of list) fields.json(canonical(each));
      expect(areDistinct(fields, list.length)).toBe(new Set(list).size === list.length);
    }),
    options,
  );
});
