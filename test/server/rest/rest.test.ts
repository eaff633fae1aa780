import { beforeEach, describe, expect, test } from 'vitest';
import { restRoutes } from '../../../src/server/rest/table.js';
import { openEvents } from '../../support/event-stream.js';
import { rawRequest } from '../../support/raw-http.js';
import { startTestServer, type TestServer } from '../../support/server.js';
import { create, failure, put } from '../support.js';

let server: TestServer;
const rest = (method: string, path: string, body?: unknown, headers?: Record<string, string>) =>
  server.request(method, `/v1/structures${path}`, body, headers);
const resultOf = async (...request: Parameters<typeof rest>) => {
  const { body } = await rest(...request);
  return body.error ?? body.result;
};
const json = (value: unknown) => encodeURIComponent(JSON.stringify(value));

beforeEach(async () => {
  server = await startTestServer({ memory: true });
  await server.send([create('m'), create('t', 'TreeTable'), create('r', 'RangeSet')]);
});

test('every route of the table runs its command', async () => {
  const steps: [request: string, body: unknown, result: unknown][] = [
    ['PUT /x', { kind: 'Table', options: { indexValues: true } }, true],
    ['GET /x', undefined, expect.objectContaining({ name: 'x', kind: 'Table', size: 0 })],
    ['DELETE /x', undefined, true],
    ['GET ?prefix=m', undefined, [expect.objectContaining({ name: 'm' })]],
    ['POST /m/keys/a', { b: 1 }, true],
    ['PUT /m/keys/a', [1, null], [{ b: 1 }]],
    ['POST /m/entries', [[2, 3]], true],
    ['GET /m/keys', undefined, ['a', 2]],
    ['GET /m/keys/a', undefined, [1, null]],
    ['DELETE /m/keys/a', undefined, [1, null]],
    ['GET /m/entries', undefined, [[2, 3]]],
    ['PUT /t/rows/a/columns/x', 1, null],
    [
      'POST /t/cells',
      [
        ['a', 'y', 2],
        ['b', 'x', 3],
        ['c', 'z', 4],
        ['d', 'y', 5],
      ],
      true,
    ],
    ['GET /t/rows', undefined, ['a', 'b', 'c', 'd']],
    ['GET /t/columns', undefined, ['x', 'y', 'z']],
    ['GET /t/rows/b', undefined, [['x', 3]]],
    ['GET /t/columns/z', undefined, [['c', 4]]],
    ['GET /t/rows/a/columns/y', undefined, 2],
    ['DELETE /t/rows/a/columns/y', undefined, 2],
    ['DELETE /t/rows/b', undefined, [['x', 3]]],
    ['DELETE /t/columns/x', undefined, [['a', 1]]],
    ['GET /t/cells?descending=true&limit=1', undefined, [['d', 'y', 5]]],
    ['POST /r/ranges', { gte: 1, lt: 9 }, true],
    ['DELETE /r/ranges', { gte: 5 }, true],
    ['GET /r/ranges', undefined, [{ gte: 1, lt: 5 }]],
    ['GET /r/ranges/2.5', undefined, { gte: 1, lt: 5 }],
    ['PUT /t/rows/d', { y: 6, ['__proto__']: 7 }, [['y', 5]]],
    ['GET /m/keys/2/values/3?keys=json', undefined, true],
    ['DELETE /m/keys/2/values/3?keys=json', undefined, true],
    ['POST /p/ranges', { range: { gte: 1, lt: 9 }, value: 'a' }, true],
    ['POST /p/entries?merge=keep', [[{ gte: 0, lt: 2 }, 'b']], true],
    ['DELETE /p/ranges', { gte: 5 }, true],
    ['GET /p/keys/0.5', undefined, 'b'],
    ['GET /p/entries?range={"gt":2}', undefined, [[{ gt: 2, lt: 5 }, 'a']]],
  ];
  await server.run(create('p', 'RangeMap'));
  expect(steps).toHaveLength(restRoutes.length);
  for (const [request, body, result] of steps) {
    const [method, path] = request.split(' ');
    expect(await resultOf(method, path, body), request).toEqual(result);
  }
});

