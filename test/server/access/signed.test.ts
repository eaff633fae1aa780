import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { jwtVerify, SignJWT, UnsecuredJWT } from 'jose';
import { describe, expect, test, vi } from 'vitest';
import { type ServerOptions, signToken } from '../../../src/index.js';
import { callerOf, startTestServer } from '../../support/server.js';
import { openSocket } from '../../support/socket.js';
import { placements, startPlaced } from '../placements.js';
import { create, failure, put, tempFile } from '../support.js';
import { secret, signedSettings, startSigned, tokenOf } from './users.js';

const inAnHour = () => Math.floor(Date.now() / 1000) + 3600;
const signed = (claims: object, key = secret, alg = 'HS256') =>
  new SignJWT({ sub: 'ann', exp: inAnHour(), ...claims }).setProtectedHeader({ alg }).sign(Buffer.from(key));
const get = (name: string, key: unknown) => ({ op: 'get', name, key });

describe('a signed token', () => {
  test.each(placements)('is taken by the %s, first and again', async (placement) => {
    const server = await startPlaced(placement, signedSettings());
    await server.run(create('m'));
    const token = await tokenOf('ann', [{ role: 'edit', keys: ['ann'] }]);
    const post = async (key: string) =>
      (await server.ask(`POST /v1/structures/m/keys/${key}`, { Authorization: `Bearer ${token}` }, '1'))
        .status;
    expect([await post('ann'), await post('ann'), await post('bob')]).toEqual([200, 200, 403]);
    const socket = await openSocket(server.url, { token: await tokenOf('bob', [{ role: 'read' }]) });
    expect(await socket.send(get('m', 'ann'))).toMatchObject({ result: [1] });
    expect(JSON.stringify(server.logged)).not.toContain(token);
  });

  test('is unauthorized if it fails any check', async () => {
    const server = await startSigned(undefined, { jwtIssuer: 'us', jwtAudience: 'db' });
    const good = { iss: 'us', aud: ['db', 'other'] };
    const [head, , signature] = (await signed(good)).split('.');
    const bad: [string, string][] = [
      [await signed(good, `${secret}!`), 'not signed with a key'],
      [
        `${head}.${(await signed({ ...good, sub: 'bob' })).split('.')[1]}.${signature}`,
        'not signed with a key',
      ],
      [await signed(good, secret, 'HS512'), 'HS256'],
      [new UnsecuredJWT({ ...good, sub: 'ann', exp: inAnHour() }).encode(), 'HS256'],
      [await signed({ ...good, exp: undefined }), 'exp'],
      [await signed({ ...good, exp: 'never' }), 'exp'],
      [await signed({ ...good, exp: Date.now() / 1000 - 0.001 }), 'expired'],
      [await signed({ ...good, nbf: inAnHour() - 60 }), 'nbf'],
      [await signed({ ...good, sub: undefined }), 'sub'],
      [await signed({ ...good, sub: '' }), 'sub'],
      [await signed({ ...good, sub: 7 }), 'sub'],
      [await signed({ ...good, iss: 'them' }), 'iss'],
      [await signed({ iss: 'us' }), 'aud'],
      [await signed({ ...good, manymap: { role: 'admin' } }), 'manymap must be an array'],
      [await signed({ ...good, manymap: [{ role: 'write', keys: ['a'] }] }), 'manymap[0] may have keys'],
      [await signed({ ...good, manymap: [{ role: 'edit', key: ['a'] }] }), 'no other fields'],
      [await signed({ ...good, manymap: [{ role: 'edit', value: {} }] }), 'predicate'],
      ['a.b.c', 'not one that this server knows'],
    ];
    const socket = await openSocket(server.url);
    for (const [token, text] of bad) {
      expect(await callerOf(server.url, token).send({ op: 'ping' })).toEqual(failure('unauthorized', text));
      expect(await socket.send({ op: 'auth', token })).toMatchObject(failure('unauthorized', text));
    }
    expect(await socket.send({ op: 'auth', token: await signed(good) })).toMatchObject({ result: true });
  });

  test('holds up the commands that follow its auth', async () => {
    const server = await startSigned([{ role: 'edit' }]);
    await server.run(create('m'));
    const { socket, next } = await openSocket(server.url);
    socket.send(JSON.stringify([{ op: 'auth', token: await tokenOf('ann') }, put('m', 1, 2)]));
    socket.send(JSON.stringify(get('m', 1)));
    const replies = [await next(), await next(), await next()];
    expect(replies).toMatchObject([{ result: true }, { result: true }, { result: [2] }]);
  });

  test('is verified once, unless the memory for tokens has pushed it out', async () => {
    const server = await startSigned(undefined, { limits: { maxTokenCacheBytes: 4000 } });
    const verify = vi.spyOn(crypto.subtle, 'verify');
    const ann = await server.user('ann');
    for (let round = 0; round < 3; round++) await ann.run({ op: 'ping' });
    await (await openSocket(server.url)).send({ op: 'auth', token: ann.token });
    expect(verify).toHaveBeenCalledTimes(1);
    for (const name of 'bcde') await (await server.user(name)).run({ op: 'ping' });
    await ann.run({ op: 'ping' });
    expect(verify).toHaveBeenCalledTimes(6);
    verify.mockRestore();
  });

  test("gets neither the metrics nor the server's figures", async () => {
    const tokensFile = tempFile([{ token: 'narrow', role: 'read', keys: ['a'] }]);
    const server = await startSigned(undefined, { tokensFile });
    const [ann, narrow] = [await server.user('ann', [{ role: 'write' }]), callerOf(server.url, 'narrow')];
    const root = await server.user('root', [{ role: 'admin' }]);
    const statuses = [ann, root, narrow, server].map(
      async (each) => (await each.request('GET', '/metrics')).status,
    );
    expect(await Promise.all(statuses)).toEqual([401, 401, 403, 200]);
    for (const each of [ann, narrow])
      expect(Object.keys(await each.run({ op: 'info' }))).toEqual(['version', 'limits']);
  });

  test('counts as having a token', async () => {
    const server = await startTestServer({ memory: true, jwtSecretFile: tempFile(secret) });
    expect(await server.send({ op: 'ping' })).toEqual(failure('unauthorized'));
  });
});

