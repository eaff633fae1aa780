import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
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

  test('a lock that is granted after its wait was aborted is given back', async () => {
    const { counts, proxied, waiters } = await start();
    const { token } = await counts.lock();
    const impatient = new AbortController();
    const waiting = proxied().lock({ waitMs: 600_000, leaseMs: 600_000, signal: impatient.signal });
    await waiters(1);
    impatient.abort('enough');
    await expect(waiting).rejects.toBe('enough');
    if (transport === 'http') await waiters(0);
    await counts.unlock(token);
    expect(await counts.withLock(() => 'mine')).toBe('mine');
  });
});