test('a key that looks like a number is a string to a multimap, and follows the domain of a range map', async () => {
  await server.send([put('m', '7', 'text'), put('m', 7, 'number')]);
  expect(await resultOf('GET', '/m/keys/7')).toEqual(['text']);
  for (const [domain, point] of [
    ['string', '7'],
    ['integer', 7],
  ]) {
    await server.run(create(String(domain), 'RangeMap', { domain }));
    await rest('POST', `/${domain}/ranges`, { range: { gte: point, lte: point }, value: domain });
    expect(await resultOf('GET', `/${domain}/keys/7`)).toBe(domain);
    expect(await resultOf('GET', `/${domain}/keys/8`)).toBe(null);
    const events = await openEvents(`${server.url}/v1/structures/${domain}/keys/7?watch=true`);
    expect((await events.next()).data.items).toEqual([domain]);
    expect((await rest('GET', `/${domain}/keys/7?ifRevision=99`)).body).toEqual(failure('revision_mismatch'));
  }
  expect((await rest('GET', '/integer/keys/7.5')).body).toEqual(failure('invalid_argument'));
  expect((await rest('POST', '/integer/ranges', { gte: 1 })).body).toEqual(failure('wrong_kind'));
  expect((await rest('POST', '/integer/ranges', { value: 1 })).body.error.message).toContain('range');
});

test('the value in a path is typed as the key is', async () => {
  await server.send([put('m', 'k', '7'), put('m', 'k', 7)]);
  const absent = { 'if-none-match': '*' };
  expect((await rest('DELETE', '/m/keys/k/values/7', undefined, absent)).status).toBe(412);
  expect(await resultOf('DELETE', '/m/keys/k/values/7')).toBe(true);
  expect(await resultOf('DELETE', '/m/keys/k/values/7', undefined, absent)).toBe(false);
  expect(await resultOf('GET', '/m/keys/k/values/7')).toBe(false);
  expect(await resultOf('GET', '/m/keys/%22k%22/values/7?keys=json')).toBe(true);
});

test('create answers 201 only when the structure is new', async () => {
  const statusOf = async (kind: string) => (await rest('PUT', '/new', { kind })).status;
  expect([await statusOf('Table'), await statusOf('Table'), await statusOf('RangeSet')]).toEqual([
    201, 200, 409,
  ]);
});

test('a route fails exactly as its command does', async () => {
  const pairs: [string, object, number][] = [
    ['/gone/keys/a', { op: 'get', name: 'gone', key: 'a' }, 404],
    ['/m/rows/a', { op: 'row', name: 'm', row: 'a' }, 400],
    ['/m/keys?limit=0', { op: 'keySet', name: 'm', limit: 0 }, 400],
    ['/m/keys?limit=many', { op: 'keySet', name: 'm', limit: 'many' }, 400],
    ['/m/keys?colour=1', { op: 'keySet', name: 'm', colour: 1 }, 400],
    ['/m/keys?__proto__=1', JSON.parse('{"op":"keySet","name":"m","__proto__":1}'), 400],
    ['/m/keys?ifRevision=99', { op: 'keySet', name: 'm', ifRevision: 99 }, 412],
  ];
  for (const [path, command, status] of pairs) {
    expect(await rest('GET', path), path).toMatchObject({ status, body: await server.send(command) });
  }
});

