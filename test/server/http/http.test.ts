import { beforeEach, describe, expect, test, vi } from 'vitest';
import { Engine } from '../../../src/engine/engine.js';
import { ManymapError } from '../../../src/protocol/errors.js';
import { freePort, openRaw, parseResponse, rawRequest, requestText } from '../../support/raw-http.js';
import {
  callerOf,
  cleanUp,
  eventually,
  type Loose,
  startTestServer,
  type TestServer,
} from '../../support/server.js';
import { openSocket } from '../../support/socket.js';
import { create, expectFigure, failure, fillBig, metric, put, settledCount } from '../support.js';

let server: TestServer;
const post = (body: string, headers = {}) => rawRequest(server.url, 'POST /v1/commands', headers, body);

beforeEach(async () => {
  server = await startTestServer({ limits: { maxQueueBytes: '1mb' } });
  await server.run(create('m', 'ListMultimap'));
});

describe('a body', () => {
  test.each([
    'application/x-www-form-urlencoded',
    'text/plain; charset=latin1',
    'multipart/form-data',
    'nonsense',
    '',
  ])('is JSON when its type is "%s"', async (type) => {
    expect((await post('{"op":"ping"}', { 'Content-Type': type })).body).toEqual({ result: 'pong' });
  });

  test('is never coerced, and keeps __proto__ and lone surrogates', async () => {
    const values =
      '[0,"5",null,false,{"__proto__":{"constructor":{"prototype":1}}},"\\ud800",12345678901234567890]';
    await post(`{"op":"putAll","name":"m","key":"__proto__","values":${values}}`);
    expect((await post('{"op":"get","name":"m","key":"__proto__"}')).text).toContain(values);
  });

  test('may come in chunks that split a character', async () => {
    const { socket, closed } = await openRaw(server.url);
    const chunks = [...Buffer.from(JSON.stringify({ op: 'ping', id: 'é' })).toString('latin1')].map(
      (byte) => `1\r\n${byte}\r\n`,
    );
    const head = requestText('POST /v1/commands', { 'Transfer-Encoding': 'chunked', Connection: 'close' });
    socket.write(`${head}${chunks.join('')}0\r\n\r\n`, 'latin1');
    expect(parseResponse(await closed).body).toEqual({ id: 'é', result: 'pong' });
  });
});

test.each([
  ['cut short', '{"op":', 400, 'invalid_json'],
  ['not UTF-8', '{"op":"put","name":"m","key":"\xff","value":1}', 400, 'invalid_json'],
  ['not an object', '7', 400, 'invalid_argument'],
  ['null', 'null', 400, 'invalid_argument'],
  ['an unknown op', '{"op":"constructor","id":4}', 400, 'unknown_op'],
  ['an overflowing number', '{"op":"put","name":"m","key":1,"value":1e999}', 400, 'invalid_argument'],
  [
    'nested 100,000 deep',
    `{"op":"put","name":"m","key":1,"value":${'['.repeat(1e5)}${']'.repeat(1e5)}}`,
    413,
    'too_large',
  ],
  ['a missing structure', '{"op":"size","name":"gone","id":"a"}', 404, 'not_found'],
])(
  'input that is %s gets one error on both transports, and changes nothing',
  async (_, text, status, code) => {
    const { body, ...response } = await post(text);
    expect([response.status, body.error.code]).toEqual([status, code]);
    const client = await openSocket(server.url);
    client.socket.send(Buffer.from(text, 'latin1'), { binary: false });
    expect(await client.next()).toEqual(body);
    expect(await client.send({ op: 'size', name: 'm' })).toMatchObject({ result: 0 });
  },
);

test('an empty body, an unknown route and bytes that are not HTTP get errors of the usual shape', async () => {
  expect((await post('', { 'Content-Type': 'application/json' })).body).toEqual(
    failure('invalid_json', 'empty'),
  );
  expect((await server.request('GET', '/v2/nothing')).body).toEqual(failure('not_found', 'no route'));
  expect((await server.request('GET', '/v1/ws')).body).toEqual(failure('invalid_argument', 'WebSocket'));
  expect((await rawRequest(server.url, 'NOT HTTP AT ALL')).body).toEqual(
    failure('invalid_argument', 'not valid HTTP'),
  );
});

test.each(['subscribe', 'unsubscribe', 'auth'])('%s is refused over HTTP', async (op) => {
  expect(await server.send({ op })).toEqual(failure('invalid_argument'));
});

test('a request that offers an h2c upgrade is served as a plain one', async () => {
  const offer = {
    Connection: 'Upgrade, HTTP2-Settings, close',
    Upgrade: 'h2c',
    'HTTP2-Settings': 'AAMAAABk',
  };
  expect((await post('{"op":"ping"}', offer)).body).toEqual({ result: 'pong' });
});

