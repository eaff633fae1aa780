import { expect, test } from 'vitest';
import { eventually, startTestServer } from '../../support/server.js';
import { openSocket } from '../../support/socket.js';
import { create, expectFigure, failure, fillBig, metric, put, settledCount } from '../support.js';

const wait = { op: 'lock', name: 'm', waitMs: 600_000 };
const started = (server, op: string) => metric(server, `manymap_commands_total{op="${op}"}`);

/** A socket, and a structure `m` whose lock is held. */
async function start(limits = {}) {
  const server = await startTestServer({ memory: true, limits });
  await server.run(create('m'));
  const { token } = await server.run({ op: 'lock', name: 'm', leaseMs: 600_000 });
  const client = await openSocket(server.url);
  const sendFrame = (frame: unknown) => client.socket.send(JSON.stringify(frame));
  return { server, client, sendFrame, renew: { op: 'renew', name: 'm', lockToken: token } };
}

test('cancel takes a wait out of its queue, and says whether it found one', async () => {
  const { server, client, renew } = await start();
  const [first, second] = [client.send({ ...wait, id: 1 }), client.send({ ...wait, id: '1' })];
  await expectFigure(server, 'lockWaiters', 2);
  const cancel = { op: 'cancel', target: 1 };
  expect(await (await openSocket(server.url)).send(cancel)).toMatchObject({ result: false });
  expect(await client.send(cancel)).toMatchObject({ result: true });
  expect(await first).toMatchObject(failure('locked'));
  expect(await client.send(cancel)).toMatchObject({ result: false });
  expect(await client.send({ op: 'cancel' })).toMatchObject(failure('invalid_argument', 'target'));
  await server.run({ ...renew, op: 'unlock' });
  expect((await second).result).toHaveProperty('token');
});

test("cancel needs a token, but none of the token's rate", async () => {
  const server = await startTestServer({ memory: true, token: 't', limits: { maxTokenRate: 1 } });
  const cancel = { op: 'cancel', target: 1 };
  expect(await (await openSocket(server.url)).send(cancel)).toMatchObject(failure('unauthorized'));
  const client = await openSocket(server.url, { token: 't' });
  for (const _ of [1, 2, 3]) expect(await client.send(cancel)).toMatchObject({ result: false });
});

test.each([
  ['alone', wait],
  ['in an array', [{ op: 'ping' }, wait, wait]],
  ['behind replies that are streamed', [{ op: 'get', name: 'big', key: 'k' }, wait]],
])('a wait %s leaves its queue when its HTTP request is aborted', async (_, body) => {
  const { server, renew } = await start();
  await fillBig(server, 200);
  const abort = new AbortController();
  const init = { method: 'POST', body: JSON.stringify(body), signal: abort.signal };
  const answer = fetch(`${server.url}/v1/commands`, init).then((response) => response.text());
  await expectFigure(server, 'lockWaiters', [body].flat().filter((each) => each === wait).length);
  abort.abort();
  await expect(answer).rejects.toThrow('abort');
  await expectFigure(server, 'lockWaiters', 0);
  await server.run({ ...renew, op: 'unlock' });
  expect((await server.run({ op: 'describe', name: 'm' })).locked).toBe(false);
});

test.each(['the same frame', 'later frames'])(
  'renew and cancel in %s pass the commands that wait for room, and each runs once',
  async (where) => {
    const { server, client, sendFrame, renew } = await start();
    const get = await fillBig(server, 1000);
    const waiting = client.send({ ...wait, id: 'early' });
    await expectFigure(server, 'lockWaiters', 1);
    client.socket.pause();
    const held = [...Array(40).fill(get), { ...wait, id: 'late' }];
    const urgent = [renew, { op: 'cancel', target: 'early' }, { id: 'last', op: 'cancel', target: 'late' }];
    if (where === 'the same frame') sendFrame([...held, ...urgent]);
    else for (const frame of [held, put('big', 'renew', 1), ...urgent]) sendFrame(frame);
    await expectFigure(server, 'lockWaiters', 0);
    expect(await settledCount(server, 'get')).toBeLessThan(40);
    expect([await started(server, 'renew'), await started(server, 'put')]).toEqual([1, 0]);

    client.socket.resume();
    expect(await waiting).toMatchObject(failure('locked'));
    expect(await client.next(({ id }) => id === 'last')).toMatchObject({ result: true });
    expect(await client.next(({ id }) => id === 'late')).toMatchObject(failure('locked'));
    expect([await started(server, 'renew'), await started(server, 'cancel')]).toEqual([1, 2]);
  },
);

test("a renewal is answered before its holder's long write, whatever is in line behind that", async () => {
  const { server, client, sendFrame, renew } = await start();
  const { lockToken } = renew;
  await server.run(create('source'));
  await server.run({
    op: 'putAll',
    name: 'source',
    entries: Array.from({ length: 500_000 }, (_, at) => [at, at]),
  });
  const order: string[] = [];
  const long = client
    .send({ op: 'putAll', name: 'm', from: 'source', lockToken })
    .then(() => order.push('write'));
  sendFrame(Array(500).fill({ ...put('m', 1, 1), lockToken }));
  await Promise.all([long, client.send(renew).then(({ error }) => order.push(error?.code ?? 'renew'))]);
  expect(order).toEqual(['renew', 'write']);
});

test('a client that renews without reading is held back like any other', async () => {
  const { server, client, sendFrame, renew } = await start({ maxQueueBytes: '64kb', maxReplyBytes: '64kb' });
  client.socket.pause();
  const frame = Array(1000).fill({ ...renew, id: 'x'.repeat(250) });
  for (let count = 0; count < 60; count++) sendFrame(frame);
  expect(await settledCount(server, 'renew')).toBeLessThan(60_000);
  client.socket.resume();
  await eventually(() => expect(client.messages).toHaveLength(60_000));
});
