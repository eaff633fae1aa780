import { once } from 'node:events';
import websocket from '@fastify/websocket';
import Fastify, { type FastifyInstance } from 'fastify';
import { describe, expect, test, vi } from 'vitest';
import { WebSocket } from 'ws';
import { Engine } from '../../src/engine/engine.js';
import { manymapPlugin, type PluginOptions } from '../../src/index.js';
import { openEvents } from '../support/event-stream.js';
import { rawRequest } from '../support/raw-http.js';
import { callerOf, cleanUp, eventually, startTestServer, tempFolder } from '../support/server.js';
import { openSocket } from '../support/socket.js';
import { create, failure, put, subscribe } from './support.js';

function newApp(options = {}) {
  const app = Fastify(options);
  cleanUp(() => app.close());
  app.get('/', () => 'home');
  app.get('/healthz', () => 'fine');
  app.post('/echo', (request) => ({ got: request.body }));
  return app;
}

async function mount(options: PluginOptions & { prefix?: string }, app: FastifyInstance = newApp()) {
  await app.register(manymapPlugin, options);
  const host = callerOf(await app.listen({ port: 0, host: '127.0.0.1' }));
  return { app, host, db: callerOf(host.url + (options.prefix ?? ''), options.token) };
}

describe.each(['/db', undefined])('mounted under %s', (prefix) => {
  test('it serves commands, REST with long keys, sockets and events', async () => {
    const { db } = await mount({ prefix, memory: true, token: 't' });
    await db.run(create('m'));
    const key = 'k'.repeat(500);
    const client = await openSocket(db.url, { token: 't' });
    await client.send(subscribe(1, 'm'));
    const stream = await openEvents(`${db.url}/v1/structures/m/keys/${key}?watch=true`, {
      authorization: 'Bearer t',
    });
    await stream.next();
    await db.request('POST', `/v1/structures/m/keys/${key}`, 1);
    expect((await client.next(({ changes }) => changes)).changes).toMatchObject([{ item: [key, 1] }]);
    expect((await stream.next()).data.changes).toMatchObject([{ item: 1 }]);
    expect((await db.request('GET', '/v1/commands')).body).toEqual(failure('wrong_method'));
    await expect(openSocket(db.url, { token: 'wrong' })).rejects.toThrow('401');
  });

  test("the application's routes, parsers, errors and h2c callers are as they were", async () => {
    const { host } = await mount({ prefix, memory: true, token: 't' });
    const type = { 'content-type': 'application/json' };
    expect((await host.request('GET', '/', undefined, { origin: 'http://other.test' })).text).toBe('home');
    expect((await host.request('GET', '/healthz')).text).toBe('fine');
    expect((await host.request('POST', '/echo', { a: 1 }, type)).body).toEqual({ got: { a: 1 } });
    expect((await host.request('POST', '/echo', Buffer.from('{'), type)).body).toMatchObject({
      statusCode: 400,
    });
    expect((await host.request('GET', '/missing')).body).toMatchObject({ statusCode: 404 });
    const h2c = {
      ...type,
      Connection: 'Upgrade, HTTP2-Settings',
      Upgrade: 'h2c',
      'HTTP2-Settings': 'AAMAAABk',
    };
    expect((await rawRequest(host.url, 'POST /echo', h2c, '[1]')).body).toEqual({ got: [1] });
  });
});

test('under a prefix it has its own health, metrics and OpenAPI', async () => {
  const { db } = await mount({ prefix: '/db', memory: true });
  expect((await db.request('GET', '/readyz')).body).toEqual({ result: true });
  expect((await db.request('GET', '/metrics')).text).toContain('manymap_structures 0');
  const { servers, paths } = (await db.request('GET', '/openapi.json')).body;
  expect([servers, '/healthz' in paths]).toEqual([[{ url: '.' }], true]);
});

test.each(['before', 'after'])(
  "the application's own WebSockets work when registered %s it",
  async (when) => {
    const app = newApp();
    const addOwn = async () => {
      await app.register(websocket);
      app.get('/chat', { websocket: true }, (socket) => socket.send('hello'));
    };
    if (when === 'before') await addOwn();
    await app.register(manymapPlugin, { prefix: '/db', memory: true, limits: { maxRequestBytes: 100 } });
    if (when === 'after') await addOwn();
    const url = await app.listen({ port: 0, host: '127.0.0.1' });
    const chat = new WebSocket(`${url.replace('http', 'ws')}/chat`);
    expect(String((await once(chat, 'message'))[0])).toBe('hello');
    chat.close();
    const client = await openSocket(`${url}/db`);
    expect(await client.send({ op: 'ping' })).toMatchObject({ result: 'pong' });
    client.socket.send(' '.repeat(101));
    expect((await client.closed).code).toBe(1009);
  },
);

