import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test, vi } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { compareJson } from '../../../src/protocol/order.js';
import { cleanUp, eventually, spawnServer, startTestServer } from '../../support/server.js';
import { clientOf, codeOf, deadUrl, proxyTo, transports, upTo } from '../support.js';

async function start(clientOptions, serverOptions = {}) {
  const server = await startTestServer(serverOptions);
  const proxy = await proxyTo(server.url);
  const db = clientOf(proxy.url, clientOptions);
  const list = db.multimap('list');
  await list.create('ListMultimap');
  return { server, proxy, db, list };
}

describe.each(transports)('over %s', (transport) => {
  test('every sort of write takes effect once, and gets its first answer, when that answer is lost', async () => {
    const { proxy, db, list } = await start({ transport });
    const lost = async (text: string, call: () => Promise<unknown>) =>
      (await Promise.all([proxy.loseAnswerTo(text), call()]))[1];
    const other = db.multimap('other');
    expect(await lost('"create"', () => other.create('ListMultimap'))).toBe(true);
    expect(
      await lost('"put"', () => Promise.all([other.put('k', 1), other.put('k', 2), other.removeAt('k', 0)])),
    ).toEqual([true, true, 1]);
    await lost('"from"', () => list.putFrom(other));
    await lost('"batch"', () => db.batch((batch) => [list.in(batch).put('k', 3)]));
    await lost('"copy"', () => list.copy('copied'));
    expect(
      await lost('"into"', () => list.query({ op: 'entries' }).into({ name: 'built', kind: 'ListMultimap' })),
    ).toBe(2);
    const { token } = await lost('"lock"', () => list.lock());
    expect(await lost('"unlock"', () => list.unlock(token))).toBe(true);
    expect(await lost('"drop"', () => other.drop())).toBe(true);
    expect(await list.get('k')).toEqual([2, 3]);
  });

  test('a frame that arrives long after it was sent again changes nothing', async () => {
    const { proxy, list } = await start({ transport });
    const [deliver] = await Promise.all([proxy.holdBack('"late"'), list.put('k', 'late')]);
    await list.put('k', 'next');
    await deliver();
    expect(await list.get('k')).toEqual(['late', 'next']);
  });

  test('a silent connection is left for the next URL, as is a dead one', async () => {
    const { server, proxy } = await start({ transport });
    const list = clientOf([await deadUrl(), proxy.url, server.url], { transport, heartbeatMs: 200 }).multimap(
      'list',
    );
    await list.put('k', 1);
    proxy.silence();
    await list.put('k', 2);
    expect(await list.get('k')).toEqual([1, 2]);
  });

  test('a timeout says whether the call was sent, and why it failed', async () => {
    const { proxy, list } = await start({ transport });
    proxy.silence();
    await expect(list.put('k', 1, { timeoutMs: 50 })).rejects.toMatchObject({
      name: 'ConnectionError',
      code: 'timeout',
      sent: true,
    });
    const unreachable = clientOf(await deadUrl(), { transport, timeoutMs: 200 });
    await eventually(() =>
      expect(unreachable.ping()).rejects.toMatchObject({
        code: 'timeout',
        sent: false,
        message: expect.stringContaining('ECONNREFUSED'),
      }),
    );
    proxy.heal();
    await list.put('k', 2);
    expect(await list.get('k')).toEqual([2]);
  });

  test('an abort rejects with its reason, and a call that had not left is never sent', async () => {
    const { proxy, list } = await start({ transport });
    const early = new AbortController();
    const calls = [
      ...upTo(20).map(() => list.put('k', 'aborted', { signal: early.signal })),
      list.put('k', 'kept'),
    ];
    early.abort('enough');
    expect(await Promise.all(calls.map((call) => call.catch((reason) => reason)))).toEqual([
      ...upTo(20).fill('enough'),
      true,
    ]);
    expect(await list.get('k')).toEqual(['kept']);
    proxy.silence();
    await expect(list.size({ signal: AbortSignal.timeout(30) })).rejects.toMatchObject({
      name: 'TimeoutError',
    });
  });

  test.each(['timeout', 'abort'])(
    'a call that ends by %s before it is sent never takes effect, wherever it stands in the queue',
    async (ending) => {
      const { proxy, db, list } = await start({ transport });
      const impatient = new AbortController();
      const options = ending === 'timeout' ? { timeoutMs: 50 } : { signal: impatient.signal };
      const sends = [vi.spyOn(WebSocket.prototype, 'send'), vi.spyOn(globalThis, 'fetch')];
      cleanUp(() => vi.restoreAllMocks());
      proxy.throttle(0);
      const calls = upTo(5000).map((number) =>
        (number % 50 === 49
          ? db.multimap(`other${number}`).create()
          : list.put('k', `<${number}>`, number % 2 === 0 ? options : undefined)
        ).catch((error) => error),
      );
      await eventually(() => expect(sends.some((send) => send.mock.calls.length > 0)).toBe(true));
      const sent = new Set(JSON.stringify(sends.map((send) => send.mock.calls)).match(/<\d+>/g));
      impatient.abort();
      await calls[4998];
      proxy.throttle(Number.POSITIVE_INFINITY);
      const outcomes = await Promise.all(calls);
      const unsent = upTo(5000).filter(
        (number) => outcomes[number] instanceof Error && !(outcomes[number].sent ?? sent.has(`<${number}>`)),
      );
      const stored = new Set(await list.get('k'));
      expect(unsent.length).toBeGreaterThan(100);
      expect(unsent.filter((number) => stored.has(`<${number}>`))).toEqual([]);
    },
  );

  test('a step of the wall clock ends no call, and stops no repeat', async () => {
    const { proxy, list } = await start({ transport });
    const answerLost = proxy.loseAnswerTo('"put"');
    const put = list.put('k', 1);
    await answerLost;
    // Less than the server's memory of keys, since it shares this clock; more than a timeout, and than a repeat may wait.
    vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 400_000);
    cleanUp(() => vi.restoreAllMocks());
    expect(await put).toBe(true);
    expect(await list.get('k')).toEqual([1]);
  });

  test('a write is not sent again once the server may have forgotten its key', async () => {
    const { server, proxy, list } = await start({ transport }, { limits: { idempotencyMs: 200 } });
    const answerLost = proxy.loseAnswerTo('"put"');
    const put = list.put('k', 1).catch((error) => error);
    await answerLost;
    proxy.silence();
    // A repeat answers true, as the first did, until the server has forgotten this later key.
    const later = { op: 'create', name: 'later', kind: 'Table', idempotencyKey: 'later' };
    await eventually(async () => expect(await server.run(later)).toBe(false));
    proxy.heal();
    expect(await put).toMatchObject({
      code: 'timeout',
      sent: true,
      message: expect.stringContaining('too late'),
    });
    expect(await server.run({ op: 'get', name: 'list', key: 'k' })).toEqual([1]);
  });

  test('without retries, each URL is tried once and a lost connection fails the call', async () => {
    const { proxy } = await start({ transport });
    const options = { transport, retry: false, timeoutMs: Number.POSITIVE_INFINITY };
    expect(await codeOf(clientOf(await deadUrl(), options).ping())).toBe('disconnected');
    const list = clientOf([await deadUrl(), proxy.url], options).multimap('list');
    proxy.loseAnswerTo('"put"');
    await expect(list.put('k', 1)).rejects.toMatchObject({ code: 'disconnected', sent: true });
    expect(await list.get('k')).toEqual([1]);
  });

  test('through cuts and kill -9, writes land once and in order, and every view equals a fresh read', async () => {
    let server = await spawnServer();
    const proxy = await proxyTo(server.url);
    const db = clientOf(proxy.url, { transport });
    const [log, sums, seen] = [db.multimap('log'), db.table('sums'), db.rangeSet('seen')];
    await Promise.all([log.create('ListMultimap'), sums.create('TreeTable'), seen.create('integer')]);
    const ordered = [
      log.query({ op: 'get', key: 'k' }),
      sums.query({ op: 'cellSet' }),
      sums.query({ op: 'values', descending: true }),
      seen.query({ op: 'complement' }),
    ];
    const bag = log.query({ op: 'values' }).filter({ gte: 100 });
    const views = [...ordered, bag].map((query) => query.watch());
    await Promise.all(views.map(({ ready }) => ready));

    let written = 0;
    let answered = 0;
    let stopping = false;
    const writers = upTo(40).map(async () => {
      while (!stopping) {
        const number = written++;
        const sum = (table) => table.put(number % 7, number % 3, 1, { merge: 'sum' });
        await Promise.all([
          log.put('k', number),
          number % 5 ? sum(sums) : db.batch((batch) => [sum(sums.in(batch))]),
          seen.add({ gte: (number * 37) % 500, lte: (number * 37) % 500 }),
        ]);
        answered++;
        await sleep(number % 20);
      }
    });
    for (const fault of upTo(15)) {
      const before = answered;
      await eventually(() => expect(answered).toBeGreaterThan(before + 40));
      if (fault % 5 === 4) {
        await server.stop('SIGKILL');
        server = await spawnServer([], { dataDir: server.dataDir });
        proxy.heal(Number(new URL(server.url).port));
      } else if (fault % 2 === 0) {
        await proxy.loseAnswerTo('"put"');
      } else {
        proxy.heal();
      }
    }
    stopping = true;
    await Promise.all(writers);

    expect(await log.get('k')).toEqual(upTo(written));
    expect((await sums.values()).reduce((total, count) => total + count)).toBe(written);
    for (const [index, query] of ordered.entries()) {
      const fresh = await query.toArray();
      await eventually(() => expect(views[index].getSnapshot()).toEqual(fresh));
    }
    await eventually(() =>
      expect(views[4].getSnapshot().toSorted(compareJson)).toEqual(upTo(written).slice(100)),
    );
  });
});

