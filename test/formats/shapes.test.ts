import { describe, expect, test } from 'vitest';
import { multimap, rangeMap, rangeSet, read, table } from './support.js';

const [ip, integer, instant] = (['ip', 'integer', 'instant'] as const).map(rangeSet);
const span = (gte: unknown, lte: unknown = gte) => ({ gte, lte });
/** Items written as `a b, c d`. */
const words = (text: string) => text.split(', ').map((item) => item.split(' '));

/** Each case gives these items however the file is cut, with a note that holds `noted`, or else with no note. */
function reads(cases: [file: string, target: unknown, options: object, items: unknown[], noted?: string][]) {
  test.each(cases)('%j', async (file, target, options, items, noted) => {
    for (const pieceBytes of [3, 65_536]) {
      const got = await read(file, target, options, pieceBytes);
      expect(got.items).toEqual(items);
      if (noted === undefined) expect(got.detected.notes).toEqual([]);
      else expect(got.detected.notes.join('\n')).toContain(noted);
    }
  });
}

function refuses(cases: [file: string, target: unknown, options: object, cause: string][]) {
  test.each(cases)('%j is refused', async (file, target, options, cause) => {
    await expect(read(file, target, options)).rejects.toThrow(cause);
  });
}

describe('headers', () => {
  reads([
    ['source,target\nn1,n2\nn1,n3\n', multimap, {}, words('n1 n2, n1 n3'), 'header=false'],
    ['Kunde,Betrag\n17,4.50\n23,12\n', multimap, {}, words('17 4.50, 23 12'), 'header=false'],
    [
      'Stadt,Leute\nUlm,126\nKiel,246\n',
      multimap,
      {},
      words('Stadt Leute, Ulm 126, Kiel 246'),
      'header=true',
    ],
    ['Stadt,Leute\nUlm,126\n', multimap, { types: 'value:number' }, [['Ulm', 126]], 'header=false'],
    ['Stadt,Leute\nUlm,126\n', multimap, { types: 'leute:number' }, [['Ulm', 126]], 'header=false'],
    [
      'Obst,Farbe\nkiwi,grün\nfeige,lila\n',
      multimap,
      {},
      words('Obst Farbe, kiwi grün, feige lila'),
      'header=true',
    ],
    [
      'author,book\nlee,tides\nito,moss\n',
      multimap,
      {},
      words('author book, lee tides, ito moss'),
      'header=true',
    ],
    ['name,Ann\nage,30\nshoe,38\n', multimap, {}, words('name Ann, age 30, shoe 38'), 'header=true'],
    ['ann,red\nbob,blue\ncy,red\n', multimap, {}, words('ann red, bob blue, cy red')],
    ['u1,chess\nu1,golf\nu2,chess\n', multimap, {}, words('u1 chess, u1 golf, u2 chess')],
    [
      'Id,Who,Item\n1,c1,pan\n2,c2,pot\n',
      multimap,
      { key: '2', value: '3' },
      words('Who Item, c1 pan, c2 pot'),
      'header=true',
    ],
    ['town,2024,2025\nUlm,5,6\n', multimap, { key: 'town', value: '2025' }, words('Ulm 6'), '"2024"'],
    ['#key,value\na,b\n', multimap, {}, words('a b')],
    ['von,bis\n1,5\n', integer, {}, [span(1, 5)], 'header=false'],
    ['id,Last port,First port\n7,20,10\n', integer, {}, [span(10, 20)], '"id"'],
    ['start,end\nab,ac\n', rangeSet('string'), {}, [span('ab', 'ac')], 'header=false'],
  ]);
  refuses([
    ['a,b\n', multimap, { key: '5' }, '"5"'],
    ['a,b,c\n1,2,3\n4,5,6\n', integer, {}, 'from='],
    ['1,2\n3,x\n', integer, {}, 'line 2: "x" is not a number'],
    ['1,x\n', integer, {}, 'line 1: "x" is not a number'],
    ['1,2\n3,4,5\n6,7\n', integer, {}, 'line 2: expected 2 cells'],
    ['one,two\nthree,four\n', integer, {}, 'line 1: "one" is not a number'],
  ]);
});

