import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { build, transformSync } from 'esbuild';
import type { Browser } from 'playwright-core';
import { beforeAll, expect, test } from 'vitest';
import { clientOf, launchBrowser, projectWith, runNode, typeCheck, upTo } from '../client/support.js';
import { cleanUp, eventually, startTestServer } from '../support/server.js';

const views = readFileSync(new URL('views.jsx', import.meta.url), 'utf8');
const main = `import { connect } from 'manymap/client';
  import { createRoot, hydrateRoot } from 'react-dom/client';
  import { Page, rendered } from './views.jsx';
  let root;
  Object.assign(window, { connect, rendered, client: connect(location.hash.slice(1), { timeoutMs: 200 }) });
  window.show = (views) => {
    const [page, holder] = [<Page client={window.client} views={views} />, document.querySelector('main')];
    if (root === undefined && holder.hasChildNodes()) root = hydrateRoot(holder, page);
    else (root ??= createRoot(holder)).render(page);
  };`;

async function bundleOf(program: string, platform: 'browser' | 'node') {
  const { outputFiles } = await build({
    absWorkingDir: projectWith({ 'main.jsx': program, 'views.jsx': views }),
    entryPoints: ['main.jsx'],
    bundle: true,
    format: 'esm',
    jsx: 'automatic',
    platform,
    packages: platform === 'node' ? 'external' : 'bundle',
    write: false,
  });
  return outputFiles[0].text;
}

let browser: Browser;
let script: string;
beforeAll(async () => {
  [browser, script] = await Promise.all([launchBrowser(), bundleOf(main, 'browser')]);
});

/** A server with some tags, and a page on React's development build. Any complaint of React fails the test. */
async function start(markup = '') {
  const site = createServer(({ url }, response) => {
    if (url === '/main.js') response.setHeader('content-type', 'text/javascript').end(script);
    else response.end(`<!doctype html><main>${markup}</main><script type="module" src="main.js"></script>`);
  }).listen(0, '127.0.0.1');
  cleanUp(() => site.close());
  await once(site, 'listening');
  const allowOrigin = [`http://127.0.0.1:${site.address().port}`];
  const server = await startTestServer({ allowOrigin });
  const db = clientOf(server.url);
  const tags = db.multimap('tags');
  await tags.create('ListMultimap');
  await tags.putEntries([
    ['a', 'x'],
    ['b', 'y'],
  ]);

  const page = await browser.newPage();
  const complaints: string[] = [];
  const sent: string[] = [];
  page.on('pageerror', (error) => complaints.push(error.message));
  page.on('console', (message) => {
    const isComplaint = ['error', 'warning'].includes(message.type()) && !/^WebSocket/.test(message.text());
    if (isComplaint) complaints.push(message.text());
  });
  page.on('websocket', (socket) => socket.on('framesent', ({ payload }) => sent.push(String(payload))));
  cleanUp(async () => {
    await page.close();
    expect(complaints).toEqual([]);
  });
  await page.goto(`${allowOrigin[0]}/#${server.url}`);
  return {
    server,
    db,
    tags,
    page,
    restart: () =>
      startTestServer({ allowOrigin, dataDir: server.dataDir, port: Number(new URL(server.url).port) }),
    /** Renders a component for each query, which is given as source text. */
    show: (queries: Record<string, string>, options = '{}') => {
      const props = Object.entries(queries).map(
        ([key, query]) => `${key}: { ask: (db) => ${query}, options: ${options} }`,
      );
      return page.evaluate(`show({ ${props} })`);
    },
    shows: (...texts: string[]) =>
      eventually(async () => expect(await page.locator('button').allTextContents()).toEqual(texts)),
    subscribesSent: () => sent.join().split('"op":"subscribe"').length - 1,
    serverHolds: (count: number) =>
      eventually(async () => expect((await db.info()).subscriptions).toBe(count)),
  };
}

const tagsOf = (key: string) => `db.multimap('tags').query({ op: 'get', key: '${key}' })`;

test('equal queries share one subscription, in StrictMode, until the last component leaves', async () => {
  const { tags, show, shows, subscribesSent, serverHolds } = await start();
  const reordered = `db.multimap('tags').query({ key: 'a', descending: undefined, op: 'get' })`;
  await show({ one: tagsOf('a'), two: reordered });
  await shows('live ["x"]', 'live ["x"]');
  await tags.put('a', 'z');
  await shows('live ["x","z"]', 'live ["x","z"]');
  await show({ successor: tagsOf('a') });
  await shows('live ["x","z"]');
  await tags.remove('a', 'x');
  await shows('live ["z"]');
  expect(subscribesSent()).toBe(1);
  await show({});
  await serverHolds(0);
});

test("it follows its props and its provider, and never shows one query's items for another", async () => {
  const { page, show, shows, serverHolds, subscribesSent } = await start();
  await show({ view: 'null' });
  await shows('idle []');
  await show({ view: tagsOf('a') });
  await shows('live ["x"]');
  await page.evaluate('rendered.length = 0');
  await show({ view: tagsOf('b') });
  await shows('live ["y"]');
  expect([...new Set(await page.evaluate('rendered'))]).toEqual(['loading []', 'live ["y"]']);
  await serverHolds(1);

  await page.evaluate('void (client = connect(location.hash.slice(1)))');
  await show({ view: tagsOf('b') });
  await eventually(() => expect(subscribesSent()).toBe(3));
  await shows('live ["y"]');
  await show({ view: 'false' });
  await shows('idle []');
  await serverHolds(0);
});

