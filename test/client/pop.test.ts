import { describe, expect, test } from 'vitest';
import { expectFigure } from '../server/support.js';
import { NodeProcess, untilBalanced } from '../support/nodes.js';
import { Postgres } from '../support/postgres.js';
import { cleanUp, eventually, startTestServer } from '../support/server.js';
import { clientOf, codeOf, proxyTo, transports, upTo } from './support.js';

const waitMs = 60_000;

async function start(transport, serverOptions = {}) {
  const server = await startTestServer(serverOptions);
  const proxy = await proxyTo(server.url);
  const db = clientOf(proxy.url, { transport });
  const [worker, direct] = [db, clientOf(server.url)].map((each) => each.multimap('queue'));
  await worker.create('ListMultimap');
  const waiting = (count: number) => expectFigure(server, 'popWaiters', count);
  return { server, proxy, db, worker, direct, waiting };
}

describe.each(transports)('over %s', (transport) => {
  test('a waiting pop lets later calls pass, and one that may not wait answers at once', async () => {
    const { worker } = await start(transport);
    const calls = [worker.pop('k', { waitMs: 0 }), worker.pop('k', { waitMs: 20 }), worker.pop('k')];
    expect(await Promise.all(calls)).toEqual([[], [], []]);
    const popped = worker.pop('k', { waitMs, toKey: 'taken' });
    await worker.put('k', 1);
    expect([await popped, await worker.get('taken')]).toEqual([[1], [1]]);
  });

  test('a value is handed out once when its answer is lost, the link is cut, or the server restarts', async () => {
    const { server, proxy, worker, direct, waiting } = await start(transport);
    const first = worker.pop('k', { waitMs });
    await waiting(1);
    await Promise.all([proxy.loseAnswerWith('"one"'), direct.putAll('k', ['one', 'two'])]);
    expect([await first, await worker.pop('k', { waitMs })]).toEqual([['one'], ['two']]);

    const third = worker.pop('k', { waitMs });
    await waiting(1);
    proxy.silence();
    await direct.putAll('k', ['three', 'four']);
    await server.close();
    const restarted = await startTestServer({ dataDir: server.dataDir });
    proxy.heal(Number(new URL(restarted.url).port));
    expect([await third, await worker.get('k')]).toEqual([['three'], ['four']]);
  });

  test('a wait is not sent again once the server may have forgotten that it was served', async () => {
    const { server, proxy, worker, direct, waiting } = await start(transport, {
      limits: { idempotencyMs: 200 },
    });
    const popped = worker.pop('k', { waitMs }).catch((error) => error);
    await waiting(1);
    const putting = direct.putAll('k', ['one', 'two']);
    await proxy.loseAnswerWith('"one"');
    proxy.silence();
    await putting;
    // A repeat answers true, as the first did, until the server has forgotten this later key.
    const later = { op: 'create', name: 'later', kind: 'Table', idempotencyKey: 'later' };
    await eventually(async () => expect(await server.run(later)).toBe(false));
    proxy.heal();
    expect(await popped).toMatchObject({ sent: true, message: expect.stringContaining('too late') });
    expect(await direct.get('k')).toEqual(['two']);
  });

  test('an aborted wait takes nothing, unless it was served first, and then it gives what it took', async () => {
    const { proxy, worker, direct, waiting } = await start(transport);
    const [early, late] = [new AbortController(), new AbortController()];
    const unserved = worker.pop('k', { waitMs, signal: early.signal }).catch((error) => error);
    await waiting(1);
    early.abort('enough');
    await Promise.all([worker.put('k', 1), waiting(0)]);
    expect([await unserved, await worker.pop('k')]).toEqual(['enough', [1]]);

    const served = worker.pop('k', { waitMs, signal: late.signal });
    await waiting(1);
    proxy.freezeOpen();
    await direct.putAll('k', [2, 3]);
    late.abort();
    proxy.throttle(Number.POSITIVE_INFINITY);
    expect([await served, await direct.get('k')]).toEqual([[2], [3]]);
  });

  test('closing the client ends a wait', async () => {
    const { db, worker, waiting } = await start(transport);
    const code = codeOf(worker.pop('k', { waitMs }));
    await waiting(1);
    await db.close();
    expect(await code).toBe('closed');
    await waiting(0);
  });
});

test('workers get each job once while one node dies and another leaves', { timeout: 180_000 }, async () => {
  const postgres = await Postgres.create();
  cleanUp(() => postgres.remove());
  const store = await postgres.createDatabase();
  const nodes = await Promise.all(
    upTo(3).map(() => NodeProcess.start({ store, flags: ['--shards', '6', '--lease-ms', '2000'] })),
  );
  cleanUp(() => Promise.all(nodes.map((node) => node.stop())));
  const urls = nodes.map(({ url }) => url);
  await untilBalanced(store, urls);
  const queuesOf = (db) => upTo(6).map((group) => db.multimap(`group${group}:queue`));
  const queues = queuesOf(clientOf(urls, { timeoutMs: 90_000 }));
  await Promise.all(queues.map((queue) => queue.create('ListMultimap')));

  const done = [];
  const workers = urls.flatMap((_, at) => {
    const own = [...urls.slice(at), ...urls.slice(0, at)];
    return queuesOf(clientOf(own, { transport: transports[at % 2], timeoutMs: 90_000 })).map(
      async (queue) => {
        for (;;) {
          const [job] = await queue.pop('jobs', { waitMs: 120_000 });
          if (job === 'stop') return;
          done.push(job);
        }
      },
    );
  });
  let jobs = 0;
  let stopping = false;
  const producing = (async () => {
    while (!stopping) await Promise.all(queues.map((queue) => queue.put('jobs', jobs++)));
  })();
  for (const fault of [() => nodes[0].stop(), () => nodes[1].signal('SIGTERM'), () => (stopping = true)]) {
    const before = done.length;
    await eventually(() => expect(done.length).toBeGreaterThan(before + 60));
    await fault();
  }
  await producing;
  await Promise.all(queues.map((queue) => queue.putAll('jobs', Array(urls.length).fill('stop'))));
  await Promise.all(workers);
  expect(done.sort((a, b) => a - b)).toEqual(upTo(jobs));
});
