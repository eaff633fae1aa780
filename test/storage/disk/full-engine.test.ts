import { expect, test } from 'vitest';
import { defaultLimits } from '../../../src/protocol/limits.js';
import { openDiskStore } from '../../../src/storage/disk/disk-store.js';
import { manualClock, nextTurn, startEngine, until } from '../../support/engine.js';
import { FakeDisk } from '../simulation/fake-disk.js';
import { Random } from '../simulation/random.js';

const full = { error: { code: 'out_of_space', message: expect.stringContaining('remove data') } };
const put = (key, value = 1) => ({ op: 'put', name: 'm', key, value });
const remove = (key) => ({ op: 'remove', name: 'm', key, value: 1 });
const size = { op: 'size', name: 'm' };
const large = 'x'.repeat(100_000);

function openOn(disk: FakeDisk) {
  const reserve = { maxFileBytes: 2 ** 26, dataBytes: () => Number.POSITIVE_INFINITY };
  return openDiskStore({ directory: '/data', fsync: 'always', files: disk.boot(), reserve });
}

/** An engine that has run `commands`, and whose disk something else has then filled. */
async function startFull(commands = []) {
  const disk = Object.assign(new FakeDisk(new Random(1)), { capacityBytes: 2 ** 22 });
  const clock = manualClock();
  const started = await startEngine({ store: await openOn(disk), clock });
  await started.run({ op: 'create', name: 'm', kind: 'ListMultimap' });
  const results = [];
  for (const command of [put('a'), put('b'), put('c'), ...commands]) results.push(await started.run(command));
  disk.capacityBytes = disk.usedBytes;
  expect((await started.send({ ...put('large', large), lockToken: results.at(-1).token })).error.code).toBe(
    'out_of_space',
  );
  await started.run(size);
  const untilHealed = () =>
    until(() => {
      clock.advance(100);
      return started.engine.fault === undefined;
    });
  return { ...started, disk, clock, untilHealed, last: results.at(-1) };
}

test('the removals of every kind go through, and no other write does', async () => {
  const cell = (row, column) => ({ op: 'put', name: 't', row, column, value: 1 });
  const { send, run } = await startFull([
    { op: 'create', name: 't', kind: 'Table' },
    { op: 'create', name: 'r', kind: 'RangeSet' },
    ...[1, 2, 3].map((at) => cell(at, at)),
    { op: 'add', name: 'r', range: { gte: 0, lte: 9 } },
  ]);
  for (const command of [
    put('d'),
    { ...put('d'), idempotencyKey: 'key' },
    { op: 'create', name: 'new', kind: 'Table' },
    { op: 'copy', name: 'm', to: 'twin' },
    { op: 'lock', name: 'm' },
    { op: 'batch', commands: [remove('a'), put('d')] },
    { op: 'pipeline', commands: [put('d'), size], idempotencyKey: 'key' },
    {
      op: 'query',
      name: 'm',
      view: { op: 'entries' },
      collect: { into: { name: 'q', kind: 'HashMultimap' } },
    },
  ]) {
    expect(await send(command), command.op).toEqual(full);
  }
  for (const command of [
    { op: 'batch', commands: [remove('a'), size], idempotencyKey: 'key' },
    { op: 'removeAll', name: 'm', key: 'b' },
    { op: 'removeAt', name: 'm', key: 'c', index: 0 },
    { op: 'remove', name: 't', row: 1, column: 1 },
    { op: 'removeRow', name: 't', row: 2 },
    { op: 'removeColumn', name: 't', column: 3 },
    { op: 'remove', name: 'r', range: { gte: 8 } },
    { op: 'retainAll', name: 'r', ranges: [{ lte: 5 }] },
    { op: 'clear', name: 'r' },
    { op: 'snapshot' },
  ]) {
    await run(command);
  }
  for (const name of ['m', 't', 'r'])
    expect([await run({ op: 'size', name }), await run({ op: 'drop', name })]).toEqual([0, true]);
});

