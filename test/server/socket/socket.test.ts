import { beforeEach, expect, test } from 'vitest';
import { rawRequest } from '../../support/raw-http.js';
import { eventually, startTestServer, type TestServer } from '../../support/server.js';
import { openSocket, type TestSocket } from '../../support/socket.js';
import { create, expectFigure, failure, fillBig, metric, put, settledCount } from '../support.js';

let server: TestServer;
let client: TestSocket;
const sendFrame = (frame: unknown) => client.socket.send(JSON.stringify(frame));
const received = (count: number) => eventually(() => expect(client.messages.length).toBe(count));

beforeEach(async () => {
  server = await startTestServer({ limits: { maxQueueBytes: '1mb' } });
  await server.run(create('m', 'ListMultimap'));
  client = await openSocket(server.url);
});

test('a lone reply is one message, and the replies of one turn share a frame', async () => {
  await client.send({ op: 'ping', id: 1 });
  sendFrame([{ op: 'ping', id: 2 }, { op: 'ping' }]);
  await received(2);
  expect(client.frames[0]).toEqual({ id: 1, result: 'pong' });
  expect(client.frames.slice(1).flat()).toEqual([{ id: 2, result: 'pong' }, { result: 'pong' }]);
  sendFrame(Array(5000).fill({ op: 'ping' }));
  await received(5002);
  expect(client.frames.length).toBeLessThan(500);
});

test.each(['0', '-1.5', '"é\\""', '""', '18446744073709551615'])('a reply repeats the id %s', async (id) => {
  const frame = new Promise((resolve) => client.socket.once('message', resolve));
  client.socket.send(`{"op":"ping","id":${id}}`);
  expect(String(await frame)).toBe(`{"id":${id},"result":"pong"}`);
});

test('commands take effect in the order sent, across frames', async () => {
  for (let frame = 0; frame < 50; frame++) {
    sendFrame(Array.from({ length: 100 }, (_, at) => put('m', 'k', frame * 100 + at)));
  }
  const { result } = await client.send({ op: 'get', name: 'm', key: 'k' });
  expect(result).toEqual(Array.from({ length: 5000 }, (_, at) => at));
  expect(await metric(server, 'manymap_flush_duration_seconds_count')).toBeLessThan(500);
});

test('a waiting lock steps aside', async () => {
  const { result: lease } = await client.send({ op: 'lock', name: 'm' });
  const waiting = client.send({ op: 'lock', name: 'm', waitMs: 30_000 });
  expect(await client.send({ op: 'unlock', name: 'm', lockToken: lease.token })).toMatchObject({
    result: true,
  });
  expect((await waiting).result.token).toBeGreaterThan(lease.token);
});

test('a lock waiter that is cut off leaves the queue', async () => {
  await server.run({ op: 'lock', name: 'm' });
  sendFrame({ op: 'lock', name: 'm', waitMs: 60_000 });
  await expectFigure(server, 'lockWaiters', 1);
  client.socket.terminate();
  await expectFigure(server, 'lockWaiters', 0);
});

test('binary and empty frames get errors, and the socket stays open', async () => {
  client.socket.send(Buffer.from('{"op":"ping"}'));
  client.socket.send('');
  expect(await client.next()).toEqual(failure('invalid_json', 'text frame'));
  expect(await client.next()).toEqual(failure('invalid_json'));
  expect(await client.send({ op: 'ping' })).toMatchObject({ result: 'pong' });
});

test('commands sent just before a close all run', async () => {
  for (let frame = 0; frame < 3; frame++) sendFrame(Array(10_000).fill(put('m', 'k', frame)));
  client.socket.close();
  await eventually(async () => expect(await server.run({ op: 'size', name: 'm' })).toBe(30_000));
});

test.each(['close', 'terminate'] as const)(
  'reads that are still in line after %s are not run',
  async (leave) => {
    const get = await fillBig(server, 1000);
    client.socket.pause();
    sendFrame(Array(1000).fill(get));
    if (leave === 'close') client.socket.close();
    await settledCount(server, 'get');
    client.socket.terminate();
    await eventually(async () => expect(await metric(server, 'manymap_websockets')).toBe(0));
    expect(await settledCount(server, 'get')).toBeLessThan(100);
  },
);

test('a broken frame closes only its own socket', async () => {
  const other = await openSocket(server.url);
  client.socket.send('{}', { mask: false });
  expect((await client.closed).code).toBe(1002);
  expect(await other.send({ op: 'ping' })).toMatchObject({ result: 'pong' });
});

test('an upgrade of another path is answered as a plain request', async () => {
  const upgrade = { Connection: 'Upgrade', Upgrade: 'websocket' };
  expect((await rawRequest(server.url, 'GET /v1/wss', upgrade)).body).toEqual(failure('not_found'));
  expect((await rawRequest(server.url, 'GET /v1/ws', upgrade)).status).toBe(400);
});

test.each([20, 1000])('reads of %i KiB behind a write run only as fast as the client reads', async (size) => {
  const get = await fillBig(server, size);
  client.socket.pause();
  sendFrame([put('big', 'other', 1), ...Array(9999).fill(get)]);
  expect((await settledCount(server, 'get')) * size).toBeLessThan(50_000);
});

test('a client that sends without reading is not read either, and loses nothing', async () => {
  const get = await fillBig(server, 200);
  client.socket.pause();
  sendFrame(Array(150).fill(get));
  const padded = `{"op":"ping"}${' '.repeat(1 << 20)}`;
  for (let count = 0; count < 60; count++) client.socket.send(padded);
  expect(await settledCount(server, 'get')).toBeLessThan(150);
  expect(client.socket.bufferedAmount).toBeGreaterThan(10 << 20);
  client.socket.resume();
  await received(210);
  expect(Math.max(...client.frames.map((frame) => JSON.stringify(frame).length))).toBeLessThan(300_000);
});
