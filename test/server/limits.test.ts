import { once } from 'node:events';
import { expect, test } from 'vitest';
import type { ServerOptions } from '../../src/index.js';
import { memoryShares } from '../../src/server/memory.js';
import { resolveSettings } from '../../src/server/settings.js';
import { openEvents } from '../support/event-stream.js';
import { openRaw, parseResponse, rawRequest, requestText } from '../support/raw-http.js';
import { callerOf, eventually, type Loose, startTestServer } from '../support/server.js';
import { openSocket } from '../support/socket.js';
import { create, expectFigure, failure, fillBig, metric, put, subscribe, tempFile } from './support.js';

async function startWith(limits: ServerOptions['limits'], options: ServerOptions = {}) {
  const server = await startTestServer({ memory: true, limits, ...options });
  await server.run(create('m'));
  return server;
}

const ping = { op: 'ping' };
const paddedPing = (bytes: number) => JSON.stringify(ping).padEnd(bytes);
const waitingLock = { op: 'lock', name: 'm', waitMs: 60_000 };

test.each([
  [{ maxKeyBytes: 10 }, put('m', 'k'.repeat(8), 1), put('m', 'k'.repeat(9), 1)],
  [{ maxValueBytes: 10 }, put('m', 1, 'v'.repeat(8)), put('m', 1, 'v'.repeat(9))],
  [{ maxDepth: 2 }, put('m', 1, [[]]), put('m', 1, [[[]]])],
  [
    { maxReplyBytes: 10 },
    [put('m', 1, 'v'.repeat(6)), { op: 'get', name: 'm', key: 1 }],
    { op: 'entries', name: 'm' },
  ],
  [{ maxCommands: 2 }, [ping, ping], [ping, ping, ping]],
])('%j lets the largest through and refuses one more, on both transports', async (limits, fits, past) => {
  const server = await startWith(limits);
  expect((await server.request('POST', '/v1/commands', fits)).status).toBe(200);
  const refusal = failure('too_large', Object.keys(limits)[0]);
  expect(await server.request('POST', '/v1/commands', past)).toMatchObject({ status: 413, body: refusal });
  const client = await openSocket(server.url);
  client.socket.send(JSON.stringify(past));
  expect(await client.next()).toEqual(refusal);
});

test('maxRequestBytes refuses a body, and closes a socket with 1009', async () => {
  const server = await startWith({ maxRequestBytes: '2mb' });
  const post = (bytes: number) => server.request('POST', '/v1/commands', Buffer.from(paddedPing(bytes)));
  expect((await post(2 << 20)).status).toBe(200);
  expect(await post((2 << 20) + 1)).toMatchObject({
    status: 413,
    body: failure('too_large', 'maxRequestBytes'),
  });
  const client = await openSocket(server.url);
  client.socket.send(paddedPing(2 << 20));
  expect(await client.next()).toEqual({ result: 'pong' });
  client.socket.send(paddedPing((2 << 20) + 1));
  expect((await client.closed).code).toBe(1009);
});

test.each([
  ['before it is sent', requestText('POST /v1/commands', { 'Content-Length': 1e12 })],
  [
    'in chunks',
    `${requestText('POST /v1/commands', { 'Transfer-Encoding': 'chunked' })}800\r\n${paddedPing(0x800)}\r\n`,
  ],
])('a body past the limit is refused %s', async (_, text) => {
  const { socket, until } = await openRaw((await startWith({ maxRequestBytes: 1000 })).url);
  socket.write(text);
  expect(parseResponse(await until('}}')).body).toEqual(failure('too_large', 'maxRequestBytes'));
});

test('a client that sends all of a refused body before it reads still gets the answer', async () => {
  const { socket, closed } = await openRaw((await startWith({ maxRequestBytes: 1000 })).url);
  const text = requestText('POST /v1/commands', { Connection: 'close' }, paddedPing(20 << 20));
  expect(await new Promise((resolve) => socket.pause().write(text, resolve))).toBeFalsy();
  socket.resume();
  expect(parseResponse(await closed).status).toBe(413);
});

test('a URL too long for any key is refused', async () => {
  const server = await startWith({ maxKeyBytes: 100 });
  const { body } = await rawRequest(server.url, `GET /v1/structures/m/keys/${'k'.repeat(20_000)}`);
  expect(body).toEqual(failure('too_large', 'maxKeyBytes'));
});

test('maxConnections refuses one more but for health checks, until one closes', async () => {
  const { url } = await startTestServer({ memory: true, limits: { maxConnections: 2 } });
  const [first] = [await openSocket(url), await openSocket(url)];
  expect((await rawRequest(url, 'GET /v1/structures')).body).toEqual(failure('overloaded', 'maxConnections'));
  await expect(openSocket(url)).rejects.toThrow('429');
  expect((await rawRequest(url, 'GET /healthz')).status).toBe(200);
  expect(await (await openRaw(url)).closed).toBe('');
  first.socket.close();
  await eventually(async () => expect((await rawRequest(url, 'GET /v1/structures')).status).toBe(200));
});

