import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { connect } from '../../src/client/index.js';
import { openEvents } from '../support/event-stream.js';
import { openRaw, requestText } from '../support/raw-http.js';
import { callerOf, cleanUp, eventually } from '../support/server.js';
import { openSocket } from '../support/socket.js';
import { startPlaced } from './placements.js';
import { startSlowLink } from './slow-link.js';
import { create, expectFigure, fillBig, metric, put, subscribe } from './support.js';

/** Each transfer here takes 150 ticks of its link or more, which is many times these. */
const limits = { heartbeatMs: 250, requestTimeoutMs: 400 };
const tickBytes = 4000;
const large = 'é'.repeat(300_000);

describe.each(['fast lane', 'plugin'] as const)('%s', (placement) => {
  async function start(more = {}, bytes = tickBytes) {
    const server = await startPlaced(placement, { limits: { ...limits, ...more } });
    await server.run(create('m'));
    return { server, link: await startSlowLink(server.url, bytes) };
  }

  test('a frame that arrives slowly keeps its socket, which is told so', async () => {
    const { link } = await start();
    const client = await openSocket(link.url);
    expect(await client.send(put('m', 1, large))).toMatchObject({ result: true });
    expect(client.messages.length).toBeGreaterThan(0);
    expect(client.messages).toEqual(client.messages.map(() => ({ type: 'alive' })));
  });

  test('a reply and a snapshot that leave slowly keep their socket', async () => {
    const { server, link } = await start();
    await server.run(put('m', 1, large));
    const client = await openSocket(link.url);
    expect((await client.send({ op: 'get', name: 'm', key: 1 })).result[0] === large).toBe(true);
    await client.send(subscribe(1, 'm'));
    expect((await client.next()).items[0][1] === large).toBe(true);
    expect(await client.send({ op: 'ping' })).toMatchObject({ result: 'pong' });
  });

  test('so do replies for which later commands have to wait', async () => {
    const { server, link } = await start({ maxQueueBytes: '64kb' }, 50_000);
    const get = await fillBig(server, 500);
    const client = await openSocket(link.url);
    const replies = await Promise.all(Array.from({ length: 16 }, () => client.send(get)));
    expect(replies.map(({ result }) => result.length)).toEqual(Array(16).fill(500));
    expect(await client.send({ op: 'ping' })).toMatchObject({ result: 'pong' });
  });

  test.each(['sending', 'receiving'])('a link that dies while the client is %s is noticed', async (doing) => {
    const { server, link } = await start();
    const get = await fillBig(server, 8000);
    const client = await openSocket(link.url);
    client.socket.send(JSON.stringify(doing === 'sending' ? put('m', 1, large) : [get, get, get]));
    await once(client.socket, 'ping');
    expect(await metric(server, 'manymap_websockets')).toBe(1);
    link.freeze();
    await eventually(async () => expect(await metric(server, 'manymap_websockets')).toBe(0));
  });

  test('requests and imports that arrive slowly are answered', async () => {
    const slow = callerOf((await start()).link.url);
    const [posted, imported] = await Promise.all([
      slow.send(put('m', 1, large)),
      slow.request('POST', '/v1/structures/m/import?format=jsonl', [2, large]),
    ]);
    expect([posted.result, imported.status]).toEqual([true, 200]);
  });

  test('an event stream that leaves slowly gets all of its snapshot', async () => {
    const { server, link } = await start({}, 16_000);
    await fillBig(server, 7000);
    const stream = await openEvents(`${link.url}/v1/structures/big/keys/k?watch=true`);
    await eventually(() => expect(stream.events.at(-1)?.data.last).toBe(true));
    await expectFigure(server, 'subscriptions', 1);
  });
});

test("the client's watchdog outlasts its own slow write", async () => {
  const server = await startPlaced('fast lane');
  await server.run(create('m'));
  const link = await startSlowLink(server.url, tickBytes);
  const db = connect(link.url, { heartbeatMs: 400, retry: false });
  cleanUp(() => db.close());
  expect(await db.multimap('m').put(1, large)).toBe(true);
});

test('a body that only drips is ended like one that has stopped', async () => {
  const { url } = await startPlaced('fast lane', { limits });
  const { socket, closed } = await openRaw(url);
  socket.write(requestText('POST /v1/commands', { 'Content-Length': 1 << 20 }));
  const drip = setInterval(() => socket.write(' '), 20);
  cleanUp(() => clearInterval(drip));
  expect(await closed).toContain('requestTimeoutMs');
});

test('a client whose pongs are stuck is never sent so many pings that it hangs up', async () => {
  const server = await startPlaced('fast lane');
  const get = await fillBig(server, 200);
  const client = await openSocket(server.url, { autoPong: false });
  let pings = 0;
  client.socket.on('ping', () => pings++);
  await Promise.all(Array.from({ length: 400 }, () => client.send(get)));
  expect(pings).toBeGreaterThan(0);
  expect(pings).toBeLessThan(60);
});
