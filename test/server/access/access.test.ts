import { once } from 'node:events';
import { get } from 'node:https';
import { beforeEach, describe, expect, test } from 'vitest';
import { isLoopback } from '../../../src/server/access/loopback.js';
import { openEvents } from '../../support/event-stream.js';
import { rawRequest } from '../../support/raw-http.js';
import { callerOf, type Loose, startTestServer, type TestServer } from '../../support/server.js';
import { openSocket } from '../../support/socket.js';
import { create, expectFigure, failure, makeCertificate, put, subscribe, tempFile } from '../support.js';

const reader = { token: 'reader-secret', role: 'read', names: ['app:*'] };
const writer = { token: 'writer-secret', role: 'write', names: ['app:*'] };

describe('with tokens', () => {
  let admin: TestServer;
  let tokensFile: string;
  const as = (token?: string) => callerOf(admin.url, token);

  beforeEach(async () => {
    tokensFile = tempFile([reader, writer]);
    admin = await startTestServer({ token: 'admin-secret', tokensFile, fsync: 'never' });
    await admin.send([create('app:m'), create('hidden'), put('hidden', 1, 'x'), put('hidden', 2, 'y')]);
  });

  test('every route but the two for health needs one', async () => {
    const paths = [
      '/v1/structures',
      '/v1/structures/app:m/keys?watch=true',
      '/metrics',
      '/openapi.json',
      '/v1/none',
    ];
    for (const caller of [as(), as('admin-secre'), as('admin-secret2')]) {
      for (const path of paths) {
        const { status, headers, body } = await caller.request('GET', `${path}`);
        expect([status, headers.get('www-authenticate'), body]).toEqual([
          401,
          'Bearer',
          failure('unauthorized'),
        ]);
      }
      expect(await caller.send({ op: 'ping' })).toEqual(failure('unauthorized'));
      for (const path of ['/healthz', '/readyz'])
        expect((await caller.request('GET', path)).status).toBe(200);
    }
    expect((await as(reader.token).request('GET', '/metrics')).status).toBe(200);
  });

  test('only the Bearer scheme carries one, and never the URL', async () => {
    const statusOf = async (path: string, authorization: string) =>
      (await as().request('GET', path, undefined, { authorization })).status;
    expect(await statusOf('/v1/structures', 'bearer  admin-secret')).toBe(200);
    expect(await statusOf('/v1/structures', 'Basic admin-secret')).toBe(401);
    expect(await statusOf('/v1/structures?token=admin-secret&access_token=admin-secret', '')).toBe(401);
  });

  test('a socket takes one from its header or from auth', async () => {
    await expect(openSocket(admin.url, { token: 'wrong' })).rejects.toThrow('401');
    expect(await (await openSocket(admin.url, reader)).send({ op: 'ping' })).toMatchObject({
      result: 'pong',
    });
    const client = await openSocket(admin.url);
    for (const command of [
      { op: 'ping' },
      subscribe(1, 'app:m'),
      { op: 'unsubscribe', sub: 1 },
      { op: 'auth', token: 'no' },
    ]) {
      expect(await client.send(command)).toMatchObject(failure('unauthorized'));
    }
    expect(await client.send({ op: 'auth', token: 7 })).toMatchObject(failure('invalid_argument', 'token'));
    client.socket.send(
      JSON.stringify([
        { op: 'auth', token: reader.token },
        { op: 'size', name: 'app:m' },
      ]),
    );
    expect([await client.next(), await client.next()]).toMatchObject([{ result: true }, { result: 0 }]);
    expect(await client.send({ op: 'auth', token: 'admin-secret' })).toMatchObject(
      failure('invalid_argument'),
    );
    expect(await client.send(put('app:m', 1, 1))).toMatchObject(failure('forbidden'));
  });

  const view = { op: 'entries' };
  const into = (name: string) => ({ into: { name, kind: 'HashMultimap' } });

  test('every name that a command touches is checked, on both transports', async () => {
    const commandsOn = (name: string) => [
      { op: 'size', name },
      { op: 'putAll', name: 'app:m', from: name },
      { op: 'copy', name, to: 'app:copy', replace: true },
      { op: 'copy', name: 'app:m', to: `${name}.copy` },
      { op: 'equals', name: 'app:m', other: name },
      { op: 'query', name: 'app:m', view, collect: into(`${name}.into`) },
      { op: 'query', name: 'app:m', view, steps: [{ append: { name, view } }] },
      { op: 'query', name: 'app:m', view, steps: [{ product: { name, view } }] },
      { op: 'batch', commands: [put('app:m', 1, 1), { op: 'putAll', name: 'app:m', from: name }] },

      { op: 'lock', name, leaseMs: 1 },
    ];
    const client = await openSocket(admin.url, writer);
    for (const command of [...commandsOn('hidden'), ...commandsOn('absent'), subscribe(1, 'hidden')]) {
      expect(await client.send(command), JSON.stringify(command)).toMatchObject(failure('forbidden'));
    }
    for (const command of commandsOn('hidden'))
      expect(await as(writer.token).send(command)).toEqual(failure('forbidden'));
    expect((await as(writer.token).request('GET', '/v1/structures/hidden/keys?watch=true')).status).toBe(403);
    expect(await admin.run({ op: 'list' })).toMatchObject([
      { name: 'app:m', size: 0 },
      { name: 'hidden', size: 2 },
    ]);
    await admin.run(create('app:other'));
    for (const command of commandsOn('app:other')) await as(writer.token).run(command);
  });

  test('each role may do only its own', async () => {
    const writes = [
      put('app:m', 1, 1),
      create('app:new'),
      { op: 'batch', commands: [put('app:m', 1, 2)] },

      { op: 'query', name: 'app:m', view, collect: into('app:into') },
      { op: 'lock', name: 'app:new' },
      { op: 'drop', name: 'app:m' },
    ];
    expect(await as(reader.token).send(writes)).toEqual(writes.map(() => failure('forbidden', 'write')));
    expect(await as(reader.token).run({ op: 'batch', commands: [{ op: 'size', name: 'app:m' }] })).toEqual([
      0,
    ]);
    for (const command of writes) await as(writer.token).run(command);
    expect(await as(writer.token).send({ op: 'snapshot' })).toEqual(failure('forbidden', 'admin'));
    expect(await admin.run({ op: 'snapshot' })).toBe(true);
  });

  test('each command of a pipeline is checked alone', async () => {
    const pipeline = {
      op: 'pipeline',
      commands: [put('app:m', 1, 1), { op: 'size', name: 'hidden' }, { op: 'size', name: 'app:m' }],
    };
    expect(await as(reader.token).run(pipeline)).toMatchObject([
      failure('forbidden'),
      failure('forbidden'),
      { result: 0 },
    ]);
    expect(await as(writer.token).run(pipeline)).toMatchObject([
      { result: true },
      failure('forbidden'),
      { result: 1 },
    ]);
    const keyed = {
      op: 'pipeline',
      idempotencyKey: 'k',
      commands: [{ op: 'removeAll', name: 'hidden', key: 1 }],
    };
    expect(await admin.run(keyed)).toMatchObject([{ result: ['x'] }]);
    expect(JSON.stringify(await as(writer.token).send(keyed))).toMatch(/^(?!.*"x").*forbidden/);
  });

  test("list, cursors and idempotency keys reveal nothing of another token's names", async () => {
    const limited = as(writer.token);
    expect((await limited.run({ op: 'list' })).map(({ name }: Loose) => name)).toEqual(['app:m']);
    const listed = await admin.send({ op: 'list', limit: 1 });
    expect(JSON.stringify(await limited.send({ op: 'list', limit: 1, cursor: listed.cursor }))).not.toContain(
      'hidden',
    );

    const { cursor } = await admin.send({ op: 'values', name: 'hidden', limit: 1 });
    expect(await limited.send({ op: 'values', name: 'hidden', limit: 1, cursor })).toEqual(
      failure('forbidden'),
    );
    expect(await limited.send({ op: 'values', name: 'app:m', limit: 1, cursor })).toHaveProperty('error');

    const removal = { op: 'removeAll', name: 'hidden', key: 1, idempotencyKey: 'k' };
    expect(await admin.run(removal)).toEqual(['x']);
    expect(await limited.send(removal)).toEqual(failure('forbidden'));
    expect(await limited.run({ ...removal, name: 'app:m' })).toEqual([]);
  });

  test('a reload cuts off exactly those whose rights changed', async () => {
    const [kept, changed] = [await openSocket(admin.url, reader), await openSocket(admin.url, writer)];
    await changed.send(subscribe(1, 'app:m'));
    const stream = await openEvents(`${admin.url}/v1/structures/app:m/keys?watch=true`, {
      authorization: `Bearer ${writer.token}`,
    });
    await admin.run({ op: 'lock', name: 'app:m' });
    const waiting = as(writer.token).send({ op: 'lock', name: 'app:m', waitMs: 60_000 });
    await expectFigure(admin, 'lockWaiters', 1);

    tempFile([reader, { ...writer, names: ['other:*'] }], tokensFile);
    admin.reload();
    expect((await changed.closed).code).toBe(1008);
    await stream.closed;
    expect(await waiting).toEqual(failure('unauthorized', 'revoked'));
    await expectFigure(admin, 'subscriptions', 0);
    await expectFigure(admin, 'lockWaiters', 0);
    expect(await as(writer.token).send({ op: 'size', name: 'app:m' })).toEqual(failure('forbidden'));
    expect(await kept.send({ op: 'ping' })).toMatchObject({ result: 'pong' });
  });

  test('a server whose tokens are all removed lets nobody in', async () => {
    const file = tempFile([reader]);
    const server = await startTestServer({ memory: true, tokensFile: file });
    tempFile([], file);
    server.reload();
    for (const token of [undefined, reader.token]) {
      expect(await callerOf(server.url, token).send({ op: 'ping' })).toEqual(failure('unauthorized'));
    }
  });

  test.each([
    ['[{"token":"top-secret",', 'not valid JSON'],
    [{ 'top-secret': 'read' }, 'must be an array'],
    [[{ token: 'top-secret', role: 'top-secret' }], '[0].role must be one of'],
    [[{ token: 'top-secret', role: 'read', 'top-secret': 1 }], 'no other fields'],
    [[{ token: 'top-secret ', role: 'read' }], '[0].token must be printable'],
    [[{ token: 'top-secret', role: 'read', names: ['a b'] }], '[0].names[0] must be a name'],
    [
      [
        { token: 'top-secret', role: 'read' },
        { token: 'top-secret', role: 'admin' },
      ],
      '[1].token repeats',
    ],
  ])('a bad tokens file changes nothing, and its error holds no token: %#', async (content, text) => {
    tempFile(content, tokensFile);
    expect(() => admin.reload()).toThrow(text);
    expect(() => admin.reload()).toThrow(/^(?!.*top-secret)/);
    expect(await as(reader.token).run({ op: 'ping' })).toBe('pong');
  });
});

