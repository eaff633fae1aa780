import type { Browser } from 'playwright-core';
import { beforeAll, describe, expect, test } from 'vitest';
import { launchBrowser } from '../../client/support.js';
import { openEvents } from '../../support/event-stream.js';
import { callerOf, cleanUp, eventually, startTestServer } from '../../support/server.js';
import { create, expectFigure, put } from '../support.js';
import { configurationIn, startCaddy, startNginx } from './support.js';

let browser: Browser;
beforeAll(async () => {
  browser = await launchBrowser();
});

const token = 'proxied-token';
const nginxAtRoot = () =>
  configurationIn('nginx')
    .replace('location /db/', 'location /')
    .replace('manymap$manymap_path;', 'manymap;')
    .replace(/map \$request_uri.*?\}/s, '');

describe.each([
  ['nginx', '/db', (url: string) => startNginx(configurationIn('nginx'), url)],
  ['nginx at the root', '', (url: string) => startNginx(nginxAtRoot(), url)],
  ['Caddy', '/db', (url: string) => startCaddy(configurationIn('caddyfile'), url)],
])("the page's configuration for %s", (_, path, startProxy) => {
  async function start() {
    const server = await startTestServer({ memory: true, token });
    await server.run(create('tags'));
    return { server, db: callerOf((await startProxy(server.url)) + path, token) };
  }

  test('serves the console, which stays live', async () => {
    const { server, db } = await start();
    const page = await browser.newPage();
    cleanUp(() => page.close());
    await page.goto(db.url);
    await page.getByLabel('Token').fill(token);
    await page.keyboard.press('Enter');
    await page.getByRole('link', { name: /tags/ }).first().click();
    await eventually(async () => expect((await server.run({ op: 'info' })).subscriptions).toBeGreaterThan(0));
    await server.run(put('tags', 'through-the-proxy', 1));
    await page.getByText('through-the-proxy').first().waitFor();
  });

  test('passes keys as they were written, and events as they happen', async () => {
    const { server, db } = await start();
    const stream = await openEvents(`${db.url}/v1/structures/tags/keys?watch=true`, {
      authorization: `Bearer ${token}`,
    });
    await stream.next();
    for (const key of ['a/b', '/a//b/', 'https://x.test/?q=1#é', '100% + %2F']) {
      await db.request('POST', `/v1/structures/tags/keys/${encodeURIComponent(key)}`, 1);
      expect(await server.run({ op: 'get', name: 'tags', key })).toEqual([1]);
      expect((await stream.next()).data.changes).toEqual([{ type: 'add', item: key }]);
    }
  });

  test('takes a large import, and gives it back', async () => {
    const { db } = await start();
    const file = Array.from({ length: 20_000 }, (_, at) => `[${at},"${'x'.repeat(1000)}"]\n`).join('');
    expect((await db.request('POST', '/v1/structures/tags/import', Buffer.from(file))).status).toBe(200);
    expect((await db.request('GET', '/v1/structures/tags/export')).text === file).toBe(true);
  });

  test('passes on that a wait was aborted, and that the server is down', async () => {
    const { server, db } = await start();
    await server.run({ op: 'lock', name: 'tags' });
    const abort = new AbortController();
    const waiting = fetch(`${db.url}/v1/commands`, {
      method: 'POST',
      headers: { authorization: `Bearer ${token}` },
      body: '{"op":"lock","name":"tags","waitMs":600000}',
      signal: abort.signal,
    });
    await expectFigure(server, 'lockWaiters', 1);
    abort.abort();
    await expect(waiting).rejects.toThrow('abort');
    await expectFigure(server, 'lockWaiters', 0);
    await server.close();
    expect((await db.request('GET', '/v1/structures')).status).toBe(502);
  });
});