describe('the grants file', () => {
  async function reachedBy(grant: object, claims: object, keys: unknown[]) {
    const server = await startSigned([{ role: 'read', ...grant }]);
    await server.run(create('m'));
    const replies = await callerOf(server.url, await signed(claims)).send(keys.map((key) => get('m', key)));
    return keys.filter((_, at) => replies[at].error === undefined);
  }

  test.each([
    [['{sub}'], { sub: '*' }, ['*', 'ann'], ['*']],
    [['{sub}:*'], { sub: 'a*' }, ['a*:1', 'ann:1'], ['a*:1']],
    [['{sub}:*'], { sub: 'ann' }, ['ann:1', 'ann', 'anna:1'], ['ann:1']],
    [['{sub}:*', 'open'], { sub: 'ann:x' }, ['ann:x:1', 'open'], []],
    [['{sub}:x'], { sub: 'a:b' }, ['a:b:x'], ['a:b:x']],
    [['{sub}'], { sub: '{org}', org: 'o' }, ['{org}', 'o'], ['{org}']],
    [['{sub}'], { sub: '$&$1' }, ['$&$1', '{sub}'], ['$&$1']],
    [['{https://a.test/org}/*'], { 'https://a.test/org': 'o' }, ['o/1', 'p/1'], ['o/1']],
    [['{org}*', 'open'], {}, ['a', '{org}', 'open'], []],
    [['{org}*'], { org: '' }, ['a'], []],
    [['{org}'], { org: 7 }, ['7', 7], []],
    [['{constructor}*'], {}, ['a'], []],
    [[['{sub}', 1], 7], {}, [['ann', 1], ['bob', 1], 7, '7'], [['ann', 1], 7]],
    [['*'], {}, ['a', 1, null], ['a']],
  ])('the keys %j with the claims %j', async (keys, claims, tried, reached) => {
    expect(await reachedBy({ keys }, claims, tried)).toEqual(reached);
  });

  test.each([
    ['m', [1]],
    ['*', []],
    ['n', []],
  ])('the name {sub} for %j', async (sub, reached) => {
    expect(await reachedBy({ names: ['{sub}'] }, { sub }, [1])).toEqual(reached);
  });

  test('a claim is literal in a predicate, and in its path', async () => {
    const value = { all: [{ path: '/by', eq: '{sub}' }, { not: { path: '/votes/{sub}', eq: null } }] };
    const server = await startSigned([{ role: 'edit', value }]);
    await server.run(create('m'));
    const user = await server.user('a/b');
    const values = [
      { by: 'a/b', votes: { 'a/b': 1 } },
      { by: 'a/b', votes: { a: { b: 1 } } },
      { by: '{sub}', votes: { 'a/b': 1 } },
    ];
    expect(await user.send(values.map((each) => put('m', 1, each)))).toMatchObject([
      { result: true },
      failure('forbidden'),
      failure('forbidden'),
    ]);
  });

  test("adds to the token's own grants, in which nothing is replaced", async () => {
    const server = await startSigned([{ role: 'read', keys: ['{sub}'] }]);
    await server.run(create('m'));
    const ann = await server.user('ann', [{ role: 'read', keys: ['x{sub}'] }]);
    const replies = await ann.send(['ann', 'x{sub}', 'xann'].map((key) => get('m', key)));
    expect(replies).toMatchObject([{ result: [] }, { result: [] }, failure('forbidden')]);
  });

  test('a reload cuts off those whose grants or secret changed, and a bad file changes nothing', async () => {
    const server = await startSigned([{ role: 'read', names: ['{team}'] }], {
      limits: { maxTokenCacheBytes: 1 },
    });
    const [member, loner] = [await signed({ team: 'red' }), await signed({ sub: 'bob' })];
    const [changed, kept] = [
      await openSocket(server.url, { token: member }),
      await openSocket(server.url, { token: loner }),
    ];
    tempFile([{ role: 'admin', keys: [] }], server.jwtGrantsFile);
    expect(server.reload).toThrow('[0] may have keys or value only with the role read or edit');
    expect(await changed.send({ op: 'size', name: 'red' })).toMatchObject(failure('not_found'));

    tempFile([{ role: 'read', names: ['{team}:*'] }], server.jwtGrantsFile);
    server.reload();
    expect((await changed.closed).code).toBe(1008);
    expect(await callerOf(server.url, member).send({ op: 'size', name: 'red' })).toEqual(
      failure('forbidden'),
    );
    expect(await kept.send({ op: 'ping' })).toMatchObject({ result: 'pong' });

    tempFile(`another ${secret}`, server.jwtSecretFile);
    server.reload();
    expect((await kept.closed).code).toBe(1008);
    expect(await callerOf(server.url, loner).send({ op: 'ping' })).toEqual(failure('unauthorized'));
  });
});

