import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { cliPath, eventually, spawnCli, startTestServer, tempFolder } from '../support/server.js';

const token = 'shell-0123456789abcdef';
const server = await startTestServer({ memory: true, token, limits: { maxReplyBytes: 200_000 } });
const env = { MANYMAP_URL: server.url, MANYMAP_TOKEN: token };
const cwd = tempFolder();

function execute(file, args, { input = '', variables = env } = {}) {
  return new Promise((resolve) => {
    const options = { cwd, env: { PATH: process.env.PATH, ...variables }, maxBuffer: 2 ** 26 };
    const child = execFile(file, args, options, (_, out, err) => resolve({ code: child.exitCode, out, err }));
    child.stdin.on('error', () => {}).end(input);
  });
}

/** The words are split at spaces, with no shell between. */
const manymap = (line, options?) => execute(process.execPath, [cliPath, ...line.split(' ')], options);

async function output(line, options?) {
  const { code, out, err } = await manymap(line, options);
  expect({ code, err }).toEqual({ code: 0, err: '' });
  return out;
}

await server.send([
  { op: 'create', name: 'm', kind: 'ListMultimap' },
  { op: 'create', name: 't', kind: 'TreeTable' },
  { op: 'create', name: 'big', kind: 'HashMultimap' },
  { op: 'putAll', name: 'big', key: 'k', values: Array.from({ length: 60_000 }, (_, at) => at) },
]);

describe('arguments', () => {
  test('keys are strings, and values are JSON where they can be', async () => {
    await output('putAll m 42 node 007 -1.5 "90" {"a":null} 18446744073709551615');
    await output('put m 42 90 --json-keys --string-values');
    expect(await output('asMap m')).toBe(
      '[["42",["node","007",-1.5,"90",{"a":null},18446744073709551615]],[42,["90"]]]\n',
    );
  });

  test("the structure's kind picks the form, and its domain the type of a point", async () => {
    await output('putAll t --cells @-', { input: '[["a","x",1],["b","x",2],["c","x",3]]' });
    expect(await output('remove t a x')).toBe('1\n');
    expect(await output('column t x --range (b,] -o text')).toBe('c\t3\n');
    await output('create words RangeSet --domain string');
    await output('add words [1,2)');
    expect(await output('rangeContaining words 15')).toBe('{"gte":"1","lt":"2"}\n');
  });

  test('a range map takes a range and a value, and an expectation covers a whole read', async () => {
    await output('create rooms RangeMap --domain integer');
    await output('put rooms [9,12) ann --merge error');
    expect(await output('get rooms 11')).toBe('"ann"\n');
    expect(await manymap('entries rooms --expect {"eq":[]}')).toMatchObject({ code: 4, out: '' });
  });

  test('a query takes its view and collector as words', async () => {
    expect(await output('query big values --steps [{"filter":{"lt":3}}] --collect size')).toBe('3\n');
  });
});

describe('output', () => {
  test('a read larger than a reply is paged, and --limit stops it', async () => {
    expect(JSON.parse(await output('get big k'))).toEqual(Array.from({ length: 60_000 }, (_, at) => at));
    expect(await output('get big k --limit 2 -o jsonl')).toBe('0\n1\n');
  });

  test('a table lines up wide characters, and shows controls and look-alikes escaped', async () => {
    await server.run({ op: 'create', name: 'odd', kind: 'HashMultimap' });
    await server.run({
      op: 'putAll',
      name: 'odd',
      entries: [
        ['日本語', 1],
        ['b', '1'],
        ['c', '\x1b[2J\x9b\u202e'],
      ],
    });
    expect(await output('entries odd -o table')).toBe(
      'KEY     VALUE\n日本語  1\nb       "1"\nc       "\\u001b[2J\\u009b\\u202e"\n',
    );
  });

  test('a reader that leaves ends the command quietly', async () => {
    const cli = spawnCli(['entries', 'big'], env);
    await once(cli.child.stdout, 'data');
    cli.child.stdout.destroy();
    expect(await cli.exited).toBe(0);
    expect(cli.output()).not.toContain('EPIPE');
  });
});

