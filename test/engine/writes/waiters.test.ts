import { expect, test } from 'vitest';
import { encodeReply } from '../../../src/protocol/reply.js';
import { nextTurn, numbers, startEngine, until, withStructures } from '../../support/engine.js';
import { memoryStore } from '../../support/memory-store.js';

const put = (value, key = 'jobs') => ({ op: 'put', name: 'q', key, value });
const pop = (fields = {}) => ({ op: 'pop', name: 'q', key: 'jobs', waitMs: 1000, ...fields });
const outcomeOf = ({ result, error }) => error?.code ?? result;

async function queue(settings?, definition: unknown = 'ListMultimap') {
  const db = await withStructures({ q: definition }, settings);
  /** Starts a pop on a connection of its own. */
  function wait(fields?, client = db.connect()) {
    const aborter = new AbortController();
    const waiter = { outcome: undefined, client, abort: () => aborter.abort() };
    const done = new Promise((resolve) =>
      client.session.execute(
        pop(fields),
        (reply) => {
          expect(waiter.outcome, 'answered once').toBeUndefined();
          waiter.outcome = outcomeOf(JSON.parse(encodeReply(reply).toString()));
          resolve(waiter.outcome);
        },
        aborter.signal,
      ),
    );
    return Object.assign(waiter, { done });
  }
  const left = (key = 'jobs') => db.run({ op: 'get', name: 'q', key });
  return { ...db, wait, left, waiting: () => db.resources.figures().popWaiters };
}

test('waiters are served in order of arrival, before any later command, and their connections go on', async () => {
  const db = await queue();
  const waiters = [db.wait({ count: 2 }), db.wait({ fromEnd: true }), db.wait(), db.wait({ key: 'other' })];
  expect(await waiters[0].client.run({ op: 'size', name: 'q' })).toBe(0);
  const replies = await Promise.all([
    db.send({ op: 'putAll', name: 'q', key: 'jobs', values: [1, 2, 3, 4, 5, 6, 7] }),
    db.send(pop({ waitMs: undefined })),
    db.send(pop()),
  ]);
  expect(replies.map(outcomeOf)).toEqual([true, [4], [5]]);
  expect(waiters.map(({ outcome }) => outcome)).toEqual([[1, 2], [7], [3], undefined]);
  db.clock.advance(999);
  expect(db.waiting()).toBe(1);
  db.clock.advance(1);
  expect([await waiters[3].done, db.waiting(), await db.left()]).toEqual([[], 0, [6]]);
});

test('every sort of write wakes a waiter, under any spelling of its key', async () => {
  const options = { keyEquivalence: 'caseInsensitive' };
  const db = await queue({}, { kind: 'ListMultimap', options });
  await db.run({ op: 'create', name: 'source', kind: 'HashMultimap' });
  await db.run({ ...put(0), name: 'source' });
  const writes = [
    put(0, 'JOBS'),
    { op: 'putAll', name: 'q', entries: numbers(60_000).map((at) => [at === 777 ? 'Jobs' : at, 0]) },
    { op: 'putAll', name: 'q', from: 'source' },
    { op: 'replaceValues', name: 'q', key: 'jobs', values: [0] },
    { op: 'insertAt', name: 'q', key: 'jobs', index: 0, value: 0 },
    { op: 'pop', name: 'q', key: 5, toKey: 'jobs' },
    { op: 'batch', commands: [{ op: 'clear', name: 'q' }, put(0)] },
    { op: 'pipeline', commands: [{ op: 'put', name: 'q', each: [['jobs', 0]] }] },
    { op: 'copy', name: 'source', to: 'q', replace: true },
    { op: 'copy', name: 'source', to: 'q', replace: true },
  ];
  for (const write of writes) {
    const waiter = db.wait();
    expect(db.waiting(), write.op).toBe(1);
    await db.run(write);
    expect(await waiter.done, write.op).toEqual([0]);
  }
});

test('a value that a batch takes back wakes nobody, and one that a waiter moves wakes the next', async () => {
  const db = await queue();
  const [second, first] = [db.wait({ key: 'working' }), db.wait({ toKey: 'working' })];
  await db.run({ op: 'batch', commands: [put(1), { ...put(1), op: 'remove' }] });
  await db.send({ op: 'batch', commands: [put(2), { op: 'size', name: 'absent' }] });
  await nextTurn();
  expect(db.waiting()).toBe(2);
  await db.run(put(3));
  expect([await first.done, await second.done]).toEqual([[3], [3]]);
});

test('locks, grants and expect are checked when it is served, and a refused waiter takes nothing', async () => {
  const db = await queue();
  const rights = { role: 'write', names: ['q'] };
  const [demoted, unlucky] = [db.wait({}, db.connect(rights)), db.wait()];
  const { token: lockToken } = await db.run({ op: 'lock', name: 'q' });
  const [picky, holder] = [db.wait({ lockToken, expect: { eq: [9] } }), db.wait({ lockToken })];
  const patient = db.wait({ key: 'later' });
  expect(await db.wait({ lockToken: 1 }).done).toBe('stale_lock');
  Object.assign(demoted.client.session, { rights: { role: 'read', names: ['q'] } });
  await db.run({ ...put(1), lockToken });
  expect(await Promise.all([demoted, unlucky, picky, holder].map(({ done }) => done))).toEqual([
    'forbidden',
    'locked',
    'expectation_failed',
    [1],
  ]);
  await db.run({ op: 'unlock', name: 'q', lockToken });
  await db.run(put(2, 'later'));
  expect([await patient.done, db.waiting()]).toEqual([[2], 0]);
  const insisting = db.wait({ expect: { ne: [] } });
  db.clock.advance(1000);
  expect(await insisting.done).toBe('expectation_failed');
});