describe('titles and footnotes', () => {
  const cells = words('ann math 90, ann art 7, bob art 70');
  reads([
    [
      'Marks,2026\nBy,the office\n\nwho,math,art\nann,90,7\nbob,,70\n',
      table,
      { layout: 'wide' },
      cells,
      'line 4',
    ],
    ['Marks,2026,\nwho,math,art\nann,90,7\nbob,,70\n', table, { layout: 'wide' }, cells, 'line 2'],
    ['Marks,2026\n\n,math,art\nann,90,7\nbob,,70\n', table, {}, cells, 'line 3'],
    [
      'Marks,2026\n\nwho,what,mark\nann,math,90\nann,art,7\nbob,art,70\n',
      table,
      { header: true },
      cells,
      'line 3',
    ],
    ['Marks of 2026\n\nann,math,90\nann,art,7\nbob,art,70\n', table, {}, cells, 'title'],
    ['"math" "art"\n"ann" 90 7\n"bob" NA 70\n', table, { layout: 'wide' }, cells, '"NA"'],
    ['Tags by user\nuser,tag\nann,x\nbob,y\n', multimap, {}, words('ann x, bob y'), 'line 2'],
    ['Saved,2026-01-01\n\nuser,tag\nu1,x\nu2,y\n', multimap, {}, words('u1 x, u2 y'), 'line 3'],
    ['key,value\na,b\n\nSource: the office\nAll figures are rounded\n', multimap, {}, words('a b'), 'line 4'],
    ['Seat blocks\nYear,2026\n\nstart,end\n1,5\n7,9\n', integer, {}, [span(1, 5), span(7, 9)], 'line 4'],
    [
      'a,4,\n\nb,1,2\nc,1,3\n',
      integer,
      { from: '2', to: '3' },
      [{ gte: 4 }, span(1, 2), span(1, 3)],
      'unbounded',
    ],
    ['row,x\na,1\nTotal,1\n', table, {}, words('a x 1, Total x 1'), 'sums up'],
    ['```csv\nkey,value\na,b\n```\n', multimap, {}, words('a b'), 'line 4'],
    [
      'From,us,\n\nLand,Code,2022,2023\nAb,AB,1,\nCd,CD,2,\n',
      table,
      { row: '2' },
      words('AB Land Ab, AB 2022 1, CD Land Cd, CD 2022 2'),
      'line 3',
    ],
    [
      'From,us\nLand,Code,2022\nAb,AB,1\nCd,CD,2\n',
      multimap,
      { key: '2', value: '3' },
      words('AB 1, CD 2'),
      'line 2',
    ],
    ['Seat blocks\n1,5\n', integer, {}, [span(1, 5)], 'title'],
    ['from,to\n1,5\n,\nPrinted on Monday,\n', integer, {}, [span(1, 5)], 'line 4'],
    ['a,\nb,\nc,1\nd,2\n', multimap, {}, [['a', ''], ['b', ''], ...words('c 1, d 2')], 'empty string'],
  ]);
  refuses([
    ['a,b\n\nsome words\nc,d\n', multimap, {}, 'line 3: expected 2 cells'],
    ['who,math\nann,1\nbob,2,3\ncy,4\n', table, { layout: 'wide' }, 'line 3: expected 2 cells'],
  ]);
});