test.each([
  ['put m k', 2, 'value is missing; write it as: manymap put <name> <key> <value>'],
  ['put m k {a:1}', 2, '--string-values'],
  ['put m k [1e999]', 2, 'too large'],
  ['contains m a b', 2, 'ListMultimap'],
  ['size m --frob', 2, 'unknown option'],
  ['size absent', 3, 'absent'],
  ['clear m --if-revision 999', 4, 'ifRevision is 999'],
  ['ping --token wrong', 5, 'token'],
  ['containsKey m absent --test', 7, ''],
])('%s exits with %i', async (line, code, message) => {
  expect(await manymap(line)).toMatchObject({ code, err: expect.stringContaining(message) });
});

test('a server that is gone exits with 6', async () => {
  const gone = await startTestServer({ memory: true });
  await gone.close();
  expect(await manymap(`ping --url ${gone.url}`)).toMatchObject({
    code: 6,
    err: expect.stringContaining(gone.url),
  });
});

test('a token file given as a flag outranks the variable', async () => {
  writeFileSync(join(cwd, 'token'), `${token}\n`);
  expect(await output('ping --token-file token', { variables: { ...env, MANYMAP_TOKEN: 'wrong' } })).toBe(
    '"pong"\n',
  );
});

test('watch prints the snapshot and each change, until the structure is dropped', async () => {
  await server.run({ op: 'create', name: 'live', kind: 'Table' });
  const [piped, table] = [[], ['-o', 'table']].map((flags) =>
    spawnCli(['watch', 'live', 'row', 'ann', ...flags], env),
  );
  await eventually(() => expect(piped.output() && table.output()).toContain('snapshot'));
  for (const value of [1, 2])
    await server.run({ op: 'put', name: 'live', row: 'ann', column: 'math', value });
  await server.run({ op: 'drop', name: 'live' });
  expect([await piped.exited, await table.exited]).toEqual([3, 3]);
  expect(JSON.parse(piped.output().split('\n')[2]).changes).toMatchObject([
    { type: 'update', item: ['math', 2] },
  ]);
  expect(table.output()).toMatch(/\+ {2}math {2}1\n.*\n~ {2}math {2}2 {2}\(was 1\)/);
});

test('watch shows a window, a total and a single read, from before the structure exists', async () => {
  const watch = (words: string) =>
    spawnCli(['watch', 'board', ...words.split(' '), '--allow-absent', '-o', 'table'], env);
  const top = watch('column points --by-value --range [2,) --descending --steps [{"limit":1}]');
  const sum = watch('column points --collect {"sum":"/1"}');
  const rank = watch('rank ann points');
  await eventually(() => expect(top.output() && sum.output() && rank.output()).toContain('revision 0'));
  await server.run({ op: 'create', name: 'board', kind: 'Table' });
  await eventually(() => expect(rank.output()).toContain('null'));
  await server.run({ op: 'put', name: 'board', row: 'ann', column: 'points', value: 1e308 });
  await server.run({ op: 'put', name: 'board', row: 'bo', column: 'points', value: 1.5e308 });
  await eventually(() =>
    expect(top.output()).toMatch(/- +ann +1e\+308 +\(at 0\)\n\+ +bo +1.5e\+308 +\(at 0\)/),
  );
  await eventually(() => expect(rank.output()).toMatch(/~ +0 +\(was null\)/));
  expect([await sum.exited, sum.output()]).toEqual([2, expect.stringContaining('the sum overflows')]);
});