test("an application's own request.principal is never taken for a token", async () => {
  const app = newApp().decorateRequest('principal', 'theirs');
  const { db } = await mount({ prefix: '/db', memory: true, token: 't' }, app);
  expect(await (await openSocket(db.url)).send({ op: 'ping' })).toMatchObject(failure('unauthorized'));
  expect(await db.run({ op: 'ping' })).toBe('pong');
});

test('two mounts keep apart', async () => {
  const app = newApp();
  await app.register(manymapPlugin, { prefix: '/one', memory: true });
  const { host, db } = await mount({ prefix: '/two', memory: true }, app);
  await db.run(create('m'));
  const sizeIn = async (prefix: string) =>
    (await openSocket(host.url + prefix)).send({ op: 'size', name: 'm' });
  expect([await sizeIn('/one'), await sizeIn('/two')]).toMatchObject([failure('not_found'), { result: 0 }]);
});

test("the application's hooks guard it and add to its answers", async () => {
  const app = newApp();
  app.addHook('onRequest', async (request, reply) => {
    reply.header('x-app', 'yes');
    if (request.headers.cookie !== 'in') throw Object.assign(new Error('log in first'), { statusCode: 401 });
  });
  const { db } = await mount({ prefix: '/db', memory: true, noAuth: true }, app);
  expect(await db.send({ op: 'ping' })).toEqual(failure('unauthorized', 'log in first'));
  await expect(openSocket(db.url)).rejects.toThrow('401');
  const { headers, status } = await db.request('GET', '/v1/structures', undefined, { cookie: 'in' });
  expect([status, headers.get('x-app')]).toEqual([200, 'yes']);
});

test('with no token it serves only this machine, unless noAuth is set', async () => {
  const statusFrom = async (remoteAddress: string, noAuth: boolean) => {
    const app = newApp().register(manymapPlugin, { memory: true, noAuth });
    return (await app.inject({ url: '/v1/structures', remoteAddress })).statusCode;
  };
  expect(await statusFrom('127.0.0.1', false)).toBe(200);
  expect(await statusFrom('192.0.2.1', false)).toBe(403);
  expect(await statusFrom('192.0.2.1', true)).toBe(200);
});

test('closing the application drains it and lets go of the data', async () => {
  const dataDir = tempFolder();
  const { app, db } = await mount({ prefix: '/db', dataDir });
  await db.send([create('m'), put('m', 1, 2)]);
  const client = await openSocket(db.url);
  const stream = await openEvents(`${db.url}/v1/structures/m/keys?watch=true`);
  await app.close();
  expect((await client.closed).code).toBe(1001);
  await stream.closed;
  expect(await (await startTestServer({ dataDir })).run({ op: 'entries', name: 'm' })).toEqual([[1, 2]]);
});

test('data that loads for longer than the plugin timeout does not fail the application', async () => {
  const start = Engine.prototype.start;
  const app = newApp({ pluginTimeout: 2000 });
  const spy = vi.spyOn(Engine.prototype, 'start').mockImplementation(async function (this: Engine) {
    await once(app.server, 'loaded');
    return start.call(this);
  });
  cleanUp(() => spy.mockRestore());
  const { db } = await mount({ prefix: '/db', memory: true }, app);
  expect(await db.send({ op: 'ping' })).toEqual(failure('unavailable'));
  app.server.emit('loaded');
  await eventually(() => db.run({ op: 'ping' }));
});

test('a bad option is named', async () => {
  await expect(mount({ port: 1 } as PluginOptions)).rejects.toThrow('port belongs to the application');
  await expect(mount({ datadir: 'x' } as PluginOptions)).rejects.toThrow('there is no setting datadir');
  await expect(mount({ limits: { maxDepth: 0 } })).rejects.toThrow(
    'maxDepth must be a whole number from 1 to 512',
  );
});
