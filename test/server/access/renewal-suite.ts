import { expect, test } from 'vitest';
import type { Grant } from '../../../src/index.js';
import { openEvents } from '../../support/event-stream.js';
import { callerOf, type Loose, type TestServer } from '../../support/server.js';
import { openSocket } from '../../support/socket.js';
import { create, failure, put, subscribe } from '../support.js';
import { tokenOf } from './users.js';

const keys = (...covered: string[]): Grant[] => [{ role: 'edit', keys: covered }];
const get = (key: string) => ({ op: 'get', key });

/** What becomes of subscriptions and waits as tokens and structures change. `serverFor` takes `secret`'s tokens. */
export function renewalSuite(serverFor: (name: string) => Promise<TestServer>) {
  let count = 0;
  async function start(kind = 'ListMultimap') {
    const name = `renewal${++count}:m`;
    const server = await serverFor(name);
    await server.run(create(name, kind));
    const connect = async (grants: Grant[], ttlMs?: number) =>
      openSocket(server.url, { token: await tokenOf('ann', grants, ttlMs) });
    return { server, name, connect };
  }

  test('at exp sockets, streams and waits end, but not a socket that was renewed', async () => {
    const { server, name } = await start();
    await server.run({ op: 'lock', name });
    const token = await tokenOf('ann', [{ role: 'write' }], 2000);
    const renewal = { op: 'auth', token: await tokenOf('ann', [{ role: 'write' }], 40 * 86_400_000) };
    const lock = { op: 'lock', name, waitMs: 60_000 };
    const waiting = callerOf(server.url, token).send(lock);
    const [byHeader, byAuth, renewed, stream] = await Promise.all([
      openSocket(server.url, { token }),
      openSocket(server.url),
      openSocket(server.url, { token }),
      openEvents(`${server.url}/v1/structures/${name}/keys?watch=true`, { authorization: `Bearer ${token}` }),
    ]);
    const replies = await Promise.all([byAuth.send({ op: 'auth', token }), renewed.send(renewal)]);
    expect([stream.response.statusCode, ...replies]).toMatchObject([200, { result: true }, { result: true }]);

    for (const { closed } of [byHeader, byAuth])
      expect(await closed).toEqual({ code: 1008, reason: expect.stringContaining('expired') });
    await stream.closed;
    expect(await waiting).toEqual(failure('unauthorized', 'expired'));
    expect(await callerOf(server.url, token).send({ op: 'ping' })).toEqual(failure('unauthorized'));
    expect(await renewed.send({ op: 'size', name })).toMatchObject({ result: 0 });
  });

  test('only a good token of the same sub renews a socket', async () => {
    const { name, connect } = await start();
    const socket = await connect(keys('a'));
    for (const token of [await tokenOf('bob', keys('*')), 'admin-secret'])
      expect(await socket.send({ op: 'auth', token })).toMatchObject(failure('invalid_argument', 'same sub'));
    expect(await socket.send({ op: 'auth', token: 'wrong' })).toMatchObject(failure('unauthorized'));
    expect(await socket.send(put(name, 'a', 1))).toMatchObject({ result: true });
    expect(await socket.send(put(name, 'b', 1))).toMatchObject(failure('forbidden'));
  });

  test('a renewal ends the subscriptions that it does not allow, and the others miss nothing', async () => {
    const { server, name, connect } = await start();
    const socket = await connect(keys('a', 'b'));
    for (const key of 'ab') {
      await socket.send(subscribe(key, name, get(key)));
      await socket.next(({ sub }) => sub === key);
    }
    const token = await tokenOf('ann', keys('a', 'c'));
    const before = [socket.send(put(name, 'a', 1)), socket.send({ op: 'auth', token })];
    await Promise.all([...before, socket.send(put(name, 'a', 2))]);
    await server.send([put(name, 'b', 'hidden'), put(name, 'a', 3)]);

    expect(await socket.next(({ sub }) => sub === 'b')).toMatchObject({ type: 'end', reason: 'forbidden' });
    for (const item of [1, 2, 3])
      expect(await socket.next(({ type }) => type !== 'progress')).toMatchObject({
        sub: 'a',
        changes: [{ item }],
      });
    expect(await socket.send(put(name, 'b', 1))).toMatchObject(failure('forbidden'));
    expect(await socket.send(subscribe('b', name, get('c')))).toMatchObject({ result: true });
    expect(JSON.stringify(socket.frames)).not.toContain('hidden');
  });

  test('a subscription that a renewal overtakes is answered once', async () => {
    const { name, connect } = await start();
    const socket = await connect(keys('a', 'b'));
    const token = await tokenOf('ann', keys('a'));
    await callerOf((await serverFor(name)).url, token).run({ op: 'ping' });
    const commands = [...'ab'].map((key) => subscribe(key, name, get(key)));
    socket.socket.send(JSON.stringify([put(name, 'a', 1), ...commands, { op: 'auth', token }]));
    expect(await socket.next(({ sub }) => sub === 'a')).toMatchObject({ type: 'snapshot', items: [1] });
    await socket.next((each) => each.reason === 'forbidden' || each.error?.code === 'forbidden');
    await socket.send({ op: 'size', name });
    const ids = socket.frames.flat().flatMap(({ id }: Loose) => (id === 'a' || id === 'b' ? id : []));
    expect(ids.sort()).toEqual(['a', 'b']);
  });

  test('a wait is served under the rights that its socket has by then', async () => {
    const { server, name, connect } = await start();
    const { token: lockToken } = await server.run({ op: 'lock', name });
    const socket = await connect([{ role: 'write' }]);
    const waiting = socket.send({ op: 'lock', name, waitMs: 60_000 });
    await socket.send({ op: 'auth', token: await tokenOf('ann', keys('a')) });
    await socket.send({ ...get('a'), name });
    await server.run({ op: 'unlock', name, lockToken });
    expect(await waiting).toMatchObject(failure('forbidden'));
    expect(await server.run({ op: 'describe', name })).toMatchObject({ locked: false });
  });

  test('a waiting pop takes nothing from a key that its token does not cover, or has lost', async () => {
    const { server, name, connect } = await start();
    const socket = await connect(keys('a', 'b'));
    const pop = (key: string, toKey?: string) => socket.send({ op: 'pop', name, key, toKey, waitMs: 60_000 });
    for (const refused of [pop('c'), pop('a', 'c')])
      expect(await refused).toMatchObject(failure('forbidden'));
    const waiting = [pop('a'), pop('b')];
    await socket.send({ ...get('a'), name });
    await socket.send({ op: 'auth', token: await tokenOf('ann', keys('a')) });
    await socket.send({ ...get('a'), name });
    await server.send([put(name, 'a', 1), put(name, 'b', 2)]);
    expect(await Promise.all(waiting)).toMatchObject([{ result: [1] }, failure('forbidden')]);
    expect(await server.run({ op: 'entries', name })).toEqual([['b', 2]]);
  });

  test('a cell of a table that has yet to exist can be awaited only by a user who may read it', async () => {
    const { server, name: existing, connect } = await start();
    const name = `${existing}2`;
    const view = { op: 'get', row: 'bob', column: 'a' };
    const awaiting = { ...subscribe(1, name, view), allowAbsent: true };
    const [allowed, other] = [await connect(keys('bob')), await connect(keys('a'))];
    expect(await allowed.send(awaiting)).toMatchObject({ result: true });
    // In a cluster the two would share one relay, which follows the view under the rights of the first.
    expect(await other.send(awaiting)).toMatchObject(failure('forbidden'));
    await server.send([create(name, 'Table'), { ...view, op: 'put', name, value: 'hidden' }]);
    await allowed.next((message) => JSON.stringify(message).includes('hidden'));
  });

  test('a narrowed subscription ends when its structure comes to ignore case', async () => {
    const { server, name, connect } = await start();
    const [narrow, wide] = [await connect(keys('Ann')), await connect([{ role: 'read' }])];
    for (const socket of [wide, narrow]) await socket.send(subscribe(1, name, get('Ann')));
    await server.run(put(name, 'Ann', 1));
    for (const socket of [wide, narrow]) await socket.next(({ type }) => type === 'change');
    const other = `${name}2`;
    await server.send([
      create(other, 'ListMultimap', { keyEquivalence: 'caseInsensitive' }),
      put(other, 'ann', 'hidden'),
      { op: 'copy', name: other, to: name, replace: true },
    ]);
    expect(await narrow.next(({ type }) => type === 'end')).toMatchObject({ reason: 'forbidden' });
    await wide.next(({ items }) => items?.[0] === 'hidden');
    expect(JSON.stringify(narrow.frames)).not.toContain('hidden');
  });
}