describe('files', () => {
  test('import and export take their format from the extension', async () => {
    const imported = await output('import users --kind HashMultimap --key user', {
      input: 'user,value\nann,007\n',
    });
    expect(JSON.parse(imported)).toMatchObject({ items: 1, first: ['ann', '007'] });
    await output('export users users.TSV');
    expect(readFileSync(join(cwd, 'users.TSV'), 'utf8')).toBe('key\tvalue\nann\t007\n');
    expect(await output('import users users.TSV --no-header -o table')).toContain(
      'First item: ["key","value"]',
    );
  });

  test('a list of blocks and addresses means in a file what it means as words or over REST', async () => {
    const ipSet = '--kind RangeSet --domain ip';
    await output(`import listed ${ipSet}`, { input: '::/8\n192.0.2.1\n198.51.100.7\n' });
    await output('create typed RangeSet --domain ip');
    await output('addAll typed ::/8 192.0.2.1');
    await server.request('POST', '/v1/structures/typed/ranges', '198.51.100.7');
    await output(`import as-json ${ipSet}`, { input: '["::/8", "192.0.2.1", "198.51.100.7"]' });
    const contains = (name, value) => server.run({ op: 'contains', name, value });
    for (const name of ['listed', 'typed', 'as-json']) {
      expect([await contains(name, '192.0.2.2'), await server.run({ op: 'size', name })]).toEqual([false, 4]);
      expect(await server.run({ op: 'equals', name, other: 'listed' })).toBe(true);
    }
    const { body } = await server.request('DELETE', '/v1/structures/typed/ranges?range=192.0.2.1');
    expect([body.result, await contains('typed', '192.0.2.1')]).toEqual([true, false]);
  });

  test.each(['csv', 'json'])('a range from IPv6 across IPv4 survives a %s export', async (format) => {
    const [name, other] = [`across-${format}`, `back-${format}`];
    await server.run({ op: 'create', name, kind: 'RangeSet', options: { domain: 'ip' } });
    await server.run({ op: 'addAll', name, ranges: ['::/8', '0.0.0.0/0'] });
    await output(`export ${name} across.${format}`);
    await output(`import ${other} across.${format} --kind RangeSet --domain ip`);
    expect(await server.run({ op: 'equals', name, other })).toBe(true);
  });

  test('an early refusal of a large file names the flag that settles it', async () => {
    const { code, err } = await manymap('import m', { input: 'a;1,5\n'.repeat(2_000_000) });
    expect([code, err]).toEqual([2, expect.stringContaining("--delimiter=';'")]);
  });

  test('a dry run shows the first items, and notes in terms of flags', async () => {
    const input = 'from,to\n2026-04-03,2026-04-06\n';
    const shown = await output('import closed --kind RangeSet --domain instant --dry-run -o table', {
      input,
    });
    expect(shown).toMatch(/would hold 1\. Nothing was stored.*"lte":"2026-04-06".*Note: .*--whole-days/s);
    expect((await server.send({ op: 'size', name: 'closed' })).error.code).toBe('not_found');
  });

  test.each([
    ['packed.xlsx', '504b'],
    ['packed.csv.gz', '1f8b'],
  ])('%s is what its name says, and comes back', async (file, signature) => {
    await server.request('POST', '/v1/structures/packed/import?kind=HashMultimap', Buffer.from('a,=1+1\n'));
    await output(`export packed ${file}`);
    expect(readFileSync(join(cwd, file)).toString('hex', 0, 2)).toBe(signature);
    expect(JSON.parse(await output(`import packed ${file}`))).toMatchObject({
      first: ['a', '=1+1'],
      size: 1,
    });
  });

  test.each([
    ['wrong.xls', '.xls'],
    ['wrong.csv.zip', '.zip'],
    ['wrong.xlsx --format csv', '.xlsx'],
    ['wrong.csv --gzip', '.gz'],
  ])('an export to %s is refused, and leaves no file', async (words, extension) => {
    expect(await manymap(`export big ${words}`)).toMatchObject({
      code: 2,
      err: expect.stringContaining(extension),
    });
    expect(readdirSync(cwd).filter((name) => name.startsWith('wrong'))).toEqual([]);
  });

  test('an export that breaks off leaves the old file', async () => {
    await server.run({ op: 'copy', name: 'big', to: 'half' });
    await server.run({ op: 'put', name: 'half', key: 'z', value: '\ud800' });
    writeFileSync(join(cwd, 'half.csv'), 'old');
    expect((await manymap('export half half.csv')).code).toBe(6);
    expect(readdirSync(cwd).filter((name) => name.startsWith('half'))).toEqual(['half.csv']);
    expect(readFileSync(join(cwd, 'half.csv'), 'utf8')).toBe('old');
  });
});

test.each(['command-line', 'import-export'])('the first example of docs/%s.md runs', async (page) => {
  const { url } = await startTestServer({ memory: true });
  const [, script] = /```sh\n(.*?)```/s.exec(readFileSync(`docs/${page}.md`, 'utf8'));
  const functions = `manymap() { "${process.execPath}" "${cliPath}" "$@"; }; curl() { command curl -fsS "$@"; }`;
  const args = ['-ec', `${functions}\n${script.replaceAll('http://127.0.0.1:7420', url)}`];
  expect(await execute('sh', args, { variables: { MANYMAP_URL: url } })).toMatchObject({ code: 0, err: '' });
});
