import { readFileSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import yazl from 'yazl';
import { readItems } from '../../src/formats/read.js';
import { writeWorkbook } from '../../src/formats/workbook/writer.js';
import { longLines } from '../../src/formats/write.js';
import { ManymapError } from '../../src/protocol/errors.js';
import { defaultLimits } from '../../src/protocol/limits.js';
import { itemsOf, multimap, rangeSet, read, readSource, table } from './support.js';

const fixture = (file: string) => readFileSync(new URL(`../fixtures/files/${file}`, import.meta.url));
const runs = (numRuns: number) => ({ seed: 7, numRuns: Number(process.env.FUZZ_RUNS ?? numRuns) });

async function* once<Piece>(piece: Piece) {
  yield piece;
}

const within = (limits: object, file: Buffer) => readSource(once(file), multimap, {}, limits);
const written = (entries) => buffer(writeWorkbook(longLines(once(entries), multimap), 'entries'));

function zipOf(parts: Record<string, string>): Promise<Buffer> {
  const zip = new yazl.ZipFile();
  for (const [path, text] of Object.entries(parts)) zip.addBuffer(Buffer.from(text), path);
  zip.end();
  return buffer(zip.outputStream);
}

/** The least workbook around these rows, with prefixes on its names as some writers have. */
function workbookOf(rows: string, strings = ''): Promise<Buffer> {
  const link = (id, type, target) => `<Relationship Id="${id}" Type="urn:x/${type}" Target="${target}"/>`;
  return zipOf({
    '_rels/.rels': `<Relationships>${link('a', 'officeDocument', '/book.xml')}</Relationships>`,
    '_rels/book.xml.rels': `<Relationships>${link('a', 'worksheet', 's.xml')}${link('b', 'sharedStrings', 't.xml')}</Relationships>`,
    'book.xml': '<x:workbook><x:sheets><x:sheet name="One" rel:id="a"/></x:sheets></x:workbook>',
    's.xml': `<x:worksheet><x:sheetData>${rows}</x:sheetData></x:worksheet>`,
    't.xml': `<sst>${strings}</sst>`,
  });
}

describe('gzip', () => {
  const file = Buffer.concat([gzipSync('a,1\n'), gzipSync('b,2\n')]);

  test('is unpacked, whatever it holds and however it is cut', async () => {
    expect(await read(file, multimap, {}, 1)).toMatchObject({
      lines: [1, 2],
      detected: { compression: 'gzip' },
    });
    expect(await itemsOf(gzipSync(fixture('deliveries.xlsx')), multimap)).toHaveLength(3);
  });

  test('is refused when it is cut short or packed twice', async () => {
    await expect(read(file.subarray(0, -4), multimap)).rejects.toThrow('damaged or cut short');
    await expect(read(gzipSync(file), multimap)).rejects.toThrow('unpack it first');
  });

  test.each([
    ['maxImportBytes', 100_000],
    ['maxUnpackRatio', 200],
    ['maxUnpackMs', 1],
  ])('is stopped by %s', async (limit, most) => {
    const member = gzipSync(`${' '.repeat(1023)}\n`.repeat(1024));
    const bomb = Buffer.concat(Array(100).fill(member));
    await expect(within({ [limit]: most }, bomb)).rejects.toThrow(limit);
  });
});

describe('a workbook', () => {
  test('gives each cell as what it means, from the first visible sheet', async () => {
    const { items, lines, detected } = await read(fixture('cells.xlsx'), multimap, { types: 'auto' }, 100);
    expect(Object.fromEntries(items)).toEqual({
      code: '00123',
      digits: '42',
      guarded: "'=1+1",
      rich: 'a <b> 😀',
      lines: ' one\r\ntwo _x0041_',
      money: 1234.5,
      padded: '01820',
      day: '2026-03-02',
      moment: '2026-03-02T09:30:00',
      clock: '18:00:00',
      flag: true,
      sum: 3,
      error: '',
    });
    expect([lines[0], detected.sheet]).toEqual([5, 'Kinds & more']);
    expect(detected.notes.join()).toMatch(/"Lookup"; choose one with sheet=.*#DIV\/0!.*line 20/);
  });

  test('has its sheets chosen by name or by number', async () => {
    for (const sheet of ['lookup', '1']) {
      expect(await itemsOf(fixture('cells.xlsx'), multimap, { sheet })).toEqual([['x', 'y']]);
    }
    await expect(read(fixture('cells.xlsx'), multimap, { sheet: 'z' })).rejects.toThrow('"Kinds & more"');
  });

  test('whose first sheet does not fit names the others', async () => {
    await expect(read(fixture('cells.xlsx'), rangeSet('ip'))).rejects.toThrow(/^line \d.*"Lookup".*sheet=/);
    const oneColumn = await workbookOf('<row><c><v>1</v></c></row>');
    await expect(read(oneColumn, multimap)).rejects.toThrow('expected 2 cells');
  });

  test('may leave out references, hint at pronunciation and store more digits than it shows', async () => {
    const rows = '<x:row><x:c t="s"><x:v>0</x:v></x:c><x:c><x:v>12.300000000000001</x:v></x:c></x:row>';
    const file = await workbookOf(rows, '<si><t>東&#128512;</t><rPh><t>ヒガシ</t></rPh></si>');
    expect(await itemsOf(file, multimap)).toEqual([['東😀', '12.3']]);
    expect(await itemsOf(file, multimap, { types: 'auto', decimal: 'comma' })).toEqual([['東😀', 12.3]]);
  });

  test('brings back the strings, numbers and booleans of an export', async () => {
    const unit = fc.constantFrom(...'a1 =\'"<&>\r\n\t\0\x7f😀\ud800', '_x0041_', '_x0041', 'NA', '&lt;');
    const value = fc.oneof(fc.string({ unit }), fc.boolean(), fc.integer(), fc.constantFrom(0.1, -1e-7));
    await fc.assert(
      fc.asyncProperty(fc.array(fc.tuple(fc.string({ unit }), value)), async (entries) => {
        const texts = entries.map(([key, held]) => [key, String(held)]);
        expect(await itemsOf(await written(entries), multimap)).toEqual(texts);
      }),
      runs(60),
    );
    const typed = [
      [1, '1'],
      [true, 'true'],
    ];
    expect(await itemsOf(await written(typed), multimap, { types: 'auto' })).toEqual(typed);
  });

  test('is not written with a cell that a spreadsheet would cut', async () => {
    await expect(written([['k', 'x'.repeat(40_000)]])).rejects.toThrow('format=csv');
  });

  test('is told from other zip files, and from a damaged one', async () => {
    await expect(read(await zipOf({ 'a.csv': 'a,b' }), multimap)).rejects.toThrow('not an .xlsx workbook');
    await expect(read(fixture('cells.xlsx').subarray(0, 3000), multimap)).rejects.toThrow('damaged');
  });

  const shared = '<row><c t="s"><v>0</v></c><c t="s"><v>0</v></c></row>';
  test.each([
    ['maxImportBytes', { maxImportBytes: 50_000 }, '<row/>'.repeat(10_000), ''],
    ['maxWorkbookBytes', { maxWorkbookBytes: 50_000 }, '', '<si/>'.repeat(10_000)],
    ['maxUnpackRatio', {}, shared.repeat(1000), `<si><t>${'x'.repeat(30_000)}</t></si>`],
    ['maxValueBytes', { maxValueBytes: 1000 }, `<!--${'<'.repeat(400_000)}`, ''],
    ['maxFileColumns', {}, '<row><c r="ZZZZ1"><v>1</v></c></row>', ''],
    ['nests too deeply', {}, '<a>'.repeat(1000), ''],
  ])('is stopped by %s', async (cause, limits, rows, strings) => {
    await expect(within(limits, await workbookOf(rows, strings))).rejects.toThrow(cause);
  });

  test('shares its memory with the others being read, and gives it back', async () => {
    const file = fixture('cells.xlsx');
    const room = { bytes: 40_000 };
    const start = () => readItems(once(file), multimap, {}, defaultLimits, room).chunks;
    const first = start();
    await first.next();
    const held = 40_000 - room.bytes;
    room.bytes = 1000;
    await expect(start().next()).rejects.toMatchObject({ code: 'overloaded' });
    await first.return(undefined);
    expect([held > file.length, room.bytes]).toEqual([true, 1000 + held]);
  });

  const isExpected = (reading: Promise<unknown>) =>
    reading.then(
      () => {},
      (error) => void expect(error).toBeInstanceOf(ManymapError),
    );

  test('with mangled bytes gives items or an expected error', async () => {
    const whole = fixture('cells.xlsx');
    const change = fc.tuple(fc.integer({ min: 4, max: whole.length - 1 }), fc.nat(255));
    await fc.assert(
      fc.asyncProperty(fc.array(change, { maxLength: 3 }), (changes) => {
        const file = Buffer.from(whole);
        for (const [at, byte] of changes) file[at] = byte;
        return isExpected(read(file, multimap));
      }),
      runs(100),
    );
  });

  test('with any cells gives items or an expected error', async () => {
    const attribute = fc.constantFrom(
      '',
      ...'r="B1" r="A" r="-1" r="1e99" s="9" s="x" t="s" t="b" t="e" t="d" t="str" t="inlineStr" t'.split(
        ' ',
      ),
    );
    const content = fc.constantFrom(
      '',
      ...'<v>0</v> <v>-1</v> <v>1e999</v> <v>x</v> <v/> <f/> <is><t>&#9999999;</t></is> <row/> <c/> <![CDATA[a]]> <'.split(
        ' ',
      ),
    );
    const cell = fc.tuple(attribute, attribute, content).map(([a, b, inner]) => `<c ${a} ${b}>${inner}</c>`);
    const row = fc
      .tuple(attribute, fc.array(cell, { maxLength: 4 }))
      .map(([a, cells]) => `<row ${a}>${cells.join('')}</row>`);
    await fc.assert(
      fc.asyncProperty(
        fc.array(row, { maxLength: 4 }),
        fc.constantFrom(multimap, table),
        async (rows, into) => isExpected(read(await workbookOf(rows.join(''), '<si><t>a</t></si>'), into)),
      ),
      runs(100),
    );
  });
});