test('it reports reconnecting, keeps its items meanwhile, and outwaits the timeout of calls', async () => {
  const { server, tags, page, show, shows, restart } = await start();
  await show({ one: tagsOf('a') });
  await shows('live ["x"]');
  await server.close();
  await shows('reconnecting ["x"]');
  await show({ one: tagsOf('a'), two: tagsOf('b') });
  await shows('reconnecting ["x"]', 'loading []');
  expect(await page.evaluate('client.ping().catch(({ code }) => code)')).toBe('timeout');
  await restart();
  await shows('live ["x"]', 'live ["y"]');
  await tags.put('b', 'z');
  await shows('live ["x"]', 'live ["y","z"]');
});

test('a query that is refused gives its error, and can be retried', async () => {
  const { db, page, show, shows } = await start();
  await show({
    absent: `db.multimap('later').query({ op: 'keys' })`,
    notJson: `db.multimap('tags').query({ op: 'get', key: Number.NaN })`,
    lookalike: `db.multimap('tags').query({ op: 'get', key: null })`,
    long: `db.multimap('tags').query({ op: 'get', key: 2n ** 64n })`,
  });
  const others = ['failed [] invalid_argument', 'live []', 'live []'];
  await shows('failed [] not_found', ...others);
  await db.multimap('later').create();
  await db.multimap('later').put('k', 1);
  await page.locator('button').first().click();
  await shows('live ["k"]', ...others);
  await db.multimap('later').drop();
  await shows('dropped []', ...others);
});

test('it gives windows as items, totals and single reads as values, and waits for an absent structure', async () => {
  const { db, show, shows } = await start();
  const column = `db.table('scores').query({ op: 'column', column: 'points' })`;
  const queries = {
    top: `${column}.sort('/1', { descending: true }).limit(2).transform('/0')`,
    total: `${column}.collect({ sum: '/1' })`,
    cell: `db.table('scores').query({ op: 'get', row: 'cy', column: 'points' })`,
  };
  await show(queries, '{ allowAbsent: true }');
  await shows('live []', 'live []', 'live []');
  const scores = db.table('scores');
  await scores.create();
  await scores.putAll([
    ['ann', 'points', 1],
    ['bo', 'points', 2],
  ]);
  await shows('live ["bo","ann"]', 'live [] 3', 'live [] null');
  await scores.put('cy', 'points', 4);
  await shows('live ["cy","bo"]', 'live [] 7', 'live [] 4');
});

test('writes to other keys render nothing', async () => {
  const { tags, page, show, shows } = await start();
  await show({ view: tagsOf('a') });
  await shows('live ["x"]');
  await page.evaluate('rendered.length = 0');
  await Promise.all(upTo(50).map((number) => tags.put('b', number)));
  await tags.put('a', 'z');
  await shows('live ["x","z"]');
  expect([...new Set(await page.evaluate('rendered'))]).toEqual(['live ["x","z"]']);
});

test('a server renders it as loading without connecting, and the browser hydrates that', async () => {
  // An open view would keep the process running, so its end shows that none was opened.
  const program = `import { connect } from 'manymap/client';
    import { renderToString } from 'react-dom/server';
    import { Page } from './views.jsx';
    const views = { view: { ask: (db) => ${tagsOf('a')} } };
    process.stdout.write(renderToString(<Page client={connect(process.argv[2])} views={views} />));`;
  const { url } = await startTestServer({ memory: true });
  const { output } = await runNode(
    projectWith({ 'main.js': await bundleOf(program, 'node') }),
    'main.js',
    url,
  );
  expect(output).toBe('<button type="button">loading []</button>');
  const { show, shows } = await start(output);
  await show({ view: tagsOf('a') });
  await shows('live ["x"]');
});

test('from CommonJS it has its types, and a hook without a provider says what is missing', async () => {
  const use = `import { createElement } from 'react';
    import { renderToString } from 'react-dom/server';
    import { useClient, useLive } from 'manymap/react';
    function Marks() {
      const query = useClient().table<string, string, number>('marks').query({ op: 'row', row: 'ann' });
      const { items } = useLive(Math.random() < 2 && query.transform('/1'));
      const { value } = useLive(query.collect({ sum: '/1' }));
      // @ts-expect-error: a sum is a number
      const wrong: string | undefined = value;
      // @ts-expect-error: a partition cannot be watched
      useLive(query.partition(2));
      return items.map((mark) => mark.toFixed(value)).join(wrong);
    }
    try {
      renderToString(createElement(Marks));
    } catch (error) {
      console.log((error as Error).message);
    }`;
  const files = { 'package.json': '{}', 'use.ts': use };
  expect(await typeCheck(files, { module: 'node16' })).toEqual({ failed: false, output: '' });
  const { code } = transformSync(use, { loader: 'ts', format: 'cjs' });
  expect((await runNode(projectWith({ 'use.cjs': code }), 'use.cjs')).output).toMatch(
    /needs a <ManymapProvider/,
  );
});
