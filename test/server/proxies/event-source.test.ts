import Fastify from 'fastify';
import type { Browser } from 'playwright-core';
import { beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { Engine } from '../../../src/engine/engine.js';
import { manymapPlugin } from '../../../src/index.js';
import { launchBrowser } from '../../client/support.js';
import { freePort } from '../../support/raw-http.js';
import {
  callerOf,
  cleanUp,
  eventually,
  type Loose,
  startTestServer,
  tempFolder,
} from '../../support/server.js';
import { startPlaced } from '../placements.js';
import { copyAfter, create, failure, metric, put } from '../support.js';
import { bareNginx, configurationIn, startCaddy, startNginx } from './support.js';

let browser: Browser;
beforeAll(async () => {
  browser = await launchBrowser();
});

const standalone = (port: number, dataDir: string) => startTestServer({ port, dataDir });
async function mounted(port: number, dataDir: string) {
  const app = Fastify({ pluginTimeout: 2000 });
  cleanUp(() => app.close());
  await app.register(manymapPlugin, { dataDir });
  app.get('/healthz', () => 'fine');
  await app.listen({ port, host: '127.0.0.1' });
  return { close: () => app.close() };
}

/** Keeps the next server loading until the returned function is called. */
function holdLoading() {
  let release = () => {};
  const released = new Promise<void>((resolve) => {
    release = resolve;
  });
  const { start } = Engine.prototype;
  const spy = vi.spyOn(Engine.prototype, 'start').mockImplementationOnce(async function (this: Engine) {
    await released;
    return start.call(this);
  });
  onTestFinished(() => {
    release();
    spy.mockRestore();
  });
  return release;
}

const direct = async (url: string) => url;
test.each([
  ['directly', standalone, direct, true],
  ['in an application', mounted, direct, true],
  [
    "behind the page's nginx",
    standalone,
    async (url) => `${await startNginx(configurationIn('nginx'), url)}/db`,
    true,
  ],
  [
    "behind the page's Caddy",
    standalone,
    async (url) => `${await startCaddy(configurationIn('caddyfile'), url)}/db`,
    true,
  ],
  [
    'behind a bare nginx, if the server is soon listening',
    standalone,
    (url) => startNginx(bareNginx(), url),
    false,
  ],
])('an EventSource resumes through a restart %s', async (_, start, reach, meetsNoServer) => {
  const [port, dataDir] = [await freePort(), tempFolder()];
  const server = callerOf(`http://127.0.0.1:${port}`);
  const first = await start(port, dataDir);
  await server.send([create('m'), put('m', 'k', 'before')]);
  const base = await reach(server.url);
  const page = await browser.newPage();
  cleanUp(() => page.close());
  await page.goto(`${base}/healthz`);
  await page.evaluate((url) => {
    const seen: Loose = { messages: [], errors: 0 };
    const source = new EventSource(url);
    source.onmessage = ({ data }) => seen.messages.push(JSON.parse(data));
    source.onerror = () => seen.errors++;
    Object.assign(window, { seen });
  }, `${base}/v1/structures/m/keys/k?watch=true`);
  const seen = () => page.evaluate(() => (window as Loose).seen);
  const holds = (items: string[]) =>
    eventually(async () => expect(copyAfter((await seen()).messages)).toEqual(items));
  const failsMoreThan = (count: number) =>
    eventually(async () => expect((await seen()).errors).toBeGreaterThan(count));
  await holds(['before']);

  await first.close();
  await failsMoreThan(meetsNoServer ? 1 : 0);
  const finishLoading = holdLoading();
  const second = start(port, dataDir);
  await eventually(async () => expect((await server.request('GET', '/v1/structures')).status).toBe(503));
  await failsMoreThan((await seen()).errors);
  finishLoading();
  await second;
  await eventually(() => server.run(put('m', 'k', 'after')));
  await holds(['before', 'after']);
});

test('only an EventSource is asked to come back, and only when that may help', async () => {
  const server = await startPlaced('fast lane', { limits: { maxSubscriptions: 1 } });
  await server.run(create('m'));
  const path = '/v1/structures/m/keys?watch=true';
  const abort = new AbortController();
  cleanUp(() => abort.abort());
  await fetch(server.url + path, { signal: abort.signal });
  const accept = { accept: 'text/event-stream' };
  expect(await server.request('GET', path, undefined, accept)).toMatchObject({
    status: 200,
    text: expect.stringMatching(/^: .*maxSubscriptions.*\nretry: 1000\n\n$/),
  });
  expect((await server.request('GET', path)).body).toEqual(failure('overloaded'));
  expect(await metric(server, 'manymap_errors_total{code="overloaded"}')).toBe(2);
  expect((await server.request('GET', `${path}&x=%`, undefined, accept)).status).toBe(400);
});