describe('a table of three columns', () => {
  const years = words('Ulm 2024 5, Ulm 2025 6, Kiel 2024 7, Kiel 2025 8');
  reads([
    ['town,2024,2025\nUlm,5,6\nKiel,7,8\n', table, {}, years, 'layout=long'],
    ['town,2024,2025\nUlm,5,6\nKiel,7,8\n', table, { header: true }, years, 'layout=long'],
    ['town,2024,2025\nUlm,5,6\nKiel,7,8\n', table, { row: '1' }, years],
    ['Ulm,2024,2025\nUlm,2025,6\n', table, {}, words('Ulm 2024 2025, Ulm 2025 6')],
    ['town,2024,2025\nUlm,5,6\n', table, {}, words('town 2024 2025, Ulm 5 6'), 'layout=wide'],
    [
      'name,city,team\nann,Ulm,red\nbob,Kiel,red\n',
      table,
      { header: true },
      words('ann Ulm red, bob Kiel red'),
      'layout=wide',
    ],
    [
      'Wer,Ort,Amt\nAnn,Ulm,Rat\nBo,Kiel,Vogt\n',
      table,
      {},
      words('Wer Ort Amt, Ann Ulm Rat, Bo Kiel Vogt'),
      'layout=wide',
    ],
  ]);
});

describe('cells without a value', () => {
  const [ann, cy] = [
    ['ann', 'x', 1],
    ['cy', 'x', 3],
  ];
  reads([
    ['row,x\nann,1\nbob,""\ncy,3\n', table, { types: 'auto' }, [ann, cy], 'left out'],
    ['row,x\nann,1\nbob,n/a\ncy,3\ndi,..\n', table, { types: 'x:number' }, [ann, cy], '"n/a"'],
    ['ann,x,1\nbob,x,NA\ncy,x,3\ndi,x,\n', table, { types: 'value:number' }, [ann, cy], '"NA"'],
    ['who,x\nann,1\nbob,N/A\ncy,""\n', table, { layout: 'wide' }, words('ann x 1'), 'types=string'],
    ['who,x\nann,1\nbob,N/A\n', table, { layout: 'wide', types: 'string' }, words('ann x 1, bob x N/A')],
    ['row,x\nann,1\nbob,NA\n', table, {}, words('ann x 1, bob x NA'), 'stored as text'],
    [
      'row,x,n\nUS,NA,1\nFR,EU,NA\nCA,NA,2\n',
      table,
      { types: 'auto' },
      [
        ['US', 'x', 'NA'],
        ['US', 'n', 1],
        ['FR', 'x', 'EU'],
        ['CA', 'x', 'NA'],
        ['CA', 'n', 2],
      ],
      'left out',
    ],
    [
      'a,1\nNA,2\nb,NA\n',
      multimap,
      { types: 'value:number' },
      [
        ['a', 1],
        ['NA', 2],
      ],
      'line 3',
    ],
    ['a,1\nb,NA\n', multimap, {}, words('a 1, b NA'), 'stored as text'],
    ['key;value\na;1,5\n', multimap, { types: 'auto' }, words('a 1,5'), 'decimal=comma'],
    [
      'row,x\n7,a\n007,b\n',
      table,
      { types: 'auto' },
      [
        [7, 'x', 'a'],
        ['007', 'x', 'b'],
      ],
      'types=auto,row:string',
    ],
    ['row,x\n7,a\n007,b\n', table, { types: 'auto,row:string' }, words('7 x a, 007 x b')],
  ]);
});