describe('keys in a path', () => {
  test.each([
    'a/b',
    '%41',
    'é😀',
    'a b+c',
    '?#;',
    '7',
    '__proto__',
    'columns',
    '\n\0',
    'x'.repeat(101),
    'é'.repeat(32_000),
  ])('are strings, decoded once: %#', async (key) => {
    const part = encodeURIComponent(key);
    await rest('PUT', `/t/rows/${part}/columns/${part}`, 1);
    expect(await server.run({ op: 'cellSet', name: 't' })).toEqual([[key, key, 1]]);
  });

  test.each([[''], ['.'], ['..'], [7], [null], [{ a: [1] }]])('are JSON with keys=json: %j', async (key) => {
    await rest('POST', `/m/keys/${json(key)}?keys=json`, 1);
    expect(await server.run({ op: 'keySet', name: 'm' })).toEqual([key]);
  });

  test('keep 64-bit integers exact', async () => {
    await rest('POST', '/m/keys/18446744073709551615?keys=json', Buffer.from('9007199254740993'));
    expect((await rest('GET', '/m/entries')).text).toContain('[[18446744073709551615,9007199254740993]]');
  });

  test('a name may have all of its 128 characters', async () => {
    expect((await rest('PUT', `/${'n'.repeat(128)}`, { kind: 'Table' })).status).toBe(201);
  });
});

test.each([
  ['GET /', 'invalid_argument', 'name in the path is empty'],
  ['DELETE /m/keys/', 'invalid_argument', 'key in the path is empty'],
  ['GET /t/rows//columns/x', 'invalid_argument', 'row in the path is empty'],
  ['GET /m/keys/%zz', 'invalid_argument', '%25'],
  ['GET /m/keys/%ff', 'invalid_argument', 'UTF-8'],
  ['GET ?prefix=%ff', 'invalid_argument', 'UTF-8'],
  ['GET /m/keys/a?keys=json', 'invalid_json', 'keys=json'],
  ['GET /m/keys/a?keys=yes', 'invalid_argument', 'json or string'],
  ['GET /m/keys?limit=1&limit=2', 'invalid_argument', 'twice'],
  ['GET /m/keys?op=clear', 'invalid_argument', 'twice'],
  ['GET /m/keys?name=t', 'invalid_argument', 'twice'],
  ['GET /m?watch=true', 'invalid_argument', 'cannot be watched'],
  ['DELETE /m/keys/a?watch=true', 'invalid_argument', 'cannot be watched'],
  ['POST /m/keys/a', 'invalid_json', 'body is empty'],
  ['DELETE /r/ranges', 'invalid_argument', 'range'],
  ['GET /m/things', 'not_found', 'no route'],
  ['GET /m/keys/a/b', 'not_found', 'no route'],
])('%s is %s', async (request, code, text) => {
  const { body } = await rawRequest(server.url, request.replace(' ', ' /v1/structures'));
  expect(body).toEqual(failure(code, text));
});

test('a body cannot change the command, or be dropped unnoticed', async () => {
  await server.run(put('m', 'a', 1));
  expect((await rest('PUT', '/x', { kind: 'Table', name: 'y' })).body).toEqual(
    failure('invalid_argument', 'twice'),
  );
  expect((await rest('PUT', '/x', ['Table'])).body).toEqual(failure('invalid_argument', 'object'));
  expect((await rest('DELETE', '/m/keys/a', 2)).body).toEqual(failure('invalid_argument', 'takes no body'));
  expect(await resultOf('DELETE', '/m/keys/a?quiet=true', {})).toBe(1);
});

test.each([
  ['PATCH', '/v1/structures/m', 'GET, HEAD, PUT, DELETE'],
  ['POST', '/v1/structures', 'GET, HEAD'],
  ['GET', '/v1/commands', 'POST'],
  ['POST', '/healthz', 'GET, HEAD'],
])('%s %s is wrong_method, and says what is allowed', async (method, path, allowed) => {
  const { status, headers, body } = await server.request(method, path);
  expect([status, headers.get('allow'), body]).toEqual([405, allowed, failure('wrong_method')]);
});

test('string fields are bare in the query string, and the others are JSON', async () => {
  await server.run(create('12'));
  expect(await resultOf('GET', '?prefix=1')).toMatchObject([{ name: '12' }]);
  await rest('PUT', '/t/rows/a/columns/x', 1);
  await rest('PUT', '/t/rows/x/columns/a?merge=sum&transposed=true', 2);
  await rest('PUT', '/t/rows/b/columns/x', 5);
  expect(await resultOf('GET', `/t/cells?range=${json({ lt: 'b' })}`)).toEqual([['a', 'x', 3]]);
  const { cursor } = (await rest('GET', '/t/rows?limit=1')).body;
  expect(await resultOf('GET', `/t/rows?limit=1&cursor=${encodeURIComponent(cursor)}`)).toEqual(['b']);
});

