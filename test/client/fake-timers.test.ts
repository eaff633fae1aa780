import { expect, onTestFinished, test, vi } from 'vitest';
import { startTestServer } from '../support/server.js';
import { clientOf, codeOf, deadUrl, projectWith, runNode, transports } from './support.js';

function fakeTimers() {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
}

test.each(transports)(
  'under fake timers, a client over %s and an embedded server write, watch, lock and restart',
  async (transport) => {
    fakeTimers();
    const server = await startTestServer();
    const db = clientOf(server.url, { transport });
    const tags = db.multimap('tags');
    await tags.create();
    await tags.withLock((locked) => locked.put('k', 'brief', { ttlMs: 50 }));
    for await (const values of tags.watch({ op: 'get', key: 'k' })) if (values.length === 0) break;

    const live = tags.watch({ op: 'get', key: 'k' });
    await live.ready;
    await server.close();
    const put = tags.put('k', 'late');
    const next = await startTestServer({ dataDir: server.dataDir, port: Number(new URL(server.url).port) });
    expect(await put).toBe(true);
    for await (const values of live) if (values.length > 0) break;
    expect(live.getSnapshot()).toEqual(['late']);
    await db.close();
    await next.close();
  },
);

test('running the fake timers neither loops for ever nor times a call out', async () => {
  const { url } = await startTestServer({ memory: true });
  fakeTimers();
  const db = clientOf(url);
  await db.ping();
  const ping = codeOf(db.ping());
  vi.runAllTimers();
  vi.advanceTimersByTime(3_600_000);
  expect(await ping).toBe('succeeded');
});

test('a timeout passes while the fake timers stand still', async () => {
  const url = await deadUrl();
  fakeTimers();
  expect(await codeOf(clientOf(url).ping({ timeoutMs: 50 }))).toBe('timeout');
});

test.each([
  ["Node's mock timers", '', 'mock.timers.enable();'],
  [
    'globals that were replaced before the import, as Jest can do',
    "for (const name of ['setTimeout', 'setInterval', 'setImmediate']) globalThis[name] = () => ({ unref() {} });",
    '',
  ],
])('the built package works under %s', async (_, beforeImport, afterImport) => {
  const program = `import { mock } from 'node:test';
    ${beforeImport}
    const [{ startServer }, { connect }] = await Promise.all([import('manymap'), import('manymap/client')]);
    ${afterImport}
    const server = await startServer({ port: 0, logLevel: 'silent' });
    const db = connect(server.url);
    await db.multimap('tags').create();
    console.log(await db.multimap('tags').put('k', 'v'));
    await db.close();
    await server.close();`;
  expect(await runNode(projectWith({ 'app.js': program }), '--no-warnings', 'app.js')).toEqual({
    failed: false,
    output: 'true\n',
  });
});