/** Stands in for a cluster node that cannot serve: it refuses while `refuses` says so. */
async function refusingServer(refuses: (attempt: number) => boolean) {
  const attempts = [];
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 }).on('connection', (socket) => {
    socket.on('message', (data) => {
      for (const command of JSON.parse(String(data))) {
        const { id, op, commands = [] } = command;
        const refused = op === 'pipeline' && refuses(attempts.length);
        if (op === 'pipeline') attempts.push({ ...command, refused });
        const reply = refused
          ? { error: { code: 'unavailable', message: 'no owner' } }
          : {
              result: commands.map(({ each }) => ({
                result: each ? { results: each.map(() => true), errors: [] } : true,
              })),
            };
        socket.send(JSON.stringify([{ type: 'unknown to this client' }, { id, ...reply }]));
      }
    });
  });
  cleanUp(() => server.close());
  await once(server, 'listening');
  return { url: `ws://127.0.0.1:${server.address().port}`, attempts };
}

test('after unavailable, frames go again under the same keys, and none passes another', async () => {
  const { url, attempts } = await refusingServer((attempt) => attempt < 6);
  const list = clientOf(url).multimap('list');
  await Promise.all(upTo(256).map((number) => list.put('k', number)));
  const accepted = attempts.filter(({ refused }) => !refused);
  expect(accepted.flatMap(({ commands }) => commands[0].each.map(([, value]) => value))).toEqual(upTo(256));
  for (const attempt of attempts) expect(accepted).toContainEqual({ ...attempt, refused: false });
});

test('a node that stays unavailable is left for another, or named in the timeout', async () => {
  const { url } = await refusingServer(() => true);
  const { server } = await start({});
  expect(await clientOf([url, server.url], { heartbeatMs: 200 }).multimap('list').size()).toBe(0);
  const stuck = clientOf(url, { timeoutMs: 200 }).multimap('list');
  await eventually(() =>
    expect(stuck.size()).rejects.toMatchObject({ code: 'timeout', cause: { code: 'unavailable' } }),
  );
  expect(await codeOf(clientOf(url, { retry: false }).multimap('list').size())).toBe('unavailable');
});
