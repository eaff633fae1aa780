import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { Agent, get, request } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { callerOf, eventually, startTestServer, tempFolder } from '../../support/server.js';

const server = await startTestServer({ memory: true });
const upload = (name, query, file, headers = {}, to = server) =>
  to.request('POST', `/v1/structures/${name}/import?${query}`, Buffer.from(file), headers);
const download = (name, query = '') => server.request('GET', `/v1/structures/${name}/export?${query}`);
const lines = (count, width = 1) =>
  Array.from({ length: count }, (_, at) => `k${at},${'v'.repeat(width)}\n`).join('');

describe('import', () => {
  test('creates the structure, and says what it detected', async () => {
    const { body, headers } = await upload(
      'made',
      'kind=ListMultimap&indexValues=true',
      'Key;Value\na;00123\n',
    );
    expect(body.result).toMatchObject({
      items: 1,
      size: 1,
      first: ['a', '00123'],
      detected: { format: 'csv', delimiter: ';', header: true },
    });
    expect(headers.get('etag')).toMatch(`"${body.revision}-`);
    expect(await server.run({ op: 'describe', name: 'made' })).toMatchObject({
      options: { indexValues: true },
    });
  });

  test('is all or nothing, and names the bad line', async () => {
    await upload('whole', 'kind=HashMultimap', 'old,1\n');
    const before = await server.send({ op: 'entries', name: 'whole' });
    const { status, body } = await upload('whole', 'replace=true', `${lines(20_000)}bad\n`);
    expect([status, body.error.message]).toEqual([400, expect.stringMatching(/^line 20001: /)]);
    expect(await server.send({ op: 'entries', name: 'whole' })).toEqual(before);
  });

  test('names the line of an item that the structure refuses, and creates nothing', async () => {
    const { body } = await upload('never', 'kind=RangeSet&domain=integer', 'from,to\n1,2\n\n9,3\n');
    expect(body.error.message).toMatch(/^line 4: /);
    expect((await download('never')).status).toBe(404);
  });

  test('takes merge, replace and the guard headers', async () => {
    const file = 'ann,math,1\nann,math,2\n';
    const first = await upload('sums', 'kind=Table&merge=sum&types=value:number', file, {
      'idempotency-key': 'k',
    });
    const again = await upload('sums', 'kind=Table&merge=sum&types=value:number', file, {
      'idempotency-key': 'k',
    });
    expect(again.body).toEqual(first.body);
    expect(await server.run({ op: 'cellSet', name: 'sums' })).toEqual([['ann', 'math', 3]]);
    expect((await upload('sums', '', file, { 'if-match': '"99"' })).status).toBe(412);
    await upload('sums', 'replace=true', 'bob,art,x\n');
    expect(await server.run({ op: 'cellSet', name: 'sums' })).toEqual([['bob', 'art', 'x']]);
  });

  test.each([
    ['application/x-www-form-urlencoded', 'a,b\n', ['a', 'b']],
    ['application/json', '["a",1]\n["b",2]\n', ['a', 1]],
    [
      'application/x-ndjson',
      '[[1,2],[3,4]]',
      [
        [1, 2],
        [3, 4],
      ],
    ],
    ['text/csv; charset=windows-1251', Buffer.from('[1],\xc4\xe0', 'latin1'), ['[1]', 'Да']],
  ])('reads a body sent as %s', async (type, file, first) => {
    const { body } = await upload('typed', 'kind=ListMultimap', file, { 'content-type': type });
    expect(body.result.first).toEqual(first);
  });

  test.each([
    ['absent', '', 'a,b', 404, 'give kind='],
    ['refused', 'kind=Table&headr=true', 'a,b', 400, 'no field "headr"'],
    ['refused', 'kind=Table&format=xml', 'a,b', 400, 'format'],
    ['refused', 'kind=Table&header=yes', 'a,b', 400, 'header'],
    ['refused', 'domain=ip', 'a,b', 400, 'need kind='],
    ['refused', 'kind=Table&replace=true', '', 400, 'the file is empty'],
    ['bad%20name', 'kind=Table', 'a,b,c', 400, 'name'],
  ])('refuses %s?%s', async (name, query, file, status, message) => {
    expect(await upload(name, query, file)).toMatchObject({
      status,
      body: { error: { message: expect.stringContaining(message) } },
    });
  });

  test('answers an early error while the client is still sending', async () => {
    const sending = request(`${server.url}/v1/structures/early/import?kind=HashMultimap`, { method: 'POST' });
    sending.write(`a,b\nbad\n${lines(20_000)}`);
    const [response] = await once(sending, 'response');
    expect(await text(response)).toContain('line 2: ');
    sending.destroy();
  });

  test('leaves its connection usable after an early error in a gzip file', async () => {
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    const statuses = [];
    for (const file of [gzipSync(`a,b\nbad\n${lines(200_000)}`, { level: 0 }), 'a,b']) {
      const url = `${server.url}/v1/structures/reused/import?kind=HashMultimap`;
      const [response] = await once(request(url, { method: 'POST', agent }).end(file), 'response');
      statuses.push(response.resume().statusCode);
    }
    agent.destroy();
    expect(statuses).toEqual([400, 200]);
  });

  test('keeps nothing of an upload that breaks off, and frees the structure', async () => {
    await upload('cut', 'kind=HashMultimap', 'old,1\n');
    const sending = request(`${server.url}/v1/structures/cut/import`, { method: 'POST' }).on(
      'error',
      () => {},
    );
    await new Promise((sent) => sending.write(lines(200_000), sent));
    sending.destroy();
    await server.run({ op: 'put', name: 'cut', key: 'new', value: 1 });
    expect(await server.run({ op: 'keySet', name: 'cut' })).toEqual(['old', 'new']);
  });

  test('refuses a file past the limit', async () => {
    const small = await startTestServer({ memory: true, limits: { maxImportBytes: 100 } });
    const { status, text } = await upload('big', 'kind=HashMultimap', lines(100), {}, small);
    expect([status, text]).toEqual([413, expect.stringContaining('maxImportBytes')]);
  });
});

