import { expect, test } from 'vitest';
import { startEngine, withStructures } from '../../support/engine.js';
import { memoryStore } from '../../support/memory-store.js';

const lock = { op: 'lock', name: 'm' };
const put = { op: 'put', name: 'm', key: 1, value: 1 };
const start = (settings) => withStructures({ m: 'ListMultimap', other: 'ListMultimap' }, settings);

test('a lock stops every write without its token, while reads and other structures go on', async () => {
  const db = await start();
  const { token, expiresAt } = await db.run(lock);
  expect(expiresAt).toBe(db.clock.nowMs() + 30_000);
  for (const write of [
    put,
    lock,
    { op: 'clear', name: 'm' },
    { op: 'drop', name: 'm' },
    { op: 'batch', commands: [put] },
  ]) {
    expect(await db.code(write)).toBe('locked');
  }
  for (const allowed of [
    { op: 'size', name: 'm' },
    { ...put, name: 'other' },
    { ...put, lockToken: token },
    { op: 'unlock', name: 'm', lockToken: token },
    put,
  ]) {
    expect(await db.code(allowed)).toBeUndefined();
  }
});

test('a holder whose lease ran out cannot write, whether or not someone holds the lock now', async () => {
  const db = await start();
  const { token: lockToken } = await db.run({ ...lock, leaseMs: 100 });
  db.clock.advance(99);
  await db.run({ op: 'renew', name: 'm', lockToken, leaseMs: 100 });
  db.clock.advance(99);
  await db.run({ ...put, lockToken });
  db.clock.skip(1);
  const attempts = () =>
    Promise.all(
      [put, { op: 'renew', name: 'm' }, { op: 'unlock', name: 'm' }].map((command) =>
        db.code({ ...command, lockToken }),
      ),
    );
  expect(await attempts()).toEqual(Array(3).fill('stale_lock'));
  expect((await db.run(lock)).token).toBeGreaterThan(lockToken);
  expect(await attempts()).toEqual(Array(3).fill('stale_lock'));
});

test('waiters are served first come, first served, and each gets a full lease', async () => {
  const db = await start();
  await db.run({ ...lock, leaseMs: 100 });
  const served = [];
  const waiting = [0, 1, 2].map((at) =>
    db
      .connect()
      .run({ ...lock, waitMs: 9000, leaseMs: 500 })
      .then((lease) => served.push([at, lease])),
  );
  db.clock.skip(250);
  expect(await db.code(lock), 'a newcomer does not pass the queue').toBe('locked');
  await waiting[0];
  expect(served[0][1].expiresAt).toBe(db.clock.nowMs() + 500);
  await db.run({ op: 'unlock', name: 'm', lockToken: served[0][1].token });
  db.clock.advance(500);
  await Promise.all(waiting);
  expect(served.map(([at]) => at)).toEqual([0, 1, 2]);
});

test('a waiting lock steps aside, and is refused when its wait runs out', async () => {
  const db = await start();
  await db.run(lock);
  const waiting = db.code({ ...lock, waitMs: 100 });
  expect(await db.run({ op: 'ping' })).toBe('pong');
  db.clock.advance(100);
  expect([await waiting, db.resources.figures().lockWaiters]).toEqual(['locked', 0]);
});

test('a waiter that disconnects leaves the queue, drop fails the rest, and the queue has a limit', async () => {
  const db = await start({ limits: { maxLockWaiters: 2 } });
  const { token } = await db.run(lock);
  const leaver = db.connect();
  const wait = { ...lock, waitMs: 9000 };
  const [, next] = [leaver.send(wait), db.run(wait)];
  expect(await db.code(wait)).toBe('overloaded');
  leaver.session.close();
  const last = db.code(wait);
  await db.run({ op: 'unlock', name: 'm', lockToken: token });
  await db.run({ op: 'drop', name: 'm', lockToken: (await next).token });
  expect(await last).toBe('not_found');
});

test('a retried lock gets the first lease, even when both were waiting', async () => {
  const db = await start();
  const { token } = await db.run(lock);
  const keyed = { ...lock, waitMs: 9000, idempotencyKey: 'k' };
  const both = [db.run(keyed), db.connect().run(keyed)];
  await db.run({ op: 'unlock', name: 'm', lockToken: token });
  expect([await both[1], await db.run(keyed)]).toEqual([await both[0], await both[0]]);
});

test.each([0, 1000])(
  'a lease survives a restart and tokens only rise, with %i ms for a snapshot',
  async (snapshotMs) => {
    const store = memoryStore();
    const db = await start({ store });
    const { token } = await db.run(lock);
    const later = await db.run({ ...lock, name: 'other' });
    await db.run({ op: 'drop', name: 'other', lockToken: later.token });
    await db.engine.close(snapshotMs);
    const again = await startEngine({ store });
    expect(await again.code(put)).toBe('locked');
    await again.run({ op: 'unlock', name: 'm', lockToken: token });
    expect((await again.run(lock)).token).toBeGreaterThan(later.token);
  },
);

test('a retry that arrives just as the lease ends shares the grant, and another lock under the key is a conflict', async () => {
  const db = await start();
  await db.run({ ...lock, leaseMs: 100 });
  const keyed = { ...lock, waitMs: 9000, idempotencyKey: 'k' };
  const first = db.connect().run(keyed);
  expect(await db.code({ ...keyed, leaseMs: 5 })).toBe('conflict');
  db.clock.skip(100);
  expect(await db.run(keyed)).toEqual(await first);
});

test('an admin can force a lock open, for good, and it passes to the next waiter', async () => {
  const store = memoryStore();
  const db = await withStructures({ m: 'HashMultimap' }, { store });
  const force = { op: 'unlock', name: 'm', force: true };
  const lock = { op: 'lock', name: 'm', waitMs: 1000 };
  expect(await db.run(force)).toBe(false);
  const { token } = await db.run(lock);
  const next = db.connect().run(lock);
  expect(await db.connect({ role: 'write', names: ['*'] }).code(force)).toBe('forbidden');
  for (const fields of [{ lockToken: token }, { force: false }, { force: undefined }])
    expect(await db.code({ ...force, ...fields })).toBe('invalid_argument');
  expect(await db.run(force)).toBe(true);
  expect((await next).token).toBeGreaterThan(token);
  expect(await db.code({ ...force, force: false, lockToken: token })).toBe('stale_lock');
  expect(await db.run(force)).toBe(true);
  await db.engine.close(0);
  expect((await (await startEngine({ store })).run({ op: 'describe', name: 'm' })).locked).toBe(false);
});
