import { expect, test } from 'vitest';
import { resolveSettings } from '../../../src/server/settings.js';
import { numbers, withStructures } from '../../support/engine.js';
import { openEvents } from '../../support/event-stream.js';
import { openRaw, requestText } from '../../support/raw-http.js';
import { callerOf, eventually, type Loose, tempFolder } from '../../support/server.js';
import { openSocket } from '../../support/socket.js';
import { create, expectFigure, failure, put, subscribe, tempFile } from '../support.js';
import { startSigned } from './users.js';

const pastShare = failure('overloaded', '--max-user-share');

/** Ann comes with two tokens, since a share belongs to the user. */
async function start(limits: object, options: object = {}) {
  const server = await startSigned([{ role: 'write' }], { limits, ...options });
  await server.send([create('m', 'ListMultimap'), { op: 'putAll', name: 'm', key: 'k', values: [1, 2, 3] }]);
  const [ann, annAgain, bob] = await Promise.all([
    server.user('ann'),
    server.user('ann', []),
    server.user('bob'),
  ]);
  const watch = ({ token }: Loose) =>
    openEvents(`${server.url}/v1/structures/m/keys?watch=true`, { authorization: `Bearer ${token}` });
  return { server, ann, annAgain, bob, watch };
}

test('the share is a percentage, or a fraction', () => {
  const shares = [undefined, 5, '5', '5%', 0.05, '0.07', '0.5%', '100'];
  expect(
    shares.map((maxUserShare) => resolveSettings({ limits: { maxUserShare } }).limits.maxUserShare),
  ).toEqual([1, 5, 5, 5, 5, 7, 0.5, 100]);
});

test('connections: sockets, streams and waits count together', async () => {
  const { server, ann, annAgain, bob, watch } = await start({ maxConnections: 200 });
  const socket = await openSocket(server.url, { token: ann.token });
  await socket.send({ op: 'auth', token: annAgain.token });
  const stream = await watch(annAgain);
  await expect(openSocket(server.url, { token: ann.token })).rejects.toThrow('429');
  const late = await openSocket(server.url);
  expect(await late.send({ op: 'auth', token: ann.token })).toMatchObject(pastShare);
  expect((await late.closed).code).toBe(1008);
  expect((await watch(ann)).response.statusCode).toBe(429);
  const wait = { op: 'lock', name: 'm', waitMs: 1000 };
  for (const request of [wait, [wait]]) expect(await ann.send(request)).toEqual(pastShare);
  expect((await ann.request('GET', '/v1/structures/m/export')).status).toBe(429);
  expect(await ann.run({ op: 'size', name: 'm' })).toBe(3);
  expect((await watch(bob)).response.statusCode).toBe(200);

  stream.close();
  await eventually(async () =>
    expect(await (await openSocket(server.url, { token: ann.token })).send({ op: 'ping' })).toHaveProperty(
      'result',
    ),
  );
});

test('idle HTTP connections: one too many is answered, and then closed', async () => {
  const { server, ann, bob } = await start({ maxConnections: 200 });
  async function ask({ token }: Loose) {
    const { socket, received } = await openRaw(server.url);
    socket.write(requestText('GET /v1/structures/m/keys/k', { Authorization: `Bearer ${token}` }));
    await eventually(() => expect(received()).toContain('[1,2,3]'));
    return { socket, connection: /connection: (.*)/i.exec(received())?.[1] };
  }
  const asked = [await ask(ann), await ask(ann), await ask(ann), await ask(bob)];
  expect(asked.map(({ connection }) => connection)).toEqual([
    'keep-alive',
    'keep-alive',
    'close',
    'keep-alive',
  ]);
  asked[0].socket.destroy();
  await eventually(async () => expect((await ask(ann)).connection).toBe('keep-alive'));
});

test('subscriptions', async () => {
  const { server, ann, annAgain, bob, watch } = await start({ maxSubscriptions: 200 });
  const [first, second] = await Promise.all(
    [ann, annAgain].map(({ token }) => openSocket(server.url, { token })),
  );
  expect(await first.send(subscribe(1, 'absent'))).toMatchObject(failure('not_found'));
  await first.send(subscribe(1, 'm'));
  expect((await watch(ann)).response.statusCode).toBe(200);
  expect(await second.send(subscribe(1, 'm'))).toMatchObject(pastShare);
  expect((await watch(ann)).response.statusCode).toBe(429);
  expect((await watch(bob)).response.statusCode).toBe(200);
  await first.send({ op: 'unsubscribe', sub: 1 });
  expect(await second.send(subscribe(1, 'm'))).toMatchObject({ result: true });
});