describe('browsers', () => {
  const ping = (server: TestServer, headers: Record<string, string>) =>
    rawRequest(server.url, 'POST /v1/commands', headers, '{"op":"ping"}');

  test.each(['http://evil.test', 'null', 'http://localhost:1', 'http://localhost.evil.test'])(
    'the Origin %s is forbidden',
    async (origin) => {
      const server = await startTestServer({ memory: true, allowOrigin: 'https://app.test' });
      const { body, head } = await ping(server, { Origin: origin });
      expect(body).toEqual(failure('forbidden', '--allow-origin'));
      expect(head).not.toContain('access-control');
      await expect(openSocket(server.url, { origin })).rejects.toThrow('403');
    },
  );

  test("the server's own origin is allowed", async () => {
    const server = await startTestServer({ memory: true });
    expect((await ping(server, { Origin: server.url, Host: new URL(server.url).host })).status).toBe(200);
    expect(await (await openSocket(server.url, { origin: server.url })).send({ op: 'ping' })).toHaveProperty(
      'result',
    );
  });

  test('a listed origin gets CORS headers on preflights, errors and streams', async () => {
    const server = await startTestServer({ memory: true, token: 't', allowOrigin: ['https://App.test/'] });
    const origin = 'https://app.test';
    const allowed = `access-control-allow-origin: ${origin}`;
    for (const path of ['/v1/commands', '/v1/structures/m/keys/k']) {
      const preflight = await rawRequest(server.url, `OPTIONS ${path}`, {
        Origin: origin,
        'Access-Control-Request-Method': 'PUT',
      });
      expect(preflight.status).toBe(204);
      for (const text of [allowed, 'authorization', 'if-match', 'put'])
        expect(preflight.head).toContain(text);
    }
    expect(await ping(server, { Origin: origin })).toMatchObject({
      status: 401,
      head: expect.stringContaining(allowed),
    });
    await server.run(create('m'));
    const { response } = await openEvents(`${server.url}/v1/structures/m/keys?watch=true`, {
      origin,
      authorization: 'Bearer t',
    });
    expect(response.headers).toMatchObject({ 'access-control-allow-origin': origin, vary: 'Origin' });
  });

  test('a foreign Host is forbidden only while there is no token', async () => {
    const open = await startTestServer({ memory: true });
    const rebound = { Host: 'evil.test:7420', Origin: 'http://evil.test:7420' };
    expect((await ping(open, rebound)).body).toEqual(failure('forbidden', 'Host'));
    await expect(openSocket(open.url, { headers: rebound })).rejects.toThrow('403');
    const closed = await startTestServer({ memory: true, token: 't' });
    expect((await ping(closed, { Host: 'db.example', Authorization: 'Bearer t' })).status).toBe(200);
  });

  test('loopback names are told from their lookalikes', () => {
    const own = [
      'localhost',
      'LOCALHOST:80',
      'a.localhost',
      '127.0.0.1:7420',
      '127.8.9.1',
      '[::1]:1',
      '::1',
      '::ffff:127.0.0.1',
    ];
    const foreign = [
      '',
      '0.0.0.0',
      '::',
      '127.0.0.1.evil.test',
      'localhost.evil.test',
      'xlocalhost',
      '::1:5',
      '1127.0.0.1',
    ];
    expect([...own, ...foreign].filter(isLoopback)).toEqual(own);
  });
});

describe('TLS', () => {
  async function statusOver(url: string, ca: Buffer) {
    const [response] = await once(get(`${url}/readyz`, { ca, agent: false }), 'response');
    return response.resume().statusCode;
  }

  test('serves HTTPS and wss, and a reload brings in a renewed certificate', async () => {
    const { folder, files, ca } = makeCertificate();
    const server = await startTestServer({ memory: true, ...files });
    expect(server.url).toMatch(/^https:/);
    expect(await statusOver(server.url, ca)).toBe(200);
    const client = await openSocket(server.url, { ca });
    await expect(fetch(server.url.replace('https', 'http'))).rejects.toThrow();

    const renewed = makeCertificate(folder);
    server.reload();
    expect(await statusOver(server.url, renewed.ca)).toBe(200);
    await expect(statusOver(server.url, ca)).rejects.toThrow('certificate');
    expect(await client.send({ op: 'ping' })).toMatchObject({ result: 'pong' });
  });

  test("a key that is not the certificate's stops the start", async () => {
    const files = { ...makeCertificate().files, tlsKey: makeCertificate().files.tlsKey };
    await expect(startTestServer({ memory: true, ...files })).rejects.toThrow(
      'not a PEM certificate and its key',
    );
  });
});
