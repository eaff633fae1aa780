import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { build } from 'esbuild';
import { expect, test } from 'vitest';
import { cleanUp, eventually, startTestServer } from '../support/server.js';
import { launchBrowser, projectWith, root, runNode, transports, typeCheck } from './support.js';

function bundleOf(program: string) {
  const absWorkingDir = projectWith({ 'app.js': program });
  return build({
    absWorkingDir,
    entryPoints: ['app.js'],
    bundle: true,
    format: 'esm',
    platform: 'browser',
    metafile: true,
    write: false,
  });
}

test('a browser bundle holds only the client and the protocol, without zod, ws or Node', async () => {
  const { metafile, outputFiles } = await bundleOf("export * from 'manymap/client';");
  const inputs = Object.entries(metafile.inputs).filter(([, { bytes }]) => bytes > 0);
  const strangers = inputs
    .map(([path]) => path)
    .filter((path) => !/dist\/(client\/|protocol\/[\w-]+\.js$)/.test(path));
  expect(strangers).toEqual(['app.js']);
  expect(outputFiles[0].text).not.toMatch(/\bBuffer\b|["']node:/);
});

test.each([
  ['neither DOM nor Node types', { lib: ['es2022'], types: [] }],
  ['DOM types', { lib: ['es2022', 'dom'], types: [] }],
  ['Node types', { lib: ['es2022'], types: ['node'] }],
])('the published types work with %s', async (_, options) => {
  const files = { 'use.ts': readFileSync(join(root, 'test/client/typed-use.ts'), 'utf8') };
  expect(await typeCheck(files, options)).toEqual({ failed: false, output: '' });
});

test.each(transports)(
  'over %s, calls and views keep Node running, and an idle client does not',
  async (transport) => {
    const { url } = await startTestServer();
    const program = `import { connect } from 'manymap/client';
    const db = connect('${url}', { transport: '${transport}', timeoutMs: Infinity });
    const tags = db.multimap('tags');
    await tags.create();
    await tags.put('k', 'v', { ttlMs: 300 });
    for await (const values of tags.watch({ op: 'get', key: 'k' })) if (values.length === 0) break;
    await tags.lock({ leaseMs: 600000 });
    await tags.lock({ waitMs: 600000, signal: AbortSignal.timeout(100) }).catch((error) => console.log(error.name));`;
    expect(await runNode(projectWith({ 'app.js': program }), 'app.js')).toEqual({
      failed: false,
      output: 'TimeoutError\n',
    });
  },
);

test("a listener's error is reported as uncaught, and other listeners still run", async () => {
  const { url } = await startTestServer();
  const program = `import { connect } from 'manymap/client';
    process.on('uncaughtException', (error) => console.log(error.message));
    const tags = connect('${url}').multimap('tags');
    await tags.create();
    const live = tags.watch({ op: 'keys' });
    const stop = live.subscribe(() => { stop(); throw new Error('mine'); });
    for await (const keys of live) if (keys.length > 0) break; else await tags.put('k', 'v');
    console.log('finished');`;
  expect(await runNode(projectWith({ 'app.js': program }), 'app.js')).toEqual({
    failed: false,
    output: 'mine\nfinished\n',
  });
});

test('in Chromium, a page of another origin writes over both transports and renders a view through a restart', async () => {
  const { outputFiles } = await bundleOf(`import { connect } from 'manymap/client';
    import { h, render } from 'preact';
    import { useSyncExternalStore } from 'preact/compat';
    const url = location.hash.slice(1);
    const [first, second] = ['websocket', 'http'].map((transport) => connect(url, { transport, token: 'page-token' }).table('marks'));
    await first.create('TreeTable');
    await first.put('ann', 'math', 90);
    await second.withLock((locked) => locked.put('ann', 'id', 2n ** 64n - 1n));
    const live = first.watch({ op: 'row', row: 'ann' });
    render(h(() => useSyncExternalStore(live.subscribe, live.getSnapshot).join(' ')), document.body);`);
  const site = createServer((_, response) => {
    response
      .setHeader('content-type', 'text/html; charset=utf-8')
      .end(`<body><script type="module">${outputFiles[0].text}</script>`);
  }).listen(0, '127.0.0.1');
  cleanUp(() => site.close());
  await once(site, 'listening');
  const origin = `http://127.0.0.1:${site.address().port}`;
  const settings = { token: 'page-token', allowOrigin: [origin] };
  const server = await startTestServer(settings);

  const page = await (await launchBrowser()).newPage();
  await page.goto(`${origin}/#${server.url}`);
  const shows = (text: string) => eventually(async () => expect(await page.innerText('body')).toBe(text));
  await shows('id,18446744073709551615 math,90');
  await server.close();
  const restarted = await startTestServer({
    ...settings,
    dataDir: server.dataDir,
    port: Number(new URL(server.url).port),
  });
  await restarted.run({ op: 'put', name: 'marks', row: 'ann', column: 'art', value: 75 });
  await shows('art,75 id,18446744073709551615 math,90');
});