describe('delimiters and comments', () => {
  reads([
    ['% made by hand\n% 2 2\n1 2\n2\t 3 # back\n', multimap, {}, words('1 2, 2 3'), 'comments=false'],
    ['# "quoted, "badly\n#From\tTo\n1\t2\n#3\t4\n5\t6\n', multimap, {}, words('1 2, 5 6'), 'comments=false'],
    ['# colours\n#fff,white\nred,#f00\n', multimap, {}, words('#fff white, red #f00'), 'comments=false'],
    ['#fff,white\n#000,black\n', multimap, {}, words('#fff white, #000 black')],
    ['#fff,white\nred,#f00\n', multimap, { comments: true }, words('red #f00')],
    ['a,b\n# later\nc,d\n', multimap, {}, words('a b, c d'), 'comments=false'],
    [
      'a,b\n# c,d\n',
      multimap,
      {},
      [
        ['a', 'b'],
        ['# c', 'd'],
      ],
      'comments=true',
    ],
    [
      '# c,d\na,b\n',
      multimap,
      { comments: false },
      [
        ['# c', 'd'],
        ['a', 'b'],
      ],
    ],
    ['# links\n# src\tdst\n1\t2\n', multimap, { key: 'dst', value: 'src' }, words('2 1'), 'comments=false'],
    ['# who,math\nann,1\n', table, { layout: 'wide' }, words('ann math 1')],
    [';math;art\nann;1;2\n', table, {}, words('ann math 1, ann art 2')],
    [
      'a;1,5;kg\nb;2,5;l\n',
      multimap,
      {},
      [
        ['a;1', '5;kg'],
        ['b;2', '5;l'],
      ],
      'delimiter=;',
    ],
    [
      'who;town;n\nOak, Ash;Ulm;4\nTin;Kiel;5\n',
      multimap,
      { key: '2', value: '3', header: true },
      words('Ulm 4, Kiel 5'),
      '"who"',
    ],
    ['My tags\nwho\twhat\na\tb\n', multimap, { header: true }, words('a b'), 'line 2'],
    ['ann bob\n# later\nbob cy\n', multimap, {}, words('ann bob, bob cy'), 'split at spaces'],
    ['"#";"lo";"hi"\n"1";"2";"3"\n', integer, {}, [span(2, 3)], 'header=false'],
    ['a,x|y\nb,y|z\n', multimap, {}, words('a x|y, b y|z')],
    [';5\n7;9\n', integer, {}, [{ lte: 5 }, span(7, 9)], 'unbounded'],
    ['; seats\n1;5\n; more\n7;9\n', integer, {}, [span(1, 5), span(7, 9)]],
    ['1,5 # stalls, "front\n#2,3\n7,9\n', integer, {}, [span(1, 5), span(7, 9)]],
    ['22 ; ssh\n80 ; web, plain\n', integer, {}, [span(22), span(80)]],
    ['name,from,to\n#1 room,1,5\nC#,7,9\n', integer, {}, [span(1, 5), span(7, 9)], '"name"'],
    ['#,from,to\n1,1,5\n', integer, {}, [span(1, 5)], '"#"'],
    ['// refused\n::1 # loop\n10.0.0.0/8;x\n', ip, {}, [span('::1'), '10.0.0.0/8']],
    ['# nothing today\n', ip, {}, []],
  ]);
  refuses([
    ['a;b;c\nd, e;f;g\nh;i;j\n', multimap, {}, 'key='],
    ['a:b\nc:d\n', multimap, {}, 'delimiter='],
    ['# one\n# two\n1 2\n3\n4 5\n', multimap, {}, 'line 4: expected 2 cells'],
  ]);
});

