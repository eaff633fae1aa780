import { describe, expect, test } from 'vitest';
import { openRaw, requestText } from '../../support/raw-http.js';
import { startTestServer } from '../../support/server.js';
import { placements, startPlaced } from '../placements.js';
import { create, failure, fillBig } from '../support.js';

describe.each(placements)('%s', (placement) => {
  test('no answer may be stored by a cache', async () => {
    const server = await startPlaced(placement);
    const get = await fillBig(server, 300);
    const paths = ['', '/big', '/big/keys/k', '/gone', '/big/nothing/here/at/all'].map(
      (path) => `/v1/structures${path}`,
    );
    for (const path of [...paths, '/v1/commands', '/healthz', '/readyz', '/metrics', '/openapi.json']) {
      expect((await server.ask(`GET ${path}`)).head).toContain('cache-control: no-store');
    }
    const streamed = [
      await server.request('GET', '/v1/structures/big/export'),
      await server.request('GET', '/v1/backup'),
      await server.request('POST', '/v1/commands', [get, get]),
    ];
    expect(streamed.map(({ headers }) => headers.get('cache-control'))).toEqual(Array(3).fill('no-store'));
  });

  test.each(['X-Forwarded-For', 'Forwarded', 'Via', 'X-Real-IP'])(
    'a server with no token warns once of a request with %s',
    async (header) => {
      const { ask, logged } = await startPlaced(placement);
      const warnings = () => logged.filter(({ level }) => level === 40).map(({ msg }) => msg);
      await ask('GET /v1/structures');
      expect(warnings()).toEqual([]);
      for (const _ of [1, 2]) expect((await ask('GET /v1/structures', { [header]: 'x' })).status).toBe(200);
      expect(warnings()).toEqual([expect.stringMatching(/proxy.*--token/)]);
    },
  );

  test.each([{ token: 't' }, { noAuth: true }])(
    'with %j a proxy is no cause for a warning',
    async (options) => {
      const { ask, logged } = await startPlaced(placement, options);
      await ask('GET /v1/structures', { Via: 'x', Authorization: 'Bearer t' });
      expect(logged.filter(({ level }) => level === 40)).toEqual([]);
    },
  );

  test("behind a rewritten Host, only the browser's word makes an origin the server's own", async () => {
    const { ask } = await startPlaced(placement);
    const origin = { Origin: 'https://db.test' };
    const post = (site: string) =>
      ask('POST /v1/commands', { ...origin, 'Sec-Fetch-Site': site }, JSON.stringify(create('m')));
    for (const site of ['cross-site', 'same-site', 'none']) {
      expect((await post(site)).body).toEqual(failure('forbidden', 'Host header'));
    }
    expect((await post('same-origin')).body.result).toBe(true);
  });
});

test('an idle connection has one keep-alive time, whatever its last request was', async () => {
  const { url } = await startTestServer({ memory: true, limits: { requestTimeoutMs: 300 } });
  const ping = '{"op":"ping"}';
  const requests = [
    requestText('POST /v1/commands', {}, ping),
    `${requestText('POST /v1/commands', { 'Transfer-Encoding': 'chunked' })}d\r\n${ping}\r\n0\r\n\r\n`,
  ];
  for (const request of requests) {
    const { socket, until } = await openRaw(url);
    socket.write(request);
    expect(await until('pong')).toContain('Keep-Alive: timeout=72');
    // One that never asks anything is closed at the request timeout, which has then passed for the first too.
    await (await openRaw(url)).closed;
    socket.write(requestText('GET /healthz'));
    await until('"result":true');
  }
});
