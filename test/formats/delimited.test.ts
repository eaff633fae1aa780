import iconv from 'iconv-lite';
import { describe, expect, test } from 'vitest';
import { itemsOf, multimap, rangeSet, read, readSource, table } from './support.js';

const clean = 'key,value\nann,café €5\nbob,"a, b"\ncy,00123\n';
const entries = [
  ['ann', 'café €5'],
  ['bob', 'a, b'],
  ['cy', '00123'],
];

describe('a file as people save it gives the entries of the clean one', () => {
  test.each([
    ['clean', clean],
    ['UTF-8 with a mark', `\ufeff${clean}`],
    ['UTF-16LE', iconv.encode(clean, 'utf-16le', { addBOM: true })],
    ['UTF-16BE', iconv.encode(clean, 'utf-16be', { addBOM: true })],
    ['UTF-16 without a mark', iconv.encode(clean, 'utf-16le')],
    ['UTF-32', iconv.encode(clean, 'utf-32le', { addBOM: true })],
    ['Windows-1252', iconv.encode(clean, 'windows-1252')],
    ['CRLF', clean.replaceAll('\n', '\r\n')],
    ['CR', clean.replaceAll('\n', '\r')],
    ['no last line end', clean.trimEnd()],
    ['semicolons', 'key;value\nann;café €5\nbob;a, b\ncy;00123\n'],
    ['tabs', 'key\tvalue\nann\tcafé €5\nbob\ta, b\ncy\t00123\n'],
    ['tabs and no header', 'ann\tcafé €5\nbob\ta, b\ncy\t00123\n'],
    ['a sep= line', 'sep=~\r\nkey~value\nann~café €5\nbob~a, b\ncy~00123\n'],
    ['empty rows', '\nkey,value\n,\nann,café €5\n  \nbob,"a, b"\ncy,00123\n,,\n\n'],
    ['a title', `Tags\n${clean}`],
    ['details above a gap', `Exported,2026-01-01\nBy,ann\n\n${clean}`],
    ['capitals and spaces in the header', clean.replace('key,value', 'KEY , Value')],
    ['no header', clean.replace('key,value\n', '')],
    ['other columns', 'note,value,key\nx,café €5,ann\n,"a, b",bob\nz,00123,cy\n'],
    ['spaces after commas', 'key, value\nann, café €5\nbob, "a, b"\ncy, 00123\n'],
    ['a trailing delimiter', 'ann,café €5,\nbob,"a, b",\ncy,00123,\n'],
    ['every cell quoted', '"key","value"\n"ann","café €5"\n"",""\n"bob","a, b"\n"cy","00123"\n'],
  ])('%s', async (_, file) => {
    for (const pieceBytes of [1, 3, 65_536]) {
      expect((await read(file, multimap, {}, pieceBytes)).items).toEqual(entries);
    }
  });
});

test('what was detected is reported', async () => {
  const file = iconv.encode('Report\nNote;Value;Key\nx;é;a\n', 'windows-1252');
  expect((await read(file, multimap)).detected).toEqual({
    format: 'csv',
    encoding: 'windows-1252',
    delimiter: ';',
    header: true,
    columns: { key: 'Key', value: 'Value' },
    notes: ['the lines above the header on line 2 were passed over', 'these columns were not read: "Note"'],
  });
});

test('the first empty cell is noted', async () => {
  const { detected } = await read('from,to\n1,2\n3,\n,0\n', rangeSet('number'));
  expect(detected.notes).toEqual(['empty cells were read as unbounded, first for to on line 3']);
});

test('Windows-1252 is recognised after any length of ASCII', async () => {
  const file = iconv.encode(`${'a,b\n'.repeat(30_000)}c,€\n`, 'windows-1252');
  expect((await itemsOf(file, multimap)).at(-1)).toEqual(['c', '€']);
});

describe('the header', () => {
  const file = 'user,value\nann,1\n';

  test('is data when it holds only some of the names, with a note', async () => {
    const { items, detected } = await read(file, multimap);
    expect(items[0]).toEqual(['user', 'value']);
    expect(detected.notes[0]).toContain('header=true');
  });

  test.each([{ header: true }, { key: 'USER' }, { key: 'user', value: '2' }])(
    'follows %o',
    async (options) => {
      expect(await itemsOf(file, multimap, options)).toEqual([['ann', '1']]);
    },
  );

  test('is data under header=false', async () => {
    expect(await itemsOf('key,value\n', multimap, { header: false })).toEqual([['key', 'value']]);
  });

  test('is not needed to choose columns by place', async () => {
    expect(await itemsOf('a,b,c\nd,e,f\n', multimap, { key: '3', value: '1' })).toEqual([
      ['c', 'a'],
      ['f', 'd'],
    ]);
  });
});