describe('addresses', () => {
  reads([
    [
      '10.0.0.0 255.0.0.0\n192.0.2.7 255.255.255.255\n',
      ip,
      {},
      ['10.0.0.0/8', '192.0.2.7/32'],
      'masks=false',
    ],
    ['network,netmask,site\n10.0.0.0,255.0.0.0,x\n', ip, {}, ['10.0.0.0/8'], 'masks=false'],
    [
      'address,prefix length\n10.0.0.0,8\n2001:db8::,32\n',
      ip,
      {},
      ['10.0.0.0/8', '2001:db8::/32'],
      'masks=false',
    ],
    ['10.0.0.0,8\n192.0.2.0,24\n', ip, {}, ['10.0.0.0/8', '192.0.2.0/24'], 'masks=false'],
    ['10.0.0.0,0.255.255.255\n', ip, {}, ['10.0.0.0/8'], 'masks=false'],
    ['192.0.2.7,3\n192.0.2.9,12\n', ip, {}, [span('192.0.2.7'), span('192.0.2.9')], 'not read: 2'],
    ['224.0.0.0,255.255.255.255\n', ip, {}, [span('224.0.0.0', '255.255.255.255')]],
    ['0.0.0.0,0.255.255.255\n', ip, {}, [span('0.0.0.0', '0.255.255.255')]],
    ['from,to\n10.0.0.0,255.0.0.0\n', ip, {}, [span('10.0.0.0', '255.0.0.0')], 'masks=true'],
    ['from,to\n10.0.0.0,255.0.0.0\n', ip, { masks: true }, ['10.0.0.0/8']],
    ['10.0.0.0,255.0.0.0\n', ip, { masks: false }, [span('10.0.0.0', '255.0.0.0')]],
    [
      '"0","255","-"\n"256","511","AU"\n',
      ip,
      {},
      [span('0.0.0.0', '0.0.0.255'), span('0.0.1.0', '0.0.1.255')],
      'whole numbers',
    ],
    [
      '1,4294967296\n',
      ip,
      {},
      [span(`${'0000:'.repeat(7)}0001`, `${'0000:'.repeat(5)}0001:0000:0000`)],
      'whole numbers',
    ],
    ['1.0.0.0,1.0.0.9,16777216,16777225,AU\n', ip, {}, [span('1.0.0.0', '1.0.0.9')], 'not read: 3, 4, 5'],
    ['10.0.0.0/8,US,US-CA,,\n::1/128,DE,,,\n', ip, {}, ['10.0.0.0/8', '::1/128'], 'not read'],
    [
      '10.0.0.1 - 10.0.0.9\n10.0.1.1-20\n10.2.*.*\n010.003.000.001\n',
      ip,
      {},
      [span('10.0.0.1', '10.0.0.9'), span('10.0.1.1', '10.0.1.20'), '10.2.0.0/16', span('10.3.0.1')],
    ],
    ['10.0.0.0/8, 192.0.2.0/24, ::1\n', ip, {}, ['10.0.0.0/8', '192.0.2.0/24', span('::1')], 'each cell'],
    ['10.0.0.0/8\n', ip, { bounds: '[)' }, ['10.0.0.0/8'], 'bounds='],
  ]);
  refuses([
    ['10.0.0.0/255.0.255.0\n', ip, {}, 'not a netmask'],
    ['10.0.0.0,10.0.0.9\n', ip, { masks: true }, 'not a netmask'],
  ]);
});

describe('numbers and instants', () => {
  const at = (time: string) => `2026-03-02T${time}Z`;
  const utc = { utcOffset: 'Z' };
  reads([
    ['22,80,8000-8080\n443\n', integer, {}, [span(22), span(80), span(8000, 8080), span(443)], 'each cell'],
    ['22 80 443\n', integer, {}, [span(22), span(80), span(443)], 'each cell'],
    [
      '22/tcp\n60000:61000/udp\n-9--3\n5 – 7\n1..2\n',
      integer,
      {},
      [span(22), span(60000, 61000), span(-9, -3), span(5, 7), span(1, 2)],
    ],
    ['port,service\n22,ssh\n6000-6063,x11\n', integer, {}, [span(22), span(6000, 6063)], '"service"'],
    ['service,port\nssh,22\n', integer, { from: 'port' }, [span(22)], '"service"'],
    ['1e-3\n0.5-1.5\n', rangeSet('number'), {}, [span(0.001), span(0.5, 1.5)]],
    ['2026-03-02 12:05 am,2026-03-02 12 p.m.\n', instant, utc, [span(at('00:05:00'), at('12:00:00'))]],
    [
      '"Mar 2, 2026, 9:00\u202fPM",2 March 2026 24:00\n',
      instant,
      utc,
      [span(at('21:00:00'), '2026-03-03T00:00:00Z')],
    ],
    [
      '20260302T090000Z,"Mon, 02 Mar 2026 10:00:00 GMT"\n',
      instant,
      {},
      [span(at('09:00:00'), at('10:00:00'))],
    ],
    [
      '2/3/26 9:00,2/3/26 9:30\n',
      instant,
      { ...utc, dates: 'dmy' },
      [span(at('09:00:00'), at('09:30:00'))],
      '2026',
    ],
    ['2026-02-27,2026-02-28\n', instant, {}, [span('2026-02-27', '2026-02-28')], 'midnight'],
    ['2026-02-27,2026-02-28\n', instant, { wholeDays: true }, [{ gte: '2026-02-27', lt: '2026-03-01' }]],
    ['2026-02-27,2026-02-28\n', instant, { bounds: '[)' }, [{ gte: '2026-02-27', lt: '2026-02-28' }]],
    ['2026-12-31\n', instant, {}, [{ gte: '2026-12-31', lt: '2027-01-01' }]],
    [
      '2026-03-02 09:00Z/2026-03-02 10:00Z\n'.replaceAll(' ', 'T'),
      instant,
      {},
      [span(at('09:00:00'), at('10:00:00'))],
    ],
  ]);
  refuses([['2026-03-02 13:00 PM,\n', instant, utc, 'is not a date']]);
});