test('a wait that ends first takes nothing, however it ends', async () => {
  const db = await queue();
  const [aborted, gone] = [db.wait({ idempotencyKey: 'a' }), db.wait()];
  aborted.abort();
  gone.client.session.close();
  await db.run(put(1));
  expect([await aborted.done, await gone.done, await db.left()]).toEqual([[], 'unavailable', [1]]);
  expect(await db.wait({ idempotencyKey: 'a' }).done).toEqual([1]);

  await db.run({ op: 'create', name: 't', kind: 'Table' });
  const replaced = db.wait();
  await db.run({ op: 'copy', name: 't', to: 'q', replace: true });
  expect(await replaced.done).toBe('wrong_kind');
  await db.run({ op: 'create', name: 'm', kind: 'HashMultimap' });
  const dropped = db.wait({ name: 'm' });
  await db.run({ op: 'drop', name: 'm' });
  expect(await dropped.done).toBe('not_found');
  await db.run({ op: 'create', name: 'm', kind: 'HashMultimap' });
  const stopped = db.wait({ name: 'm', key: 'x'.repeat(5000) });
  await db.engine.close(0);
  expect([await stopped.done, db.waiting(), db.resources.meter.usedBytes]).toEqual(['unavailable', 0, 0]);
});

test('a waiter whose turn comes during a long write can still be aborted, and then the next is served', async () => {
  const db = await queue();
  await db.run({ op: 'create', name: 'other', kind: 'ListMultimap' });
  const [first, second] = [db.wait(), db.wait()];
  const long = { op: 'putAll', name: 'q', key: 'big', values: numbers(200_000) };
  const written = db.send({ op: 'pipeline', commands: [put(1), long] });
  await nextTurn();
  first.abort();
  await written;
  expect([await first.done, await second.done, db.waiting()]).toEqual([[], [1], 0]);
});

test('attempts under one key share one place and one answer, which outlasts a restart', async () => {
  const store = memoryStore();
  const db = await queue({ store });
  const keyed = { idempotencyKey: 'k' };
  const [cut, stalled, other, repeat] = [
    db.wait(keyed),
    db.wait(keyed),
    db.wait(),
    db.wait({ ...keyed, waitMs: 500 }),
  ];
  expect(await db.wait({ ...keyed, key: 'elsewhere' }).done).toBe('conflict');
  cut.abort();
  await db.run({ op: 'putAll', name: 'q', key: 'jobs', values: [1, 2, 3] });
  expect(await Promise.all([cut, stalled, repeat, other].map(({ done }) => done))).toEqual([
    [],
    [1],
    [1],
    [2],
  ]);
  await db.engine.close(0);
  const restarted = await startEngine({ store });
  expect(await restarted.run(pop(keyed))).toEqual([1]);
  expect(await restarted.run({ op: 'get', name: 'q', key: 'jobs' })).toEqual([3]);
});

test('no stray attempt takes a value once its key has been answered or its newest attempt aborted', async () => {
  const db = await queue();
  const timedOut = db.wait({ idempotencyKey: 'a', waitMs: 10 });
  db.clock.advance(10);
  const overtaken = db.wait({ idempotencyKey: 'b' });
  expect(await db.run(pop({ idempotencyKey: 'b', waitMs: 0 }))).toEqual([]);
  const [stray, newest] = [db.wait({ idempotencyKey: 'c' }), db.wait({ idempotencyKey: 'c' })];
  newest.abort();
  await db.run(put(1));
  const late = db.wait({ idempotencyKey: 'a' });
  expect(await Promise.all([timedOut, overtaken, stray, late].map(({ done }) => done))).toEqual([
    [],
    [],
    [],
    [],
  ]);
  expect([await db.left(), db.waiting()]).toEqual([[1], 0]);
});

test('a waiter hears of its value only once that is stored, and keeps nothing if storing fails', async () => {
  const store = memoryStore();
  const db = await queue({ store });
  const [served, unserved] = [db.wait(), db.wait()];
  const release = store.pause();
  const written = db.code(put(1));
  await until(() => db.waiting() === 1);
  await nextTurn();
  expect(served.outcome).toBeUndefined();
  store.failing = true;
  release();
  expect(await Promise.all([written, served.done, unserved.done])).toEqual(Array(3).fill('out_of_space'));
});

test('waiters have a limit, and cannot stand in a batch or a pipeline', async () => {
  const db = await queue({ limits: { maxPopWaiters: 2 } });
  const waiters = [db.wait(), db.wait({ key: 'b' }), db.wait({ key: 'c' })];
  expect(await waiters[2].done).toBe('overloaded');
  await db.run(put(1, 'c'));
  expect(await db.wait({ key: 'c' }).done).toEqual([1]);
  expect(await db.code({ op: 'batch', commands: [pop()] })).toBe('invalid_argument');
  const replies = await db.run({ op: 'pipeline', commands: [pop(), pop({ waitMs: undefined })] });
  expect(replies.map(outcomeOf)).toEqual(['invalid_argument', []]);
});
