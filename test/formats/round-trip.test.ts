import { parse } from 'csv-parse/sync';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { formats } from '../../src/formats/options.js';
import { writeItems, writeWide } from '../../src/formats/write.js';
import { ManymapError } from '../../src/protocol/errors.js';
import { stringifyJson } from '../../src/protocol/json.js';
import { itemsOf, multimap, rangeSet, read, table } from './support.js';

const seeded = { seed: 7, numRuns: 300 };
const awkward = [...'ab1,;|\t"\'\r\n =+-@#é😀\ufeff\0[]{}:\\', 'key', 'value', 'sep='];
const text = fc.string({ unit: fc.constantFrom(...awkward), maxLength: 5 });
const pieceBytes = fc.integer({ min: 1, max: 40 });

async function* paged(items) {
  for (let at = 0; at < items.length; at += 3) yield items.slice(at, at + 3);
}

async function joined(pieces) {
  let file = '';
  for await (const piece of pieces) file += piece;
  return file;
}

const write = (items, target, format) => joined(writeItems(paged(items), target, format));

test.each(['csv', 'tsv'])('a %s export imports to the same strings with no options', async (format) => {
  await fc.assert(
    fc.asyncProperty(fc.array(fc.tuple(text, text)), pieceBytes, async (entries, size) => {
      expect((await read(await write(entries, multimap, format), multimap, {}, size)).items).toEqual(entries);
    }),
    seeded,
  );
});

test('a wide export imports to the same cells', async () => {
  const row = fc.uniqueArray(fc.tuple(text, text), { selector: ([column]) => column, minLength: 1 });
  const rows = fc.uniqueArray(fc.tuple(text, row), { selector: ([key]) => key });
  await fc.assert(
    fc.asyncProperty(rows, async (byRow) => {
      const cells = byRow.flatMap(([key, pairs]) => pairs.map((pair) => [key, ...pair]));
      const columns = [...new Set(cells.map(([, column]) => column))];
      const file = await joined(writeWide(paged(cells), columns, 'csv'));
      const back = await itemsOf(file, table, { layout: 'wide' });
      expect(back.map(stringifyJson).sort()).toEqual(cells.map(stringifyJson).sort());
    }),
    seeded,
  );
});

test.each(['json', 'jsonl'])('%s round-trips any value exactly', async (format) => {
  const value = fc.oneof(fc.jsonValue(), text, fc.constant('\ud800'), fc.bigInt(-(2n ** 63n), 2n ** 64n));
  await fc.assert(
    fc.asyncProperty(fc.array(fc.tuple(value, value), { maxLength: 5 }), async (entries) => {
      const back = await itemsOf(await write(entries, multimap, format), multimap, { format });
      expect(stringifyJson(back)).toBe(stringifyJson(entries));
    }),
    seeded,
  );
});

test.each(formats)('ranges keep their bounds in %s', async (format) => {
  const numbers = [{}, { lt: -5 }, { gt: 1e-7, lte: 2 }, { gte: 9007199254740993n }];
  expect(await itemsOf(await write(numbers, rangeSet('number'), format), rangeSet('number'))).toEqual(
    numbers,
  );
  const strings = [{ gte: '', lt: '# a' }, { gt: '=b' }];
  expect(await itemsOf(await write(strings, rangeSet('string'), format), rangeSet('string'))).toEqual(
    strings,
  );
});

test('another parser finds no formula in an export, and negative numbers as they are', async () => {
  const values = ['=1+1', '+1', '-a', '@x', '\t=1', ' =1', "'=1", '-1+2', '-5', -1.5e-9, "it's", 'a"b'];
  const file = await write(
    values.map((value) => ['k', value]),
    multimap,
    'csv',
  );
  expect(parse(file, { columns: true }).map(({ value }) => value)).toEqual([
    "'=1+1",
    "'+1",
    "'-a",
    "'@x",
    "'\t=1",
    "' =1",
    "''=1",
    "'-1+2",
    '-5',
    '-1.5e-9',
    "it's",
    'a"b',
  ]);
});

test('CSV refuses a string that UTF-8 cannot hold', async () => {
  await expect(write([['k', '\ud800']], multimap, 'csv')).rejects.toThrow('format=jsonl');
});

test('any bytes give items or an expected error, however they are cut', async () => {
  const piece = fc.oneof(
    { arbitrary: text.map((part) => Buffer.from(part)), weight: 9 },
    fc.uint8Array({ maxLength: 2 }),
  );
  const target = fc.constantFrom(multimap, table, rangeSet('ip'), rangeSet('number'), rangeSet('instant'));
  const outcome = (reading) =>
    reading.catch((error) => {
      expect(error).toBeInstanceOf(ManymapError);
      return 'refused';
    });
  await fc.assert(
    fc.asyncProperty(fc.array(piece), target, pieceBytes, async (pieces, into, size) => {
      const file = Buffer.concat(pieces);
      expect(await outcome(read(file, into, {}, size))).toEqual(await outcome(read(file, into)));
    }),
    { ...seeded, numRuns: Number(process.env.FUZZ_RUNS ?? 1500) },
  );
});

test.each(formats)('%s round-trips a family whose items are a range and a value', async (format) => {
  const target = { ...rangeSet('number'), fields: ['from', 'to', 'value'] };
  const items = [
    [{ lt: 1 }, 'low'],
    [{ gte: 1, lte: 5 }, ''],
  ];
  expect(await itemsOf(await write(items, target, format), target)).toEqual(items);
});