test('maxInFlight slows a sender, and refuses only a waiting lock', async () => {
  const server = await startWith({ maxInFlight: 2 }, { memory: false, fsync: 'never' });
  const client = await openSocket(server.url);
  const replies = await Promise.all(Array.from({ length: 100 }, (_, at) => client.send(put('m', 1, at))));
  expect(replies.map(({ result }) => result)).toEqual(Array(100).fill(true));
  expect(await metric(server, 'manymap_flush_duration_seconds_count')).toBeGreaterThanOrEqual(50);

  const { token } = await server.run({ op: 'lock', name: 'm' });
  client.socket.send(JSON.stringify([waitingLock, waitingLock]));
  expect(await client.send(waitingLock)).toMatchObject(failure('overloaded', 'maxInFlight'));
  expect(await client.send({ op: 'unlock', name: 'm', lockToken: token })).toMatchObject({ result: true });
});

test('maxPipelinedRequests refuses those that would wait past it', async () => {
  const server = await startWith({ maxPipelinedRequests: 2 });
  const { socket, until } = await openRaw(server.url);
  socket.write(requestText('GET /v1/structures').repeat(4));
  expect((await until('maxPipelinedRequests')).match(/(?<=HTTP\/1.1 )\d+/g)).toEqual([
    '200',
    '200',
    '200',
    '429',
  ]);
});

test.each(['maxSocketSubscriptions', 'maxSubscriptions'])(
  '%s refuses one more until one ends',
  async (limit) => {
    const client = await openSocket((await startWith({ [limit]: 2 })).url);
    await Promise.all([client.send(subscribe(1, 'm')), client.send(subscribe(2, 'm'))]);
    expect(await client.send(subscribe(3, 'm'))).toMatchObject(failure('overloaded', limit));
    await client.send({ op: 'unsubscribe', sub: 1 });
    expect(await client.send(subscribe(3, 'm'))).toMatchObject({ result: true });
  },
);

test('the limits on structures, cursors, lock waiters and memory reach the engine', async () => {
  const server = await startWith(
    { maxStructures: 1, maxCursors: 1, maxLockWaiters: 1 },
    { maxMemory: '2mb' },
  );
  expect((await server.send(create('second'))).error.message).toContain('maxStructures');

  await server.run({ op: 'putAll', name: 'm', key: 1, values: [1, 2] });
  const page = { op: 'values', name: 'm', limit: 1 };
  const [{ cursor }] = await server.send([page, { ...page, op: 'entries' }]);
  expect((await server.request('POST', '/v1/commands', { ...page, cursor })).status).toBe(410);

  const values = Array.from({ length: 8 }, (_, at) => String(at).padEnd(500_000));
  expect((await server.request('PUT', '/v1/structures/m/keys/k', values)).status).toBe(507);

  const client = await openSocket(server.url);
  client.socket.send(JSON.stringify([waitingLock, waitingLock]));
  expect(await client.send(waitingLock)).toMatchObject(failure('overloaded', 'maxLockWaiters'));
});

test("the memory cap defaults to half of the container's memory, or else the machine's", () => {
  expect(
    [512, 0, 2 ** 64].map((container) => memoryShares(resolveSettings({}), container, 4096).dataBytes),
  ).toEqual([256, 2048, 2048]);
});

test('maxBufferedBytes cuts the connections that hold most, coming or going, and no others', async () => {
  const server = await startWith({ maxBufferedBytes: '3mb' });
  const get = await fillBig(server, 1000);
  const [idle, sending, stalled] = await Promise.all([1, 2, 3].map(() => openSocket(server.url)));
  for (let count = 0; count < 10; count++) await idle.send({ ...ping, padding: ' '.repeat(500_000) });
  sending.socket.send(paddedPing(4 << 20), { fin: false });
  await stalled.send(subscribe(1, 'm'));
  stalled.socket.pause();
  stalled.socket.send(JSON.stringify(Array(100).fill(get)));
  const upload = await openRaw(server.url);
  upload.socket.write(requestText('POST /v1/commands', { 'Content-Length': 5 << 20 }, paddedPing(4 << 20)));
  expect([await upload.closed, (await sending.closed).code]).toEqual(['', 1006]);
  await expectFigure(server, 'subscriptions', 0);
  expect(await idle.send(ping)).toMatchObject({ result: 'pong' });
});

test("a token's rate counts every command, on every transport, and is its own", async () => {
  const tokensFile = tempFile([
    { token: 'slow', role: 'write' },
    { token: 'free', role: 'write', rate: 0 },
  ]);
  const { url } = await startWith({ maxTokenRate: 2 }, { token: 'admin', tokensFile });
  const slow = callerOf(url, 'slow');
  const client = await openSocket(url, { token: 'slow' });
  expect(await slow.run({ op: 'batch', commands: Array(500).fill({ op: 'size', name: 'm' }) })).toHaveLength(
    500,
  );
  const refusal = failure('overloaded', 'maxTokenRate');
  const { status, headers, body } = await slow.request('GET', '/v1/structures');
  expect([status, headers.get('retry-after'), body]).toEqual([429, '1', refusal]);
  expect(await slow.send([ping])).toEqual([refusal]);
  expect(await client.send(ping)).toMatchObject(refusal);
  expect(await callerOf(url, 'free').send(Array(100).fill(ping))).toEqual(
    Array(100).fill({ result: 'pong' }),
  );
});