describe('a dry run', () => {
  test('answers what the import would, and leaves no trace', async () => {
    const headers = { 'idempotency-key': 'dry' };
    const { body } = await upload('dry', 'kind=HashMultimap&dryRun=true', lines(30_000), headers);
    expect(body).toMatchObject({
      result: { items: 30_000, size: 30_000, detected: { format: 'csv' } },
      revision: 0,
    });
    expect(body.result.preview).toEqual(Array.from({ length: 10 }, (_, at) => [`k${at}`, 'v']));
    expect((await download('dry')).status).toBe(404);
    const { revision } = (await upload('dry', 'kind=HashMultimap', 'a,b\n', headers)).body;
    expect((await upload('dry', 'replace=true&dryRun=true', 'c,d\ne,f\n')).body).toMatchObject({
      result: { size: 2 },
      revision,
    });
    expect(await server.send({ op: 'entries', name: 'dry' })).toEqual({ result: [['a', 'b']], revision });
  });

  test('fails where the import would', async () => {
    const { body } = await upload('never', 'kind=RangeSet&dryRun=true', '1,2\n9,3\n');
    expect(body.error.message).toMatch(/^line 2: /);
  });
});

test.each([
  ['kind=Table', 'a,x,1\nb,x,2\na,x,3\n', /line 3, at row "a" and column "x".*merge=/],
  ['kind=Table', `${lines(5000).replaceAll('\n', ',1\n')}k4999,v,2`, /5001 gave only 5000/],
  ['kind=Table&merge=replace', 'a,x,1\na,x,3\n', /^$/],
  ['kind=Table', '[["1",1,"a"],[1,"1","b"],["a","bc",1],["ab","c",1]]', /^$/],
  ['kind=Table&keyEquivalence=caseInsensitive', 'a,x,1\nA,x,3\n', /2 gave only 1.*merge=/],
  ['kind=RangeMap&domain=ip', '10.0.0.0/8,a\n::1,b\n10.1.0.0/16,c\n', /line 3 .*line 1.*merge=/],
  ['kind=RangeMap&domain=integer', '6,9,a\n1,5,b\n10,10,c\n', /^$/],
])('items that overwrite one another are noted: %# %s', async (query, file, noted) => {
  const { body } = await upload('repeats', `${query}&dryRun=true`, file);
  expect(body.result?.detected.notes.join() ?? body.error.message).toMatch(noted);
});

