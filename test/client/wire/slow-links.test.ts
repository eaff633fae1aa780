import { once } from 'node:events';
import { createServer } from 'node:http';
import { build } from 'esbuild';
import { describe, expect, test } from 'vitest';
import { cleanUp, eventually, startTestServer } from '../../support/server.js';
import { clientOf, codeOf, launchBrowser, proxyTo, root, transports } from '../support.js';

/** At this speed the value takes eight heartbeats to cross. */
const heartbeatMs = 250;
const bytesPerSecond = 200_000;
const large = 'x'.repeat(400_000);

async function start(serverOptions = {}) {
  const server = await startTestServer(serverOptions);
  await server.run({ op: 'create', name: 'list', kind: 'ListMultimap' });
  await server.run({ op: 'put', name: 'list', key: 'large', value: large });
  const proxy = await proxyTo(server.url);
  proxy.throttle(bytesPerSecond);
  const count = (key: string) => server.run({ op: 'count', name: 'list', key });
  return { server, proxy, count };
}

describe.each(transports)('over %s', (transport) => {
  test('a reply that takes many heartbeats arrives at the first attempt', async () => {
    const { proxy } = await start();
    const list = clientOf(proxy.url, { transport, heartbeatMs, retry: false }).multimap('list');
    expect(await list.get('large')).toEqual([large]);
  });

  test('a write that takes many heartbeats takes effect once', async () => {
    const { proxy, count } = await start();
    await clientOf(proxy.url, { transport, heartbeatMs }).multimap('list').put('copy', large);
    expect(await count('copy')).toBe(1);
  });

  test('a link that dies within a reply is noticed', async () => {
    const { proxy } = await start();
    const db = clientOf(proxy.url, {
      transport,
      heartbeatMs,
      retry: false,
      timeoutMs: Number.POSITIVE_INFINITY,
    });
    await db.ping();
    const before = proxy.bytesDown();
    const reading = codeOf(db.multimap('list').get('large'));
    await eventually(() => expect(proxy.bytesDown()).toBeGreaterThan(before + 10_000));
    proxy.throttle(0);
    expect(await reading).toBe('disconnected');
  });

  test('a call that timed out on a dead connection holds up no later one', async () => {
    const { proxy } = await start();
    const list = clientOf(proxy.url, { transport, heartbeatMs }).multimap('list');
    await list.size();
    const frozen = proxy.freezeAt('"create"');
    const stuck = codeOf(list.create('ListMultimap', { timeoutMs: 50 }));
    await frozen;
    expect(await list.size()).toBe(1);
    expect(await stuck).toBe('timeout');
  });
});

test('over HTTP, a reply that is still arriving outweighs a ping that is stuck', async () => {
  const { proxy } = await start();
  const db = clientOf(proxy.url, { transport: 'http', heartbeatMs, retry: false });
  await db.ping();
  proxy.freezeAt('"ping"');
  expect(await db.multimap('list').get('large')).toEqual([large]);
});

test('a snapshot that takes many heartbeats arrives on the first connection', async () => {
  const { proxy } = await start();
  const live = clientOf(proxy.url, { heartbeatMs, retry: false }).multimap('list').watch({ op: 'values' });
  await live.ready;
  expect(live.getSnapshot()).toEqual([large]);
});

test('in Chromium, replies, snapshots and writes cross a slow link, and a dead one is left', async () => {
  const { outputFiles } = await build({
    stdin: { contents: "export { connect } from './src/client/index.ts';", resolveDir: root },
    bundle: true,
    globalName: 'manymap',
    write: false,
  });
  const site = createServer((_, response) => {
    response
      .setHeader('content-type', 'text/html; charset=utf-8')
      .end(`<script>${outputFiles[0].text}</script>`);
  }).listen(0, '127.0.0.1');
  cleanUp(() => site.close());
  await once(site, 'listening');
  const origin = `http://127.0.0.1:${site.address().port}`;
  const { proxy, count } = await start({ allowOrigin: [origin] });
  const page = await (await launchBrowser()).newPage();
  await page.goto(origin);

  const lengths = await page.evaluate(
    ({ url, heartbeatMs }) => {
      const listOver = (transport) => manymap.connect(url, { transport, heartbeatMs }).multimap('list');
      const copy = async (list) => {
        const [value] = await list.get('large');
        await list.put('copy', value);
        return value.length;
      };
      const live = listOver('websocket').watch({ op: 'get', key: 'large' });
      window.list = listOver('websocket');
      return Promise.all([
        copy(window.list),
        copy(listOver('http')),
        live.ready.then(() => live.getSnapshot()[0].length),
      ]);
    },
    { url: proxy.url, heartbeatMs },
  );
  expect(lengths).toEqual([large.length, large.length, large.length]);
  expect(await count('copy')).toBe(2);
  proxy.freezeOpen();
  expect(await page.evaluate(() => window.list.count('copy'))).toBe(2);
});