describe('signToken', () => {
  test('makes a standard JWT', async () => {
    const grants = [{ role: 'edit', keys: ['ann'] }] as const;
    const token = await signToken({
      secret,
      subject: 'ann',
      grants,
      ttlMs: 60_000,
      issuer: 'us',
      audience: 'db',
    });
    const { payload } = await jwtVerify(token, Buffer.from(secret), { issuer: 'us', audience: 'db' });
    expect(payload).toMatchObject({ sub: 'ann', manymap: grants });
    expect(payload.exp - payload.iat).toBeOneOf([60, 61]);
  });

  test('takes a binary secret as it is', async () => {
    const bytes = Buffer.concat([Buffer.from([0x20, 0xff]), randomBytes(29), Buffer.from('\n')]);
    const jwtSecretFile = tempFile('');
    writeFileSync(jwtSecretFile, bytes);
    const { url } = await startTestServer({ memory: true, jwtSecretFile });
    const token = await signToken({ secret: bytes, subject: 'ann' });
    await jwtVerify(token, bytes);
    expect(await callerOf(url, token).run({ op: 'ping' })).toBe('pong');
  });

  test.each([
    [{ secret: 'short' }, '32 bytes'],
    [{ subject: '' }, 'subject must not be empty'],
    [{ ttlMs: 0 }, 'ttlMs must be a positive'],
    [{ grants: [{ role: 'root' }] }, 'grants[0].role must be one of read, edit, write, admin'],
    [{ sub: 'ann' }, 'no other fields'],
  ])('refuses %j', async (options, text) => {
    await expect(signToken({ secret, subject: 'ann', ...options } as never)).rejects.toThrow(text);
  });
});

test.each<[() => ServerOptions, string]>([
  [() => ({ jwtSecretFile: tempFile('x'.repeat(31)) }), '32 bytes or more'],
  [() => ({ jwtSecretFile: 'no-such-file' }), 'cannot read the JWT secret file'],
  [() => ({ jwtSecretFile: tempFile(secret), noAuth: true }), 'cannot be used together'],
  [() => ({ jwksUrl: 'http://127.0.0.1:1', jwtAudience: 'db' }), 'jwksUrl needs jwtIssuer'],
  [() => ({ jwksUrl: 'http://127.0.0.1:1', jwtIssuer: 'us' }), 'jwksUrl needs jwtAudience'],
  [() => ({ jwksUrl: 'keys.json' }), 'jwksUrl must be an http or https URL'],
  [() => ({ jwtGrantsFile: tempFile([]) }), 'jwtGrantsFile needs jwtSecretFile or jwksUrl'],
  [() => signedSettings([{ role: 'read', names: ['a b'] }]), '[0].names[0] must be a name'],
  [() => ({ tokensFile: tempFile([{ token: 't', role: 'write', value: { eq: 1 } }]) }), 'read or edit'],
  [() => ({ limits: { maxUserShare: '101%' } }), 'maxUserShare must be a share'],
])('a server with settings that cannot work does not start: %#', async (options, text) => {
  await expect(startTestServer({ memory: true, ...options() })).rejects.toThrow(text);
});
