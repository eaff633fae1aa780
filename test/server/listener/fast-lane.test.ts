import { subscribe as listenTo, unsubscribe as stopListening } from 'node:diagnostics_channel';
import fc from 'fast-check';
import { pino } from 'pino';
import { expect, test } from 'vitest';
import { readPlainRequest } from '../../../src/server/listener/plain-request.js';
import { openRaw, parseResponse, requestText } from '../../support/raw-http.js';
import { cleanUp, eventually, startTestServer } from '../../support/server.js';
import { openSocket } from '../../support/socket.js';
import { create, fillBig, put, settledCount } from '../support.js';

/** Counts the requests that Node's own HTTP parser reads from now on. */
function countParsed() {
  const parsed = { count: 0 };
  const listener = () => parsed.count++;
  listenTo('http.server.request.start', listener);
  cleanUp(() => stopListening('http.server.request.start', listener));
  return parsed;
}

/** A connection that sends one request at a time, and waits for all of its response. */
async function converse(url: string) {
  const { socket, received } = await openRaw(url);
  return (text: string) =>
    new Promise<ReturnType<typeof parseResponse>>((resolve) => {
      const start = received().length;
      socket.on('data', function look() {
        const response = received().slice(start);
        const length = /content-length: (\d+).*?\r\n\r\n/is.exec(response);
        if (length === null || response.length < length.index + length[0].length + Number(length[1])) return;
        socket.off('data', look);
        resolve(parseResponse(response));
      });
      socket.write(text, 'latin1');
    });
}

