import iconv from 'iconv-lite';
import { expect, test } from 'vitest';
import { itemsOf, multimap, rangeSet, read, table } from './support.js';

const entries = [
  ['a', 9007199254740993n],
  ['é', { '],"': ['\\'] }],
];
const odd = '{"],\\"":["\\\\"]}';

test.each([
  ['json', `[["a",9007199254740993],["é",${odd}]]`],
  ['json', `\r\n[\r\n  ["a", 9007199254740993],\r\n  [\r\n"é", ${odd}]\r\n]\r\n`],
  ['json', `[{"key":"a","value":9007199254740993,"note":1},{"Value":${odd},"Key":"é"}]`],
  ['json', `{"a":[9007199254740993],"é":[${odd}]}`],
  ['json', iconv.encode(`[["a",9007199254740993],["é",${odd}]]`, 'utf-16le', { addBOM: true })],
  ['jsonl', `["a",9007199254740993]\n\n["é",${odd}]`],
  ['jsonl', `\ufeff{"key":"a","value":9007199254740993}\r{"key":"é",\r"value":${odd}}\r`],
])('%s is detected and read exactly: %j', async (format, file) => {
  for (const pieceBytes of [1, 1000]) {
    expect(await read(file, multimap, {}, pieceBytes)).toMatchObject({
      items: entries,
      detected: { format },
    });
  }
});

test.each([
  [multimap, '["a",1]', {}, [['a', 1]]],
  [multimap, '[]', {}, []],
  [
    multimap,
    '[[1,2],[3,4]]',
    { format: 'jsonl' },
    [
      [
        [1, 2],
        [3, 4],
      ],
    ],
  ],
  [multimap, '{"user":1,"tag":null}', { key: 'user', value: 'tag' }, [[1, null]]],
  [multimap, '[draft],x', {}, [['[draft]', 'x']]],
  [table, '{"ann":{"__proto__":1}}', {}, [['ann', '__proto__', 1]]],
  [table, '[{"id":7,"math":90,"art":null}]', { layout: 'wide', row: 'id' }, [[7, 'math', 90]]],
  [
    rangeSet('number'),
    '[{"gt":1},{},[2,null],{"from":3,"to":4}]',
    {},
    [{ gt: 1 }, {}, { gte: 2 }, { gte: 3, lte: 4 }],
  ],
  [rangeSet('ip'), '["10.0.0.0/8","::1"]', {}, ['10.0.0.0/8', { gte: '::1', lte: '::1' }]],
])('%o reads %s', async (target, file, options, items) => {
  expect(await itemsOf(file, target, options)).toEqual(items);
});

test('each item has the line on which it starts', async () => {
  expect((await read('[\r\n["a",\n1],\n\n["b",2],["c",3]]', multimap)).lines).toEqual([2, 5, 5]);
});

test.each([
  ['jsonl', '["a",1]\n["b",]\n', 'line 2: not valid JSON'],
  ['jsonl', '["a",1]\n["b",1\n["c",1]\n', 'line 2: not valid JSON'],
  ['jsonl', '["a",1]\n["b\n', 'line 2: not valid JSON: a string is not closed'],
  ['jsonl', '["a",1]\n["b",1,2]\n', 'line 2: an item must be [key, value]'],
  ['jsonl', '{"user":1,"value":2}\n', 'line 1: the item has no member "key"'],
  [undefined, '["a",NaN]\n["b",2]', 'line 1: not valid JSON'],
  [undefined, '// export\n[["a",1]]', 'a comment or a code fence'],
  ['json', '[["a",1],\n["b",2]', 'line 2: the file ends before'],
  ['json', '[["a",1],\n]', 'line 2: not valid JSON: a comma follows'],
  ['json', '[["a",1],,["b",2]]', 'line 1: not valid JSON'],
  ['json', '[["a",1]\n["b",2]]', 'line 1: not valid JSON'],
  ['json', '[["a",1]}', 'never opened'],
  ['json', '[["a",1]]\n[["b",2]]', 'line 2: not valid JSON: more follows'],
  ['json', '{"key":"a","value":1}', 'format=jsonl'],
  ['json', '', 'the file ends before'],
])('%s refuses %j', async (format, file, message) => {
  await expect(read(file, multimap, { format })).rejects.toThrow(message);
});