describe('export', () => {
  test.each(['format=csv', 'format=xlsx', 'format=json', 'format=jsonl&gzip=true'])(
    'brings back a range map with %s',
    async (query) => {
      const file = '[{"lt":1},{"a":1}]\n[{"gte":1,"lte":5},[2]]\n';
      const isJson = query.includes('format=json');
      await upload('bands', 'kind=RangeMap&replace=true', file);
      const response = await fetch(`${server.url}/v1/structures/bands/export?${query}`);
      const back = await upload(
        'bands',
        `replace=true${isJson ? '' : '&types=json'}`,
        await response.arrayBuffer(),
      );
      expect(back.status).toBe(200);
      expect((await download('bands')).text).toBe(file);
      expect((await download('bands', 'format=csv')).text).toMatch(/^from,to,bounds,value\n/);
    },
  );

  test.each([
    ['LinkedListMultimap', '["b",18446744073709551615]\n[null,{"__proto__":"\\ud800"}]\n["b",[1.5,"1"]]\n'],
    ['TreeTable', '[1,"c",true]\n["1",{"a":1},"x"]\n'],
    ['RangeSet', '{"lt":-1}\n{"gt":1,"lte":9007199254740993}\n'],
    ['RangeMap', '[{"lt":-1},"a"]\n[{"gte":-1,"lte":2},{"b":[1]}]\n'],
  ])('gives back the JSON Lines of a %s exactly', async (kind, file) => {
    await upload(kind, `kind=${kind}`, file);
    expect((await download(kind)).text).toBe(file);
  });

  test('writes a table long or wide, with formulas as text', async () => {
    await upload('grid', 'kind=Table', '["ann","a",-5]\n["bob","=b","@x"]\n');
    const long = await download('grid', 'format=csv');
    expect(long.text).toBe("row,column,value\nann,a,-5\nbob,'=b,'@x\n");
    expect(long.headers.get('content-type')).toBe('text/csv; charset=utf-8');
    expect((await download('grid', 'format=tsv&layout=wide')).text).toBe(
      "row\ta\t'=b\nann\t-5\t\nbob\t\t'@x\n",
    );
    expect((await download('grid', 'format=json&layout=wide')).status).toBe(400);
  });

  test('shows one revision to a slow reader while the structure changes', async () => {
    const file = lines(30_000, 500);
    await upload('moving', 'kind=HashMultimap', file);
    const [response] = await once(get(`${server.url}/v1/structures/moving/export?format=csv`), 'response');
    await server.run({ op: 'clear', name: 'moving' });
    expect((await text(response)) === `key,value\n${file}`).toBe(true);
  });

  test('waits for its reader, and is visibly cut if the reader stays away', async () => {
    const brief = await startTestServer({ memory: true, limits: { cursorIdleMs: 1000 } });
    await upload('stalled', 'kind=HashMultimap', lines(30_000, 1000), {}, brief);
    const [response] = await once(get(`${brief.url}/v1/structures/stalled/export`), 'response');
    await eventually(async () => expect((await brief.run({ op: 'info' })).cursors).toBe(0));
    await expect(text(response)).rejects.toThrow('aborted');
  });

  test('is an ordinary error if it fails early, and is cut if it fails late', async () => {
    await upload('half', 'kind=HashMultimap', '["k","\\ud800"]');
    expect((await download('half', 'format=csv')).status).toBe(400);
    await upload('half', 'replace=true', lines(30_000));
    await upload('half', '', '["z","\\ud800"]');
    await expect(download('half', 'format=csv')).rejects.toThrow('terminated');
  });
});

test('both routes hold a token to its role and names', async () => {
  const tokensFile = join(tempFolder(), 'tokens.json');
  const [reader, writer] = ['reader-0123456789abcdef', 'writer-0123456789abcdef'];
  writeFileSync(
    tokensFile,
    JSON.stringify([
      { token: reader, role: 'read', names: ['a*'] },
      { token: writer, role: 'write', names: ['*'] },
    ]),
  );
  const { url } = await startTestServer({ memory: true, tokensFile });
  const statuses = [];
  for (const [token, name] of [
    [writer, 'a'],
    [writer, 'b'],
    [reader, 'a'],
    [reader, 'b'],
    [undefined, 'a'],
  ]) {
    const caller = callerOf(url, token);
    const imported = await upload(name, 'kind=HashMultimap', 'k,v', {}, caller);
    statuses.push([imported.status, (await caller.request('GET', `/v1/structures/${name}/export`)).status]);
  }
  expect(statuses).toEqual([
    [200, 200],
    [200, 200],
    [403, 200],
    [403, 403],
    [401, 401],
  ]);
});

test('both routes are in OpenAPI', async () => {
  const { paths } = (await server.request('GET', '/openapi.json')).body;
  expect(paths['/v1/structures/{name}/import'].post.parameters.map(({ name }) => name)).toContain('header');
  expect(paths['/v1/structures/{name}/export'].get.responses[200].content).toHaveProperty(['text/csv']);
});