describe('an ambiguous file is refused, and the option that the message names settles it', () => {
  test.each([
    ['a;1,5\nb;2,5\n', multimap, 'delimiter=;', { delimiter: ';' }, ['a', '1,5']],
    ['a,b,c\n', multimap, 'key=', { key: '2', value: '3' }, ['b', 'c']],
    ['Tags\na,b\n', multimap, 'skip=', { skip: 1 }, ['a', 'b']],
    ['Tags,\n,\na,b\n', multimap, 'skip=1', { skip: 1 }, ['a', 'b']],
    ['art,math,row\n,90,ann\n', table, 'layout=wide', { layout: 'wide' }, ['ann', 'math', '90']],
    ['a,b\nkey,value\nc,d\n', multimap, 'header=true', { header: true }, ['c', 'd']],
    ['key,key,value\na,b,c\n', multimap, 'key=', { key: '2', header: true }, ['b', 'c']],
    ['a\t"b" c\n', multimap, 'quotes=false', { quotes: false }, ['a', '"b" c']],
    [iconv.encode('a,Привет\n', 'cp1251'), multimap, 'encoding=', { encoding: 'cp1251' }, ['a', 'Привет']],
    [iconv.encode('a,数据\n', 'gbk'), multimap, 'encoding=', { encoding: 'gbk' }, ['a', '数据']],
    ['name,math,art\nann,1,2\n', table, 'layout=wide', { layout: 'wide' }, ['ann', 'math', '1']],
    ['name,a,b,c\nann,x,y,z\n', table, 'layout=wide', { layout: 'wide' }, ['ann', 'a', 'x']],
    ['row,col,value\nann,x,y\n', table, 'column=', { column: 'col' }, ['ann', 'x', 'y']],
    ['from;to\n1,5;2\n', rangeSet('number'), 'decimal=comma', { decimal: 'comma' }, { gte: 1.5, lte: 2 }],
    ['from;to\n1;1.234\n', rangeSet('number'), 'decimal=comma', { decimal: 'comma' }, { gte: 1, lte: 1234 }],
    ['1,"1,234.5"\n', rangeSet('number'), 'decimal=point', { decimal: 'point' }, { gte: 1, lte: 1234.5 }],
    ['01/02/2026,\n', rangeSet('instant'), 'dates=dmy', { dates: 'dmy' }, { gte: '2026-02-01' }],
    [
      ',2026-01-02 9:30\n',
      rangeSet('instant'),
      'utcOffset=',
      { utcOffset: 'Z' },
      { lte: '2026-01-02T09:30:00Z' },
    ],
  ])('%s', async (file, target, named, options, first) => {
    await expect(read(file, target)).rejects.toThrow(named);
    expect((await itemsOf(file, target, options))[0]).toEqual(first);
  });
});

describe('line numbers', () => {
  test('count skipped lines, empty rows and line ends inside quotes', async () => {
    const file = 'x\r\nsep=,\r\nkey,value\r\na,"1\r\n2"\r\n\r\nb,"\n\r"\rc,3';
    for (const pieceBytes of [1, 2, 100]) {
      expect((await read(file, multimap, { skip: 1 }, pieceBytes)).lines).toEqual([4, 7, 10]);
    }
  });

  const good = 'a,é\r\n'.repeat(20_000);
  test.each([
    ['a short row', `${good}b\n`, 'expected 2 cells but found 1'],
    ['a long row', `${good}b,c,d\n`, 'expected 2 cells but found 3'],
    ['an unclosed quote', `${good}b,"c\nd,e\n`, 'a quote is never closed'],
    ['a quote that a later cell seems to close', `${good}b,"c\nd,"e"\n`, 'a quoted cell is not closed'],
    [
      'a stray byte',
      Buffer.concat([Buffer.from(good), Buffer.from('b,\xe9\n', 'latin1')]),
      'a byte is not UTF-8',
    ],
  ])('point at %s', async (_, file, message) => {
    await expect(read(file, multimap)).rejects.toThrow(`line 20001: ${message}`);
  });
});

describe('types', () => {
  test('auto converts only what loses nothing', async () => {
    const cells = [
      '12',
      '-1.5e3',
      '00123',
      '+44',
      'TRUE',
      '9223372036854775807',
      '1'.repeat(22),
      '[1]',
      '[x',
      '',
    ];
    const items = await itemsOf(cells.map((cell) => `k,${cell}\n`).join(''), multimap, { types: 'auto' });
    const values = [12, -1500, '00123', '+44', true, 9223372036854775807n, '1'.repeat(22), [1], '[x', ''];
    expect(items.map(([, value]) => value)).toEqual(values);
  });

  test('apply by field or by column name', async () => {
    expect(await itemsOf('007,007\n', multimap, { types: 'value:number' })).toEqual([['007', 7]]);
    expect(await itemsOf('row,Age,zip\n1,30,10115\n', table, { types: 'age:number' })).toEqual([
      ['1', 'Age', 30],
      ['1', 'zip', '10115'],
    ]);
  });

  test.each([
    ['value:number', 'line 2: "n/a" is not a number'],
    ['value:date', 'types holds "value:date"'],
    ['age:number', 'types names "age"'],
  ])('%s is refused', async (types, message) => {
    await expect(read('a,1\nb,n/a\n', multimap, { types })).rejects.toThrow(message);
  });
});