describe('a range map', () => {
  const [blocks, numbers] = [rangeMap('ip'), rangeMap('integer')];
  reads([
    ['from,to,value,note\n1,5,a,x\n', numbers, {}, [[span(1, 5), 'a']], '"note"'],
    ['from,to,bounds,band\n1,5,[),a\n', numbers, {}, [[{ gte: 1, lt: 5 }, 'a']]],
    [
      'band,from,to,rate\na,1,5,2\nb,6,9,\n',
      numbers,
      { types: 'rate:number' },
      [
        [span(1, 5), { band: 'a', rate: 2 }],
        [span(6, 9), { band: 'b' }],
      ],
    ],
    ['from,to,band,rate\n1,5,a,2\n', numbers, { value: 'rate', types: 'auto' }, [[span(1, 5), 2]], '"band"'],
    ['low,high,rate\n1,5,2\n', numbers, {}, [[span(1, 5), '2']], 'header=false'],
    ['1,5,7\n', numbers, {}, [[span(1, 5), '7']]],
    [
      '22,ssh\n6000-6063,x11\n',
      numbers,
      {},
      [
        [span(22), 'ssh'],
        [span(6000, 6063), 'x11'],
      ],
    ],
    ['22,7\n', numbers, {}, [[span(22), '7']]],
    [
      'network,asn,__proto__\n10.0.0.0/8,1,x\n',
      blocks,
      {},
      [['10.0.0.0/8', JSON.parse('{"asn":"1","__proto__":"x"}')]],
    ],
    ['; list\n10.0.0.0/8 ; HW1\n', blocks, {}, [['10.0.0.0/8', 'HW1']]],
    ['10.0.0.0,255.0.0.0,network\n', blocks, {}, [['10.0.0.0/8', 'network']], 'masks=false'],
    ['0,255,AU\n', blocks, {}, [[span('0.0.0.0', '0.0.0.255'), 'AU']], 'whole numbers'],
    ['a,m,first\n', rangeMap('string'), {}, [[span('a', 'm'), 'first']]],
    ['[{"gte":1},{"a":1}]', numbers, {}, [[{ gte: 1 }, { a: 1 }]]],
    [
      '[[1,5,"a"],{"range":{"lt":0},"value":"b"},{"gt":7,"band":"c"}]',
      numbers,
      {},
      [
        [span(1, 5), 'a'],
        [{ lt: 0 }, 'b'],
        [{ gt: 7 }, 'c'],
      ],
    ],
    ['{"p":[{"net":"::/9","a":1,"b":2}]}', blocks, { path: '/p', from: 'net' }, [['::/9', { a: 1, b: 2 }]]],
    ['{"10.0.0.0/8":"lan"}', blocks, {}, [['10.0.0.0/8', 'lan']]],
  ]);
  refuses([
    ['from,to\n1,5\n', numbers, {}, 'value='],
    ['1,5,a,b\n', numbers, {}, 'value='],
  ]);
});