test("a pipeline's removals go through, its other writes fail alone, and a repeat changes nothing", async () => {
  const { send, run } = await startFull([put('a')]);
  const commands = [put('d'), remove('a'), { op: 'put', name: 'm', each: [['e', 1]] }, size];
  const pipeline = { op: 'pipeline', commands, idempotencyKey: 'key', sequence: 1 };
  const first = await send(pipeline);
  expect(first.result).toMatchObject([full, { result: true }, full, { result: 3 }]);
  expect(await send(pipeline)).toEqual(first);
  expect(await run(size)).toBe(3);
});

test('a write that was stored before the disk filled is not said to have failed when it is repeated', async () => {
  const lone = { ...put('d'), idempotencyKey: 'lone' };
  const pipeline = { op: 'pipeline', commands: [put('e')], idempotencyKey: 'many' };
  const { run, last } = await startFull([lone, pipeline]);
  expect([await run(lone), await run(pipeline), await run(size)]).toEqual([true, last, 5]);
});

test('a pipeline that fills the disk midway is not said to have stored nothing', async () => {
  const { disk, clock, send, run, untilHealed } = await startFull();
  disk.capacityBytes += 400_000;
  await untilHealed();
  // Every look at the clock takes a while, so that the pipeline pauses before it has written much.
  let elapsedMs = clock.elapsedMs();
  clock.elapsedMs = () => (elapsedMs += 2);
  const commands = Array.from({ length: 40 }, (_, key) => ({
    op: 'putAll',
    name: 'm',
    key,
    values: Array.from({ length: 10_000 }, (_, at) => at % 10),
  }));
  const pipeline = { op: 'pipeline', commands, idempotencyKey: 'key' };
  expect((await send(pipeline)).error.code).toBe('unavailable');
  const stored = (await run(pipeline)).filter(({ error }) => error === undefined).length;
  expect(stored).toBeGreaterThan(0);
  expect(await run(size)).toBe(3 + stored * 10_000);
});

test('the holder of a lock can remove, and let go of it', async () => {
  const { run, send, last } = await startFull([{ op: 'lock', name: 'm' }]);
  expect((await send(remove('a'))).error.code).toBe('locked');
  await run({ ...remove('a'), lockToken: last.token });
  await run({ op: 'unlock', name: 'm', lockToken: last.token });
  expect(await run(remove('b'))).toBe(true);
});

test('entries go on expiring, and that alone lets writes resume', async () => {
  const { run, clock, untilHealed } = await startFull([{ ...put('brief', large), ttlMs: 60_000 }]);
  clock.advance(60_000);
  expect(await run(size)).toBe(3);
  await untilHealed();
  expect(await run(put('d'))).toBe(true);
});

test('the remembered reply to a removal does not keep its data on the disk, and its key still holds', async () => {
  const { disk, run, send, clock, untilHealed } = await startFull([put('gone', large), put('gone', large)]);
  const removals = [
    { op: 'removeAll', name: 'm', key: 'gone', idempotencyKey: 'large' },
    { ...remove('a'), idempotencyKey: 'small' },
  ];
  const replies = [await send(removals[0]), await send(removals[1])];
  const startMs = clock.nowMs();
  await untilHealed();
  expect(clock.nowMs() - startMs).toBeLessThan(defaultLimits.idempotencyMs);
  await run(put('gone'));
  expect(await send(removals[0])).toEqual(replies[0]);

  const restarted = await startEngine({ store: await openOn(disk), clock });
  expect((await restarted.send(removals[0])).error).toEqual({
    code: 'conflict',
    message: expect.stringContaining('has run'),
  });
  expect(await restarted.send(removals[1])).toEqual(replies[1]);
  expect(await restarted.run({ op: 'get', name: 'm', key: 'gone' })).toEqual([1]);
});

test('while nothing is removed, one snapshot is tried and no more', async () => {
  const { disk, clock, engine } = await startFull();
  for (let second = 0; second < 30; second++) {
    clock.advance(1000);
    for (let turn = 0; turn < 20; turn++) await nextTurn();
  }
  expect(engine.fault?.code).toBe('out_of_space');
  expect([...disk.names.keys()].sort()).toEqual([
    'journal-0000000002.mm',
    'reserve',
    'snapshot-0000000002.mm',
  ]);
});