test('a large question counts as several subscriptions', async () => {
  const { server, ann } = await start({ maxSubscriptions: 300 });
  const socket = await openSocket(server.url, { token: ann.token });
  const large = (id: number) => socket.send(subscribe(id, 'm', { op: 'get', key: 'x'.repeat(5000) }));
  expect([await large(1), await large(2), await socket.send(subscribe(3, 'm'))]).toMatchObject([
    { result: true },
    pastShare,
    { result: true },
  ]);
});

test('views that a user has left do not push out those that others may resume', async () => {
  const { server, ann, bob } = await start({ maxIdleViews: 4, maxUserShare: 50 });
  const [greedy, other] = await Promise.all([ann, bob].map(({ token }) => openSocket(server.url, { token })));
  await other.send(subscribe(1, 'm'));
  const { history, revision } = await other.next();
  await other.send({ op: 'unsubscribe', sub: 1 });
  await server.run(put('m', 'k', 4));
  for (let key = 0; key < 10; key++) {
    await greedy.send(subscribe(key, 'm', { op: 'get', key }));
    await greedy.send({ op: 'unsubscribe', sub: key });
  }
  await other.send(subscribe(1, 'm', undefined, { history, revision }));
  expect(await other.next()).toMatchObject({ type: 'change' });
});

test('live state', async () => {
  const { server, ann, bob } = await start({ maxLiveStateBytes: '4mb' });
  await server.run({
    op: 'putAll',
    name: 'm',
    key: 'many',
    values: numbers(200).map((at) => `${at}`.padEnd(1000)),
  });
  const sorted = async (token: string, key: string) => {
    const socket = await openSocket(server.url, { token });
    const steps = [{ sort: { descending: true } }, { limit: 1 }];
    const { error } = await socket.send({ ...subscribe(1, 'm', { op: 'get', key }), steps });
    return error ? { error } : socket.next();
  };
  expect(await sorted(ann.token, 'many')).toMatchObject(pastShare);
  expect(await sorted(bob.token, 'k')).toMatchObject({ items: [3] });
  expect(await sorted('admin-secret', 'many')).toMatchObject({ type: 'snapshot' });
});

test('live state stays bounded when a copy replaces its structure', async () => {
  const { server, ann } = await start({ maxLiveStateBytes: '4mb' });
  const socket = await openSocket(server.url, { token: ann.token });
  const steps = [{ sort: { descending: true } }, { limit: 1 }];
  await socket.send({ ...subscribe(1, 'm', { op: 'get', key: 'many' }), steps });
  await socket.next();
  await server.send([
    { op: 'copy', name: 'm', to: 'next' },
    { op: 'putAll', name: 'next', key: 'many', values: numbers(200).map((at) => `${at}`.padEnd(1000)) },
    { op: 'copy', name: 'next', to: 'm', replace: true },
  ]);
  expect(await socket.next()).toMatchObject({ type: 'end', reason: 'failed', ...pastShare });
});

test('waiting pops', async () => {
  const { server, ann, bob } = await start({ maxPopWaiters: 100 });
  const pop = { op: 'pop', name: 'm', key: 'empty', waitMs: 60_000 };
  const waiting = ann.send(pop);
  await expectFigure(server, 'popWaiters', 1);
  expect(await ann.send(pop)).toEqual(pastShare);
  const other = bob.send(pop);
  await server.run({ op: 'putAll', name: 'm', key: 'empty', values: [1, 2] });
  expect([await waiting, await other]).toMatchObject([{ result: [1] }, { result: [2] }]);
});

test("cursors: a user's new ones push out only that user's, and nobody else can use them", async () => {
  const { server, ann, annAgain, bob } = await start({ maxCursors: 4, maxUserShare: 50 });
  const read = { op: 'get', name: 'm', key: 'k', limit: 1 };
  const { cursor } = await bob.send(read);
  const own = await ann.send(Array.from({ length: 10 }, () => read));
  await expectFigure(server, 'cursors', 3);
  expect(await ann.send({ ...read, cursor })).toEqual(failure('invalid_argument', 'another read'));
  expect(await bob.run({ ...read, cursor })).toEqual([2]);
  expect(await ann.send({ ...read, cursor: own[7].cursor })).toEqual(failure('cursor_expired'));
  expect(await annAgain.run({ ...read, cursor: own[8].cursor })).toEqual([2]);
});