test.each([
  ['integer', { gte: 1, lte: 20 }, '10'],
  ['string', { gte: '1', lt: '2' }, '10'],
  ['ip', { gte: '10.0.0.0', lte: '10.0.0.9' }, '10.0.0.1'],
  ['instant', { gte: '2026-01-01T00:00:00.000Z' }, '2026-02-01T01:00:00+01:00'],
])('a point in a path is read by the %s domain', async (domain, range, point) => {
  await server.run(create('d', 'RangeSet', { domain }));
  await rest('POST', '/d/ranges', range);
  expect(await resultOf('GET', `/d/ranges/${point}`)).toEqual(range);
  expect(await resultOf('DELETE', `/d/ranges?range=${domain === 'ip' ? '10.0.0.0/8' : json(range)}`)).toBe(
    true,
  );
  expect(await resultOf('GET', `/d/ranges/${point}`)).toBeNull();
});

describe('headers', () => {
  test("If-Match takes a read's ETag, weak or not", async () => {
    const etag = (await rest('GET', '/m/keys')).headers.get('etag') as string;
    const written = await rest('POST', '/m/keys/a', 1, { 'if-match': etag });
    expect(written.headers.get('etag')).toMatch(`"${written.body.revision}-`);
    expect((await rest('POST', '/m/keys/a', 2, { 'if-match': etag })).status).toBe(412);
    expect((await rest('POST', '/m/keys/a', 3, { 'if-match': `W/"${written.body.revision}"` })).status).toBe(
      200,
    );
    expect((await rest('POST', '/m/keys/a', 4, { 'if-match': '*' })).status).toBe(200);
    expect((await rest('POST', '/m/keys/a', 5, { 'if-match': 'a' })).body).toEqual(
      failure('invalid_argument', 'If-Match'),
    );
    expect((await rest('POST', '/m/keys/a?ifRevision=1', 6, { 'if-match': '"2"' })).body).toEqual(
      failure('invalid_argument', 'differ'),
    );
    expect(await resultOf('GET', '/m/keys/a')).toEqual([1, 3, 4]);
  });

  test('Manymap-Lock-Token lets a write through its lock', async () => {
    const { token } = await server.run({ op: 'lock', name: 'm' });
    const statusWith = async (given: unknown) =>
      (await rest('POST', '/m/keys/a', 1, { 'manymap-lock-token': String(given) })).status;
    expect((await rest('POST', '/m/keys/a', 1)).status).toBe(423);
    expect([await statusWith(token + 1), await statusWith('x'), await statusWith(token)]).toEqual([
      409, 400, 200,
    ]);
  });

  test('Idempotency-Key repeats the first reply, on /v1/commands too, and means nothing to a read', async () => {
    const headers = { 'idempotency-key': 'once' };
    const first = await rest('POST', '/m/keys/a', 1, headers);
    expect(first.body.result).toBe(true);
    expect((await rest('POST', '/m/keys/a', 1, headers)).body).toEqual(first.body);
    expect((await server.request('POST', '/v1/commands', put('m', 'a', 1), headers)).body).toEqual(
      first.body,
    );
    expect((await rest('POST', '/m/keys/a', 2, headers)).status).toBe(409);
    expect((await server.request('POST', '/v1/commands', [put('m', 'a', 3)], headers)).body).toEqual(
      failure('invalid_argument', 'array'),
    );
    expect(await resultOf('GET', '/m/keys/a', undefined, headers)).toEqual([1]);
  });

  test('HEAD gives the ETag without the body', async () => {
    const { status, head, text } = await rawRequest(server.url, 'HEAD /v1/structures/m/keys');
    expect([status, text]).toEqual([200, '']);
    expect(head).toContain('etag: "');
  });
});
