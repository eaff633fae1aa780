import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ManymapError } from '../../src/protocol/errors.js';
import { itemsOf, multimap, rangeMap, rangeSet, read, table } from './support.js';

const seeded = { seed: 7, numRuns: Number(process.env.FUZZ_RUNS ?? 800) };
const pieceBytes = fc.integer({ min: 1, max: 20 });
const domains = ['ip', 'integer', 'instant', 'string'] as const;
const target = fc.constantFrom(multimap, table, ...domains.map(rangeSet), ...domains.map(rangeMap));

async function outcomeOf(reading: Promise<unknown>): Promise<unknown> {
  return reading.catch((error) => {
    if (!(error instanceof ManymapError)) throw error;
    return 'refused';
  });
}

const words = (
  'a|Some title|key|from|to|row|value|start|end|network|mask|bounds|[)|NA|""|"q"||#|# c|#1|; c|1|22|2024|2025|8-9|1,5|' +
  '10.0.0.0|10.0.0.0/8|255.0.0.0|::1|4294967296|2026-02-28|2026-02-30|3/2/2026 9:00 PM'
).split('|');
const options = fc.constantFrom(
  ...[
    {},
    {},
    {},
    { header: true },
    { header: false },
    { layout: 'wide' },
    { types: 'auto' },
    { comments: true },
  ],
  ...[
    { from: '2' },
    { to: '1' },
    { value: '3' },
    { key: 'a' },
    { row: '2' },
    { masks: true },
    { wholeDays: true },
  ],
);

test('any rows give items or an expected error, however they are cut', async () => {
  const rows = fc.array(fc.array(fc.constantFrom(...words), { maxLength: 4 }), { maxLength: 5 });
  const delimiter = fc.constantFrom(',', ';', ' ', '\t');
  await fc.assert(
    fc.asyncProperty(
      rows,
      delimiter,
      target,
      options,
      pieceBytes,
      async (cells, between, into, given, size) => {
        const file = cells.map((row) => row.join(between)).join('\n');
        expect(await outcomeOf(read(file, into, given, size))).toEqual(
          await outcomeOf(read(file, into, given)),
        );
      },
    ),
    seeded,
  );
});

test('any JSON gives items or an expected error', async () => {
  const word = fc.constantFrom(...words, 'gte', 'lte', 'range', 'toString', '__proto__');
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.oneof(word, fc.nat(40), fc.constant(null)),
      fc.array(tie('value'), { maxLength: 3 }),
      fc.dictionary(word, tie('value'), { maxKeys: 3 }),
    ),
  }));
  await fc.assert(
    fc.asyncProperty(fc.array(value, { maxLength: 2 }), target, options, async (items, into, given) => {
      for (const file of [items, items[0] ?? {}]) {
        const outcome = await outcomeOf(itemsOf(JSON.stringify(file), into, given));
        expect([outcome].flat(2)).not.toContain(undefined);
      }
    }),
    seeded,
  );
});

test('a path finds its list in any document, and no start of that document is taken for whole', async () => {
  const name = fc.string({ unit: fc.constantFrom(...'a0/~"\\]é'), maxLength: 3 });
  const level = fc.tuple(
    fc.oneof(name, fc.constant(1)),
    fc.jsonValue({ maxDepth: 2 }),
    fc.jsonValue({ maxDepth: 2 }),
  );
  await fc.assert(
    fc.asyncProperty(
      fc.array(level, { maxLength: 3 }),
      fc.nat(2),
      pieceBytes,
      fc.nat(),
      async (levels, indent, size, cut) => {
        let [document, path]: [unknown, string] = [[['k', '}']], ''];
        for (const [step, before, after] of levels) {
          document = step === 1 ? [before, document, after] : { before, [step]: document, after };
          path = `/${String(step).replaceAll('~', '~0').replaceAll('/', '~1')}${path}`;
        }
        const file = JSON.stringify(document, null, indent);
        expect((await read(file, multimap, { path, format: 'json' }, size)).items).toEqual([['k', '}']]);
        expect(
          await outcomeOf(read(file.slice(0, cut % file.length), multimap, { path, format: 'json' })),
        ).toBe('refused');
      },
    ),
    { ...seeded, numRuns: seeded.numRuns / 4 },
  );
});