test('long commands', async () => {
  const db = await withStructures({ m: 'HashMultimap' }, { limits: { maxLongCommands: 200 } });
  await db.run({ op: 'putAll', name: 'm', key: 'k', values: numbers(20_000) });
  const [ann, bob] = ['ann', 'bob'].map((id) => db.connect({ id, isUser: true, role: 'read', names: ['*'] }));
  const read = {
    op: 'query',
    name: 'm',
    view: { op: 'values' },
    steps: [{ reverse: true }],
    collect: 'first',
  };
  const codes = await Promise.all([ann, ann, ann, bob].map((user) => user.code(read)));
  expect([...codes, await ann.code(read)]).toEqual([
    undefined,
    undefined,
    'overloaded',
    undefined,
    undefined,
  ]);
});

test('waiters', async () => {
  const { server, ann, bob } = await start({ maxLockWaiters: 200 });
  await server.run({ op: 'lock', name: 'm' });
  const [greedy, other] = await Promise.all([ann, bob].map(({ token }) => openSocket(server.url, { token })));
  const wait = (socket: Loose, id: number) =>
    socket.send({ id, op: 'lock', name: 'm', waitMs: 60_000 }).catch(() => {});
  for (const id of [1, 2]) wait(greedy, id);
  expect(await wait(greedy, 3)).toMatchObject(pastShare);
  await greedy.send({ op: 'cancel', target: 1 });
  wait(greedy, 4);
  wait(other, 1);
  await expectFigure(server, 'lockWaiters', 3);
});

test('idempotency memory, which a restart does not give back', async () => {
  const options = { dataDir: tempFolder(), fsync: 'never' };
  const { server, ann, bob } = await start({ maxIdempotencyBytes: 100_000 }, options);
  const keyed = (key: number) => ({ ...put('m', 'n', key), idempotencyKey: `${key}` });
  const replies = await ann.send(Array.from({ length: 30 }, (_, at) => keyed(at)));
  const kept = replies.filter(({ error }) => error === undefined).length;
  expect(kept).toBeGreaterThan(5);
  expect(replies.at(-1)).toEqual(pastShare);
  expect(await ann.send(keyed(0))).toEqual(replies[0]);
  await bob.run(keyed(0));
  await server.run(put('m', 'large', 'x'.repeat(2000)));
  expect(await bob.send({ op: 'removeAll', name: 'm', key: 'large', idempotencyKey: 'r' })).toEqual(
    pastShare,
  );
  await server.close();

  const again = await startSigned([{ role: 'write' }], {
    limits: { maxIdempotencyBytes: 100_000 },
    ...options,
  });
  expect(await (await again.user('ann')).send([keyed(0), keyed(99)])).toEqual([replies[0], pastShare]);
  expect(await again.run({ op: 'count', name: 'm', key: 'n' })).toBe(kept + 1);
});

test('idempotency keys are apart for each user and each narrowed token, and shared among the rest', async () => {
  const listed = [
    { token: 'narrow', role: 'edit', keys: ['n'] },
    { token: 'narrow-too', role: 'edit', value: { eq: 1 } },
    { token: 'plain', role: 'edit' },
  ];
  const { server, ann, annAgain, bob } = await start({}, { tokensFile: tempFile(listed) });
  const callers = [server, ann, annAgain, bob, ...listed.map(({ token }) => callerOf(server.url, token))];
  const counts = [];
  for (const caller of callers) {
    await caller.run({ ...put('m', 'n', 1), idempotencyKey: 'same' });
    counts.push(await server.run({ op: 'count', name: 'm', key: 'n' }));
  }
  expect(counts).toEqual([1, 2, 2, 3, 4, 5, 5]);
});

test("a numbered pipeline's reply goes to no command on another key", async () => {
  const server = await startSigned();
  await server.send([create('m'), put('m', 'a', 'hidden')]);
  const removal = async (key: string) =>
    (await server.user('ann', [{ role: 'edit', keys: [key] }])).send({
      op: 'pipeline',
      idempotencyKey: 'k',
      sequence: 1,
      commands: [{ op: 'removeAll', name: 'm', key }],
    });
  const first = await removal('a');
  expect([first.result[0].result, await removal('b'), await removal('a')]).toEqual([
    ['hidden'],
    failure('conflict'),
    first,
  ]);
});

test('rate: a second token gains a user nothing, and costs others nothing', async () => {
  const { ann, annAgain, bob } = await start({ maxTokenRate: 5 });
  await ann.run({ op: 'batch', commands: Array.from({ length: 1000 }, () => ({ op: 'size', name: 'm' })) });
  expect(await annAgain.send({ op: 'ping' })).toEqual(failure('overloaded', 'maxTokenRate'));
  expect(await bob.run({ op: 'ping' })).toBe('pong');
});
