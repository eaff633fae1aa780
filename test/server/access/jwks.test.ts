import { once } from 'node:events';
import { createServer, get, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { expect, test } from 'vitest';
import { callerOf, cleanUp, eventually, startTestServer } from '../../support/server.js';
import { openSocket } from '../../support/socket.js';
import { create, failure, put, tempFile } from '../support.js';
import { secret } from './users.js';

const claims = { iss: 'https://login.test', aud: 'db', sub: 'ann' };

async function makeKey(kid: string | undefined, alg = 'ES256') {
  const { publicKey, privateKey } = await generateKeyPair(alg);
  const sign = (more: object = {}, header: object = {}) =>
    new SignJWT({ ...claims, ...more })
      .setProtectedHeader({ alg, kid, ...header })
      .setExpirationTime('1h')
      .sign(privateKey);
  return { jwk: { ...(await exportJWK(publicKey)), kid }, sign };
}

/** A login service on this machine, and a server that trusts it. */
async function start(keys: { jwk: object }[], options = {}) {
  const login = { keys, fetches: 0, fault: undefined as ((response: ServerResponse) => void) | undefined };
  const site = createServer((_, response) => {
    login.fetches++;
    if (login.fault) login.fault(response);
    else response.end(JSON.stringify({ keys: login.keys.map(({ jwk }) => jwk) }));
  });
  await once(site.listen(0, '127.0.0.1'), 'listening');
  cleanUp(() => site.close().closeAllConnections());
  const server = await startTestServer({
    memory: true,
    token: 'admin-secret',
    jwksUrl: `http://127.0.0.1:${(site.address() as AddressInfo).port}/keys`,
    jwtIssuer: claims.iss,
    jwtAudience: claims.aud,
    jwtGrantsFile: tempFile([{ role: 'edit', keys: ['{sub}'] }]),
    ...options,
  });
  const ping = (token: string) => callerOf(server.url, token).send({ op: 'ping' });
  return { login, server, ping };
}

const pong = { result: 'pong' };

test('each algorithm is taken, and the keys are fetched once', async () => {
  const keys = await Promise.all(['RS256', 'ES256', 'EdDSA'].map((alg) => makeKey(alg, alg)));
  const { login, ping } = await start([{ jwk: { kty: 'EC', crv: 'P-256', kid: 'ES256' } }, ...keys]);
  const tokens = await Promise.all(keys.flatMap(({ sign }) => [sign(), sign({}, { kid: undefined })]));
  expect(await Promise.all(tokens.map(ping))).toEqual(tokens.map(() => pong));
  expect(login.fetches).toBe(1);
});

test("a login service's token has the grants of the file, and none of its own", async () => {
  const key = await makeKey('a');
  const { server } = await start([key], { jwtSecretFile: tempFile(secret) });
  await server.run(create('m'));
  const ann = callerOf(server.url, await key.sign({ manymap: [{ role: 'admin' }] }));
  expect(await ann.send([put('m', 'ann', 1), put('m', 'bob', 1), { op: 'drop', name: 'm' }])).toMatchObject([
    { result: true },
    failure('forbidden'),
    failure('forbidden'),
  ]);
});

test('a token for someone else, or signed in another way, is unauthorized', async () => {
  const [key, stranger, longer] = [await makeKey('a'), await makeKey('a'), await makeKey('b', 'ES384')];
  const { ping } = await start([key, longer]);
  const withPublicKeyAsSecret = new SignJWT(claims)
    .setProtectedHeader({ alg: 'HS256', kid: 'a' })
    .setExpirationTime('1h')
    .sign(Buffer.from(JSON.stringify(key.jwk)));
  for (const token of [
    key.sign({ iss: 'https://other.test' }),
    key.sign({ aud: 'other' }),
    key.sign({ aud: undefined }),
    stranger.sign(),
    stranger.sign({}, { jwk: stranger.jwk }),
    longer.sign(),
    withPublicKeyAsSecret,
  ])
    expect(await ping(await token)).toEqual(failure('unauthorized'));
});

test('a new key is taken at once, and the tokens of one that was withdrawn end', async () => {
  const [first, second, third] = [await makeKey('1'), await makeKey('2'), await makeKey('3')];
  const { login, server, ping } = await start([first]);
  const old = await first.sign();
  const socket = await openSocket(server.url, { token: old });
  login.keys = [first, second];
  expect([await ping(await second.sign()), await ping(old)]).toEqual([pong, pong]);
  const kept = await openSocket(server.url, { token: await second.sign() });

  login.keys = [second, third];
  expect(await ping(await third.sign())).toEqual(pong);
  expect((await socket.closed).code).toBe(1008);
  expect(await ping(old)).toEqual(failure('unauthorized'));
  expect(await kept.send({ op: 'ping' })).toMatchObject(pong);
});

test('unknown keys cause few fetches, and a real one still gets through', async () => {
  const [key, next] = [await makeKey('a'), await makeKey('b')];
  const { login, ping } = await start([key]);
  const unknown = await Promise.all(Array.from({ length: 30 }, (_, at) => next.sign({}, { kid: `k${at}` })));
  const startedMs = performance.now();
  for (const token of unknown) expect(await ping(token)).toEqual(failure('unauthorized'));
  expect(login.fetches).toBeLessThanOrEqual(3 + (performance.now() - startedMs) / 2000);
  login.keys = [key, next];
  const token = await next.sign();
  await eventually(async () => expect(await ping(token)).toEqual(pong));
});

test.each<[string, (response: ServerResponse) => void]>([
  ['fails', (response) => response.writeHead(500).end()],
  ['hangs up', (response) => response.destroy()],
  ['answers with a page', (response) => response.end('<html>')],
  ['answers with too much', (response) => response.end(`{"keys":[]}${' '.repeat(2 ** 20)}`)],
  ['redirects', (response) => response.writeHead(302, { location: '/elsewhere' }).end()],
])('while the login service %s, the keys that are held stay in use', async (_, fault) => {
  const [key, next] = [await makeKey('a'), await makeKey('b')];
  const { login, ping } = await start([key]);
  expect(await ping(await key.sign())).toEqual(pong);
  Object.assign(login, { fault, keys: [key, next] });
  expect(await ping(await next.sign())).toEqual(failure('unauthorized', 'could not be fetched'));
  expect(await ping(await key.sign({ sub: 'bob' }))).toEqual(pong);
  expect(login.fetches).toBe(2);
  login.fault = undefined;
  expect(await ping(await next.sign())).toEqual(pong);
});

test('a server that has no keys yet is unavailable to users only, and outlives those who hang up', async () => {
  const key = await makeKey('a');
  const { login, server, ping } = await start([key]);
  const token = await key.sign();
  const held: ServerResponse[] = [];
  login.fault = (response) => held.push(response);
  const upgrade = { connection: 'upgrade', upgrade: 'websocket', authorization: `Bearer ${token}` };
  const leaving = get(`${server.url}/v1/ws`, { headers: upgrade, agent: false }).on('error', () => {});
  await eventually(() => expect(held).toHaveLength(1));
  leaving.socket.resetAndDestroy();
  const waiting = ping(token);
  expect(await server.send({ op: 'ping' })).toEqual(pong);
  login.fault = (response) => response.writeHead(503).end();
  login.fault(held[0]);
  expect(await waiting).toEqual(failure('unavailable', 'could not be fetched'));
  login.fault = undefined;
  expect(await ping(token)).toEqual(pong);
});