describe('JSON', () => {
  const wrapped = '{"n":1,"x":["]",{"items":[0]}],"a/b":{"items":[["k",1]]},"z":"\\""}';
  reads([
    [wrapped, multimap, { path: '/a~1b/items' }, [['k', 1]]],
    ['[{"page":1},[{"id":"a","c":{"n":2}}]]', multimap, { path: '/1', key: 'id', value: '/c/n' }, [['a', 2]]],
    [
      '{"d":[["a",1]]}\n{"d":[["b",2]]}\n',
      multimap,
      { path: '/d' },
      [
        ['a', 1],
        ['b', 2],
      ],
    ],
    ['{"d":{"a":[1]}}', multimap, { path: '/d' }, [['a', 1]]],
    ['{"d":[{"id":1}]}', multimap, {}, [['d', { id: 1 }]], 'path=/d'],
    ['[["x","a",1]]', multimap, { key: '2', value: '3' }, [['a', 1]]],
    ['{"r":{"c":{"n":1}}}', table, { value: 'n' }, [['r', 'c', 1]]],
    ['{"r":{"c":1}}', table, { row: 'id' }, [['r', 'c', 1]], 'row='],
    ['[{"id":"r","c":1}]', table, { row: 'id' }, [['r', 'c', 1]]],
    [
      '[{"ipv4Prefix":"10.0.0.0/8","scope":"x"},{"ipv6Prefix":"::/9"}]',
      ip,
      {},
      ['10.0.0.0/8', '::/9'],
      'from=',
    ],
    ['[{"p":{"nets":["10.0.0.0/8","::/9"]}}]', ip, { from: '/p/nets' }, ['10.0.0.0/8', '::/9']],
    ['[{"network":"10.0.0.0","mask":"255.0.0.0"}]', ip, {}, ['10.0.0.0/8'], 'masks=false'],
    ['[[0,255]]', ip, {}, [span('0.0.0.0', '0.0.0.255')], 'whole numbers'],
    ['[22,80,"8000-8080"]', integer, {}, [span(22), span(80), span(8000, 8080)], 'each number'],
    ['[{"startPort":"1","endPort":null}]', integer, {}, [{ gte: 1 }], 'unbounded'],
    ['[{"gte":1}]', integer, { bounds: '()' }, [{ gte: 1 }], 'bounds='],
    [
      '[["3/2/2026 9:00 AM",""]]',
      instant,
      { dates: 'mdy', utcOffset: 'Z' },
      [{ gte: '2026-03-02T09:00:00Z' }],
      'unbounded',
    ],
  ]);
  refuses([
    [wrapped, multimap, { path: '/items' }, 'path=/x or path=/a~1b/items'],
    [wrapped, multimap, { path: '/n' }, 'a single value'],
    [wrapped.slice(0, -1), multimap, { path: '/a~1b/items' }, 'ends before'],
    [wrapped, multimap, {}, 'path=/x'],
    ['{"token":"1","nets":["10.0.0.0/8"]}', ip, {}, 'path=/nets'],
    ['{"data":[{"row":1,"column":2,"value":3}]}', table, {}, 'path=/data'],
  ]);
});

describe('no option is ignored in silence', () => {
  reads([
    ['a,1\n', multimap, { decimal: 'comma' }, words('a 1'), 'decimal='],
    ['\ufeffa,b\n', multimap, { encoding: 'gbk' }, words('a b'), 'encoding='],
    ['\ufeffa,b\n', multimap, { encoding: 'UTF8' }, words('a b')],
  ]);
  refuses([
    ['a,b\n', multimap, { path: '/a' }, 'path= is for JSON'],
    ['a,b\n', multimap, { sheet: 'One' }, 'sheet= is for XLSX'],
    ['a,b\n', multimap, { format: 'xlsx' }, 'the file is text'],
    ['[["a",1]]', multimap, { header: true }, 'header= is for CSV'],
    ['1,2\n', integer, { masks: true }, 'masks= does not apply'],
  ]);
});