describe('tables', () => {
  const cells = [
    ['ann', 'math', '90'],
    ['bob', 'art', '70'],
  ];
  test.each([
    ['Row,Column,Value\nann,math,90\nbob,art,70\n', {}],
    ['ann,math,90\nbob,art,70\n', {}],
    ['who,what,score\nann,math,90\nbob,art,70\n', { header: true }],
    ['row,math,art\nann,90,\nbob,,70\n', {}],
    ['Who,Scores,\nrow,math,art\nann,90,\nbob,,70\n', {}],
    [',math,art\nann,90\nbob,,70\n', {}],
    ['"row","math","art"\n"ann","90",""\n"bob","","70"\n', {}],
    ['Scores;;\nname;math;art\nann;90;\nbob;;70\n', { layout: 'wide' }],
    ['math,name,art\n90,ann,\n,bob,70\n', { row: 'name' }],
  ])('%j with %o', async (file, options) => {
    expect(await itemsOf(file, table, options)).toEqual(cells);
  });

  test.each([
    ['row,a,a\nx,1,2\n', 'line 1: two columns are named "a"'],
    ['row,a,\nx,1,2\n', 'line 2: column 3 has no name'],
    ['row,a\n,1\n', 'line 2: the row has no key'],
  ])('%j is refused', async (file, message) => {
    await expect(read(file, table)).rejects.toThrow(message);
  });
});

describe('ranges', () => {
  test.each([
    ['integer', '18446744073709551615,\n', {}, { gte: 18446744073709551615n }],
    ['integer', '# ports\nFrom,To\n080,9007199254740993.0\n', {}, { gte: 80, lte: 9007199254740993n }],
    ['number', '-1e3,.5\n', { bounds: '[)' }, { gte: -1000, lt: 0.5 }],
    ['number', 'from,to,bounds\n1,2,(]\n', {}, { gt: 1, lte: 2 }],
    ['string', '007,1\n', {}, { gte: '007', lte: '1' }],
    ['instant', '2026/1/2 09:00:00+0530,\n', {}, { gte: '2026-01-02T09:00:00+05:30' }],
    ['ip', '10.0.0.0/8\n', {}, '10.0.0.0/8'],
    ['ip', 'note,Network\nx,::1\n', {}, { gte: '::1', lte: '::1' }],
    ['ip', '10.0.0.1,10.0.0.9\n', {}, { gte: '10.0.0.1', lte: '10.0.0.9' }],
  ])('%s: %j', async (domain, file, options, range) => {
    expect(await itemsOf(file, rangeSet(domain), options)).toEqual([range]);
  });

  test('a row with no ends is not taken for everything', async () => {
    await expect(read('from,to,note\n,,x\n', rangeSet('ip'))).rejects.toThrow('line 2: both ends');
  });
});

test.each([
  [multimap, { from: 'a' }, 'from= does not apply'],
  [rangeSet('number'), { types: 'auto' }, 'types= does not apply'],
  [multimap, { encoding: 'klingon' }, 'encoding "klingon" is unknown'],
  [multimap, { key: 'user' }, 'no column is named "user"'],
])('an option that cannot apply is refused: %o %o', async (target, options, message) => {
  await expect(read('a,b\n', target, options)).rejects.toThrow(message);
});

test('a workbook is named for what it is', async () => {
  await expect(read('PK\x03\x04rest', multimap)).rejects.toThrow('save the sheet as CSV');
});

test.each([
  ['a cell', 'a,', 'x', 'maxValueBytes'],
  ['a quoted cell', 'a,"', 'x\n', 'maxValueBytes'],
  ['a row', 'a,', 'abcdefghi,', 'maxRequestBytes'],
  ['a row of delimiters', 'a,', ',', 'maxFileColumns'],
  ['a JSON string', '["', 'x', 'maxRequestBytes'],
  ['JSON nesting', '[', '[', 'maxRequestBytes'],
  ['empty lines', '', '\n', 'maxImportBytes'],
])('%s without end is stopped by a limit', async (_, start, filler, limit) => {
  async function* endless() {
    yield Buffer.from(start);
    for (;;) yield Buffer.from(filler.repeat(10_000));
  }
  const limits = { maxValueBytes: 1000, maxRequestBytes: 100_000, maxImportBytes: 500_000 };
  await expect(readSource(endless(), multimap, {}, limits)).rejects.toMatchObject({
    code: 'too_large',
    message: expect.stringContaining(limit),
  });
});

test('other work gets turns while one large buffer is read', async () => {
  let turns = 0;
  let timer = setImmediate(function count() {
    turns++;
    timer = setImmediate(count);
  });
  await read('key,value\n'.repeat(100_000), multimap, {}, 1_000_000);
  clearImmediate(timer);
  expect(turns).toBeGreaterThan(25);
});
