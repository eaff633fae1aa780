import { once } from 'node:events';
import { describe, expect, test, vi } from 'vitest';
import { eventually, startTestServer } from '../support/server.js';
import { clientOf, codeOf, proxyTo, transports, upTo } from './support.js';

describe.each(transports)('over %s', (transport) => {
  async function start() {
    const server = await startTestServer();
    const proxy = await proxyTo(server.url);
    const tableAt = (url: string) => clientOf(url, { transport }).table<string, string, number>('counts');
    const counts = tableAt(server.url);
    await counts.create();
    const waiters = (count: number) =>
      eventually(async () => expect((await server.run({ op: 'info' })).lockWaiters).toBe(count));
    return { server, proxy, counts, waiters, proxied: () => tableAt(proxy.url) };
  }

  test('eight clients that increment one cell under the lock lose no update', async () => {
    const { counts, proxied } = await start();
    const tokens = [];
    const clients = upTo(8).map(async () => {
      const own = proxied();
      for (const _ of upTo(15)) {
        await own.withLock(async (locked, { token }) => {
          tokens.push(token);
          await locked.put('r', 'c', ((await locked.get('r', 'c')) ?? 0) + 1);
        });
      }
    });
    await Promise.all(clients);
    expect(await counts.get('r', 'c')).toBe(120);
    expect(tokens).toEqual([...new Set(tokens)].sort((left, right) => left - right));
  });

  test('the lease is renewed for as long as the work takes', async () => {
    const { server, counts } = await start();
    await server.run({ op: 'create', name: 'later', kind: 'Table' });
    await counts.withLock(
      async (locked, { signal }) => {
        // The second call returns once a lease of the same length, which began later, has run out.
        await server.run({ op: 'lock', name: 'later', leaseMs: 2000 });
        await server.run({ op: 'lock', name: 'later', waitMs: 30_000 });
        expect(signal.aborted).toBe(false);
        await locked.put('r', 'c', 1);
      },
      { leaseMs: 2000 },
    );
    expect((await counts.describe()).locked).toBe(false);
  });

  test('a holder that is cut off is told, and cannot write afterwards', async () => {
    const { proxy, counts, proxied } = await start();
    const outcome = proxied().withLock(
      async (locked, { signal }) => {
        proxy.silence();
        await once(signal, 'abort');
        expect(signal.reason.code).toBe('stale_lock');
        await counts.withLock((next) => next.put('r', 'c', 1));
        proxy.heal();
        return codeOf(locked.put('r', 'c', 2));
      },
      { leaseMs: 1000 },
    );
    expect(await outcome).toBe('stale_lock');
    expect(await counts.get('r', 'c')).toBe(1);
  });

  test('work that throws gives the lock back', async () => {
    const { counts } = await start();
    await expect(counts.withLock(() => Promise.reject(new Error('mine')))).rejects.toThrow('mine');
    expect((await counts.describe()).locked).toBe(false);
  });

  test('a wait holds up no other call, and keeps going across a disconnect', async () => {
    const { proxy, counts, proxied, waiters } = await start();
    const { token } = await counts.lock();
    const own = proxied();
    const waiting = own.withLock((locked) => locked.put('r', 'c', 1));
    expect(await own.size()).toBe(0);
    await waiters(1);
    proxy.heal();
    expect(await codeOf(own.withLock(() => {}, { waitMs: 20 }))).toBe('locked');
    await counts.unlock(token);
    await waiting;
    expect(await counts.get('r', 'c')).toBe(1);
  });

  test('a wait that moves to another connection, while the server still has the old one, gets the lock once', async () => {
    const { server, proxy, counts, waiters } = await start();
    const { token } = await counts.lock();
    const own = clientOf([proxy.url, server.url], { transport, heartbeatMs: 500 }).table('counts');
    const waiting = own.withLock((locked) => locked.put('r', 'c', 1), { leaseMs: 600_000 });
    await waiters(1);
    proxy.silence();
    await own.size();
    await counts.unlock(token);
    await waiting;
    expect((await counts.describe()).locked).toBe(false);
  });

  test.each(['abort', 'close'])(
    'a wait that ends by %s leaves the queue at once, on a busy client too',
    async (ending) => {
      const { server, counts, waiters } = await start();
      const { token } = await counts.lock({ leaseMs: 600_000 });
      const other = await server.run({ op: 'create', name: 'other', kind: 'Table' }).then(() => 'other');
      const db = clientOf(server.url, { transport });
      const impatient = new AbortController();
      const waiting = db
        .table('counts')
        .lock({ waitMs: 600_000, signal: impatient.signal })
        .catch((error) => error.code ?? error);
      await db.table(other).lock({ leaseMs: 600_000 });
      const staying = codeOf(db.table(other).lock({ waitMs: 600_000 }));
      await waiters(2);
      if (ending === 'abort') impatient.abort('enough');
      else db.close();
      expect(await waiting).toBe(ending === 'abort' ? 'enough' : 'closed');
      await waiters(ending === 'abort' ? 1 : 0);
      await counts.unlock(token);
      await db.close();
      expect(await staying).toBe('closed');
    },
  );

  test('a wait that times out before the server has ended it leaves the queue', async () => {
    const { server, counts, waiters } = await start();
    await counts.lock({ leaseMs: 6_000_000 });
    const own = clientOf(server.url, { transport }).table('counts');
    const waiting = codeOf(own.lock({ waitMs: 600_000, timeoutMs: 0 }));
    codeOf(own.lock({ waitMs: 6_000_000 }));
    await waiters(2);
    // This call's deadline wakes the client, whose clock has by then passed the first wait's.
    codeOf(own.lock({ waitMs: 1, timeoutMs: 0 }));
    const realNow = performance.now.bind(performance);
    const now = vi.spyOn(performance, 'now').mockImplementation(() => realNow() + 700_000);
    expect(await waiting.finally(() => now.mockRestore())).toBe('timeout');
    await waiters(1);
  });

  test('a lock that is granted as its wait is aborted is given back', async () => {
    const { proxy, counts, proxied, waiters } = await start();
    const { token } = await counts.lock();
    const impatient = new AbortController();
    const waiting = proxied().lock({ waitMs: 600_000, leaseMs: 600_000, signal: impatient.signal });
    await waiters(1);
    proxy.freezeOpen();
    await counts.unlock(token);
    impatient.abort('enough');
    await expect(waiting).rejects.toBe('enough');
    proxy.throttle(Number.POSITIVE_INFINITY);
    expect(await counts.withLock(() => 'mine')).toBe('mine');
  });

  test.each([1, 10_000])(
    'the lease is renewed while %i of its own writes are stuck on their way',
    async (writes) => {
      const { server, proxy, counts, proxied } = await start();
      const renewals = async () => {
        const { text } = await server.request('GET', '/metrics');
        return Number(/op="renew"} (\d+)/.exec(text)?.[1] ?? 0);
      };
      await proxied().withLock(
        async (locked, { signal }) => {
          proxy.freezeAt('"put"');
          const puts = Promise.all(upTo(writes).map((column) => locked.put('r', `${column}`, 1)));
          puts.catch(() => {});
          await eventually(async () => signal.aborted || expect(await renewals()).toBeGreaterThan(3));
          expect(signal.aborted).toBe(false);
          proxy.throttle(Number.POSITIVE_INFINITY);
          await puts;
        },
        { leaseMs: 2000 },
      );
      expect(await counts.describe()).toMatchObject({ size: writes, locked: false });
    },
  );

  test('a holder that was warned in vain goes on renewing', async () => {
    const { server, proxy, proxied } = await start();
    await proxied().withLock(
      async (locked, { token, signal }) => {
        proxy.throttle(0);
        await server.run({ op: 'renew', name: 'counts', lockToken: token, leaseMs: 600_000 });
        await once(signal, 'abort');
        proxy.throttle(Number.POSITIVE_INFINITY);
        await eventually(async () => {
          const { text } = await server.request('GET', '/metrics');
          expect(Number(/op="renew"} (\d+)/.exec(text)?.[1])).toBeGreaterThan(4);
        });
        await locked.put('r', 'c', 1);
      },
      { leaseMs: 1500 },
    );
  });

  test('a renewal keeps its place among the calls of its tick', async () => {
    const { counts } = await start();
    const { token: lockToken } = await counts.lock();
    const calls = [counts.put('r', 'c', 1, { lockToken }), counts.renew(lockToken), counts.unlock(lockToken)];
    expect(await Promise.all(calls.map(codeOf))).toEqual(upTo(3).fill('succeeded'));
    expect(await Promise.all([counts.size(), counts.renew(lockToken)].map(codeOf))).toEqual([
      'succeeded',
      'stale_lock',
    ]);
  });
});