test('the lane answers exactly as the routes do', async () => {
  const options = { token: 't', allowOrigin: 'https://app.test', limits: { maxStructures: 2 } };
  const auth = { Authorization: 'Bearer t' };
  const requests = [
    requestText('PUT /v1/structures/m', auth, '{"kind":"ListMultimap"}'),
    requestText('PUT /v1/structures/m', auth, '{"kind":"ListMultimap"}'),
    requestText('PUT /v1/structures/r', auth, '{"kind":"RangeSet"}'),
    requestText('PUT /v1/structures/third', auth, '{"kind":"RangeSet"}'),
    requestText('POST /v1/structures/m/keys/%C3%A9', { ...auth, 'Content-Type': 'x' }, '"\xc3\xa9"'),
    requestText(
      'POST /v1/structures/m/keys/big',
      { ...auth, 'Idempotency-Key': 'k' },
      `"${'x'.repeat(30_000)}"`,
    ),
    requestText('POST /v1/structures/m/keys/k', { ...auth, 'If-Match': '"99"' }, '1'),
    requestText('POST /v1/structures/m/keys/k', { ...auth, 'Manymap-Lock-Token': 5 }, '1'),
    requestText('GET /v1/structures/m/entries', auth),
    requestText('GET /v1/structures/m/keys/%C3%A9?limit=5', { ...auth, Connection: 'Keep-Alive' }),
    requestText('GET /v1/structures/r/ranges/5', auth),
    requestText('GET /v1/structures/gone', auth),
    requestText('DELETE /v1/structures/m/keys/big?quiet=true', auth),
    requestText('POST /v1/commands', auth, '{"op":"size","name":"m","id":"a"}'),
  ];
  async function answersOf(level: string) {
    const ask = await converse(
      (await startTestServer({ ...options, logger: pino({ level }, { write() {} }) })).url,
    );
    const parsed = countParsed();
    const answers = [];
    for (const request of requests) {
      const { head, text } = await ask(request);
      answers.push({
        head: head
          .replace(/date: .*/, 'date')
          .replace(/(etag: "\d+)-.*/, '$1')
          .split('\r\n')
          .sort(),
        text,
      });
    }
    return { answers, parsed: parsed.count };
  }
  const routes = await answersOf('debug');
  expect(routes.parsed).toBe(requests.length);
  expect(await answersOf('info')).toEqual({ answers: routes.answers, parsed: 0 });
});

test.each([
  ['no token', requestText('GET /v1/structures/m'), 401],
  [
    'an Origin',
    requestText('GET /v1/structures/m', { Authorization: 'Bearer t', Origin: 'http://evil.test' }),
    403,
  ],
  ['bad JSON', requestText('POST /v1/commands', { Authorization: 'Bearer t' }, '{'), 400],
  [
    'a large body',
    requestText('POST /v1/commands', { Authorization: 'Bearer t' }, '{"op":"ping"}'.padEnd(1001)),
    413,
  ],
  ['an array', requestText('POST /v1/commands', { Authorization: 'Bearer t' }, '[]'), 200],
  ['another route', requestText('GET /healthz'), 200],
])(
  'a connection in the lane goes on to the routes with a request that has %s',
  async (_, request, status) => {
    const server = await startTestServer({ token: 't', limits: { maxRequestBytes: 1000 } });
    await server.run(create('m', 'ListMultimap'));
    const ask = await converse(server.url);
    const parsed = countParsed();
    const add = requestText('POST /v1/structures/m/keys/k', { Authorization: 'Bearer t' }, '1');
    expect([(await ask(add)).status, parsed.count]).toEqual([200, 0]);
    expect([(await ask(request)).status, (await ask(add)).status, parsed.count]).toEqual([status, 200, 2]);
    expect(await server.run({ op: 'size', name: 'm' })).toBe(2);
  },
);

test('a foreign Host does not pass in the lane', async () => {
  const ask = await converse((await startTestServer({ memory: true })).url);
  expect((await ask(requestText('GET /v1/structures', { Host: 'evil.test' }))).status).toBe(403);
});

test('requests split and joined anywhere run once each, in order', async () => {
  const server = await startTestServer();
  const client = await openSocket(server.url);
  const values = [1, 2, 3, 4];
  const texts = values.map((value) => requestText('POST /v1/structures/m/keys/k', {}, String(value)));
  const whole = texts.join('');
  const cut = fc.oneof(
    fc.nat(whole.length),
    fc.nat(3).map((count) => count * texts[0].length),
  );
  const property = fc.asyncProperty(fc.array(cut, { maxLength: 5 }), async (cuts) => {
    await server.send([{ op: 'drop', name: 'm' }, create('m', 'ListMultimap')]);
    const { socket, received } = await openRaw(server.url);
    const places = [0, ...cuts.sort((left, right) => left - right), whole.length];
    for (let at = 1; at < places.length; at++) {
      socket.setNoDelay().write(whole.slice(places[at - 1], places[at]));
      await client.send({ op: 'ping' });
    }
    await eventually(() => expect(received().match(/"result":true/g)).toHaveLength(values.length));
    socket.destroy();
    expect(await server.run({ op: 'get', name: 'm', key: 'k' })).toEqual(values);
  });
  await fc.assert(property, { seed: 1, numRuns: 25 });
});

test('a client in the lane that asks without reading is held back, and loses nothing', async () => {
  const server = await startTestServer({ memory: true });
  await fillBig(server, 500);
  const client = await openSocket(server.url);
  const { socket, closed } = await openRaw(server.url);
  socket.pause().setNoDelay();
  for (let count = 0; count < 60; count++) {
    socket.write(requestText('GET /v1/structures/big/keys/k'));
    await client.send(put('big', 'other', 1));
  }
  expect(await settledCount(server, 'get')).toBeLessThan(60);
  socket.resume().write(requestText('GET /healthz', { Connection: 'close' }));
  expect((await closed).match(/"revision":\d+\}/g)).toHaveLength(60);
});

const plain = 'POST /v1/commands HTTP/1.1\r\nHost: h\r\nContent-Length: 2\r\n\r\n{}';

test('a plain request is read', () => {
  expect(readPlainRequest(Buffer.from(plain))).toEqual({
    method: 'POST',
    url: '/v1/commands',
    headers: { host: 'h', 'content-length': '2' },
    body: Buffer.from('{}'),
  });
});

test.each([
  ['Length: 2', 'Length: 02'],
  ['Length: 2', 'Length: +2'],
  ['Length: 2', 'Length: 1'],
  ['Length: 2', 'Length: 3'],
  ['Length: 2', 'Length : 2'],
  ['Length: 2', 'Length: 2 '],
  ['Length: 2', 'Length:\r\n 2'],
  ['Length: 2', 'Length: 2\r\ncontent-length: 2'],
  ['Length: 2', 'Length: 2\r\nTransfer-Encoding: chunked'],
  ['Length: 2', 'Length: 2\r\nX: a\nTransfer-Encoding: chunked'],
  ['Length: 2', 'Length: 2\r\nX: a\rTransfer-Encoding: chunked'],
  ['Length: 2', 'Length: 2\r\nConnection: close'],
  ['Length: 2', `Length: 2\r\nX: ${'a'.repeat(5000)}`],
  ['Host: h', 'Host: h\r\nHost: other'],
  ['Host: h', 'Host: \0'],
  ['Host: h\r\n', ''],
  ['HTTP/1.1', 'HTTP/1.0'],
  ['POST ', 'POST  '],
  ['POST', 'GET'],
  ['POST', '\r\nPOST'],
])('a request that parsers might read differently is left to Node: %#', (part, changed) => {
  expect(readPlainRequest(Buffer.from(plain.replace(part, changed)))).toBeUndefined();
});