describe('an array', () => {
  test('runs in order, and each command fails alone', async () => {
    const { status, body } = await server.request('POST', '/v1/commands', [
      { ...put('m', 'k', 1), id: 'a' },
      put('gone', 'k', 2),
      [],
      { op: 'get', name: 'm', key: 'k' },
    ]);
    expect(status).toBe(200);
    expect(body).toMatchObject([
      { id: 'a', result: true },
      failure('not_found'),
      failure('invalid_argument'),
      { result: [1] },
    ]);
    expect(await server.send([])).toEqual([]);
  });

  test('keeps its order when a waiting lock is overtaken', async () => {
    const { token } = await server.run({ op: 'lock', name: 'm' });
    const replies = await server.send([
      { op: 'lock', name: 'm', waitMs: 30_000 },
      { op: 'ping' },
      { op: 'unlock', name: 'm', lockToken: token },
    ]);
    expect(replies).toMatchObject([
      { result: { token: expect.any(Number) } },
      { result: 'pong' },
      { result: true },
    ]);
  });

  test('of 10,000 writes shares its flushes', async () => {
    const replies = await server.send(Array.from({ length: 10_000 }, (_, at) => put('m', 'k', at)));
    expect(replies.filter((reply: Loose) => reply.result === true)).toHaveLength(10_000);
    expect(await metric(server, 'manymap_flush_duration_seconds_count')).toBeLessThan(1000);
  });

  test.each([20, 1000])(
    'of reads of %i KiB behind a write runs only as fast as its client reads',
    async (size) => {
      const get = await fillBig(server, size);
      const { socket } = await openRaw(server.url);
      const commands = [put('big', 'other', 1), ...Array(9999).fill(get)];
      socket.pause().write(requestText('POST /v1/commands', {}, JSON.stringify(commands)));
      expect((await settledCount(server, 'get')) * size).toBeLessThan(50_000);
    },
  );

  test('whose replies are far past the queue limit arrives whole', async () => {
    const get = await fillBig(server, 300);
    const replies = await server.send(Array.from({ length: 60 }, (_, id) => ({ ...get, id })));
    expect(replies.map(({ id, result }: Loose) => [id, result.length])).toEqual(
      Array.from({ length: 60 }, (_, id) => [id, 300]),
    );
  });
});

describe('pipelined requests', () => {
  test('take effect in order', async () => {
    const { socket, until } = await openRaw(server.url);
    const puts = [1, 2, 3].map((value) => requestText('POST /v1/structures/m/keys/k', {}, String(value)));
    socket.write(puts.join('') + requestText('GET /v1/structures/m/keys/k'));
    expect(await until('"result":[')).toContain('"result":[1,2,3]');
  });

  test('run only as fast as their client reads', async () => {
    await fillBig(server, 1000);
    const { socket } = await openRaw(server.url);
    socket.pause().write(requestText('GET /v1/structures/big/keys/k').repeat(900));
    expect(await settledCount(server, 'get')).toBeLessThan(50);
  });
});

test.each([false, true])(
  'a lock waiter that hangs up leaves the queue (in an array: %s)',
  async (inArray) => {
    await server.run({ op: 'lock', name: 'm' });
    const { socket } = await openRaw(server.url);
    const lock = { op: 'lock', name: 'm', waitMs: 60_000 };
    socket.write(requestText('POST /v1/commands', {}, JSON.stringify(inArray ? [lock] : lock)));
    await expectFigure(server, 'lockWaiters', 1);
    socket.destroy();
    await expectFigure(server, 'lockWaiters', 0);
  },
);

describe('health', () => {
  const statusOf = async (caller: { request: TestServer['request'] }, path: string) =>
    (await caller.request('GET', path)).status;

  test('while the data loads, the server is alive but not ready', async () => {
    const start = Engine.prototype.start;
    let finishLoading = () => {};
    const loaded = new Promise<void>((resolve) => {
      finishLoading = resolve;
    });
    const spy = vi.spyOn(Engine.prototype, 'start').mockImplementation(function (this: Engine) {
      return loaded.then(() => start.call(this));
    });
    cleanUp(() => spy.mockRestore());
    const port = await freePort();
    const starting = startTestServer({ port });
    const early = callerOf(`http://127.0.0.1:${port}`);
    await eventually(async () => expect(await statusOf(early, '/healthz')).toBe(200));
    expect([await statusOf(early, '/readyz'), await statusOf(early, '/metrics')]).toEqual([503, 200]);
    expect(await early.send({ op: 'ping' })).toEqual(failure('unavailable', 'loading'));
    await expect(openSocket(early.url)).rejects.toThrow('503');
    finishLoading();
    expect(await statusOf(await starting, '/readyz')).toBe(200);
  });

  test('while writes are refused, /readyz says why', async () => {
    const spy = vi
      .spyOn(Engine.prototype, 'fault', 'get')
      .mockReturnValue(new ManymapError('out_of_space', 'the disk is full'));
    cleanUp(() => spy.mockRestore());
    expect(await server.request('GET', '/readyz')).toMatchObject({
      status: 503,
      body: failure('unavailable', 'disk is full'),
    });
    expect(await statusOf(server, '/healthz')).toBe(200);
  });
});