test('each put of a pipeline counts toward the rate', async () => {
  const server = await startWith({ maxTokenRate: 2 });
  await server.run({ op: 'pipeline', commands: [{ op: 'put', name: 'm', each: Array(500).fill([1, 1]) }] });
  expect(await server.send(ping)).toEqual(failure('overloaded', 'maxTokenRate'));
});

test('a rate that is used up comes back', async () => {
  const server = await startWith({ maxTokenRate: 20 });
  const replies: Loose[] = await server.send(Array(2000).fill(ping));
  expect([replies[0], replies.findLast(({ error }) => error)]).toEqual([
    { result: 'pong' },
    failure('overloaded'),
  ]);
  await eventually(() => server.run(ping));
});

test('a socket must authenticate in time, and send little until it has', async () => {
  const server = await startWith({ authTimeoutMs: 1500, maxAuthFrameBytes: 100 }, { token: 't' });
  const prompt = await openSocket(server.url);
  prompt.socket.send('{"op":"auth","token":"t"}');
  prompt.socket.send(paddedPing(101));
  const late = await openSocket(server.url);
  late.socket.send(paddedPing(101));
  expect(await late.next()).toEqual(failure('unauthorized', 'maxAuthFrameBytes'));
  expect(await late.closed).toEqual({ code: 1008, reason: expect.stringContaining('authTimeoutMs') });
  await prompt.send(ping);
  expect(prompt.messages).toEqual([{ result: true }, { result: 'pong' }]);
});

test('requestTimeoutMs ends requests that never finish, but not a wait for a lock', async () => {
  const server = await startWith({ requestTimeoutMs: 700 });
  const { token } = await server.run({ op: 'lock', name: 'm' });
  const waiting = server.run(waitingLock);
  await expectFigure(server, 'lockWaiters', 1);
  const silent = await openRaw(server.url);
  const starts = [
    'GET /healthz HTTP/1.1\r\nHo',
    `${requestText('POST /v1/commands', { 'Content-Length': 9 })}{`,
  ];
  const answers = starts.map(async (start) => {
    const { socket, closed } = await openRaw(server.url);
    socket.write(start);
    return parseResponse(await closed).body;
  });
  expect(await Promise.all(answers)).toEqual(starts.map(() => failure('too_large', 'requestTimeoutMs')));
  await silent.closed;
  await server.run({ op: 'unlock', name: 'm', lockToken: token });
  expect(await waiting).toHaveProperty('token');
});

test('requestTimeoutMs ends a response that nobody reads', async () => {
  const server = await startWith({ requestTimeoutMs: 1000, maxQueueBytes: '64mb' });
  const get = await fillBig(server, 500);
  await server.run({ op: 'lock', name: 'm' });
  const { socket } = await openRaw(server.url);
  socket
    .pause()
    .write(requestText('POST /v1/commands', {}, JSON.stringify([...Array(40).fill(get), waitingLock])));
  await eventually(async () => expect(await metric(server, 'manymap_commands_total{op="lock"}')).toBe(2));
  await expectFigure(server, 'lockWaiters', 0);
});

test('heartbeats drop a socket that does not answer, and keep one that does', async () => {
  const server = await startWith({ heartbeatMs: 400 });
  const [alive, dead] = [await openSocket(server.url), await openSocket(server.url, { autoPong: false })];
  const stream = await openEvents(`${server.url}/v1/structures/m/keys?watch=true`);
  await dead.send(subscribe(1, 'm'));
  expect((await dead.closed).code).toBe(1006);
  await expectFigure(server, 'subscriptions', 1);
  await once(alive.socket, 'ping');
  expect(await alive.send(ping)).toMatchObject({ result: 'pong' });
  await eventually(() => expect(stream.comments()).toBeGreaterThan(0));
});

test('heartbeats drop a socket or stream whose reader takes nothing of its backlog', async () => {
  const server = await startWith({ heartbeatMs: 300 });
  await fillBig(server, 12_000);
  const client = await openSocket(server.url);
  client.socket.pause();
  client.socket.send(JSON.stringify([subscribe(1, 'big'), subscribe(2, 'big')]));
  client.socket.send(JSON.stringify(Array(10).fill({ op: 'get', name: 'big', key: 'k' })));
  const stream = await openEvents(`${server.url}/v1/structures/big/entries?watch=true`);
  stream.response.pause();
  await expectFigure(server, 'subscriptions', 0);
  expect([await metric(server, 'manymap_websockets'), await metric(server, 'manymap_event_streams')]).toEqual(
    [0, 0],
  );
});
