import { describe, expect, test } from 'vitest';
import { nextTurn, numbers, startEngine, until, withStructures } from '../support/engine.js';
import { memoryStore } from '../support/memory-store.js';

const MiB = 2 ** 20;
const key = { idempotencyKey: 'k', sequence: 1 };

/** The outcome of each put, whether it stood alone or in an `each`: undefined, or the code of its error. */
function codesIn(replies) {
  return replies.flatMap(({ result, error }) => {
    if (result?.results === undefined) return [error?.code];
    const codes = new Map(result.errors.map(({ index, code }) => [index, code]));
    return result.results.map((_, index) => codes.get(index));
  });
}

describe('when the disk fills midway', () => {
  const cells = numbers(9000).map((n) => [(n * 7919) % 9001, n, n]);
  const forms = {
    commands: cells.map(([row, column, value]) => ({ op: 'put', name: 'm', row, column, value })),
    each: [{ op: 'put', name: 'm', each: cells }],
  };

  test.each(Object.keys(forms))('a repeat tells which writes were stored, given as %s', async (form) => {
    const store = memoryStore();
    const db = await withStructures({ m: 'TreeTable' }, { store });
    const { append } = store;
    store.append = async (chunks) => {
      await append(chunks);
      store.failing = true;
    };
    const pipeline = { op: 'pipeline', commands: forms[form], ...key };
    expect(await db.code(pipeline)).toBe('unavailable');
    const size = await db.run({ op: 'size', name: 'm' });
    expect(size).toSatisfy((stored) => stored > 0 && stored < 9000);
    expect(codesIn(await db.run(pipeline))).toEqual(
      cells.map((_, at) => (at < size ? undefined : 'out_of_space')),
    );
  });

  const put = { op: 'put', name: 'm', key: 2, value: 1 };

  test('a pipeline in its long read does not deny the writes that it stored', async () => {
    const store = memoryStore();
    const db = await withStructures({ m: 'ListMultimap' }, { store });
    await db.run({ op: 'putAll', name: 'm', key: 1, values: numbers(200_000) });
    const { journalBytes } = store;
    const pipeline = { op: 'pipeline', commands: [put, { op: 'values', name: 'm' }], ...key };
    const code = db.code(pipeline);
    await until(() => store.journalBytes > journalBytes);
    store.failing = true;
    await db.connect().send(put);
    expect(await code).toBe('unavailable');
    expect(codesIn(await db.run(pipeline))).toEqual([undefined, undefined]);
  });

  test('nor does the repeat of a lone write', async () => {
    const store = memoryStore();
    const db = await withStructures({ m: 'ListMultimap' }, { store });
    const keyed = { ...put, idempotencyKey: 'k' };
    const first = await db.send(keyed);
    store.failing = true;
    expect(await Promise.all([db.code(put), db.code(keyed)])).toEqual(['out_of_space', 'unavailable']);
    expect(await db.send(keyed)).toEqual(first);
    expect(await db.code({ ...put, idempotencyKey: 'new' })).toBe('out_of_space');
  });
});

describe('a pipeline with large replies', () => {
  const rows = numbers(400);

  /** Every look at the clock takes a while, so that turns are short. */
  async function startWithLargeCells(settings) {
    const db = await withStructures({ m: 'Table' }, settings);
    for (const row of rows) await db.run({ op: 'put', name: 'm', row, column: 1, value: 'x'.repeat(50_000) });
    let elapsedMs = 0;
    db.clock.elapsedMs = () => (elapsedMs += 0.25);
    return db;
  }

  test('journals them only a few times over, however often it could pause', async () => {
    const store = memoryStore();
    const db = await startWithLargeCells({ store, limits: { maxJournalBytes: 2 ** 30 } });
    const { journalBytes } = store;
    const commands = rows.map((row) => ({ op: 'remove', name: 'm', row, column: 1 }));
    const replies = await db.run({ op: 'pipeline', commands, ...key });
    expect(store.journalBytes - journalBytes).toBeLessThan(80 * MiB);
    const restarted = await startEngine({ store });
    expect(await restarted.run({ op: 'pipeline', commands, ...key })).toEqual(replies);
  });

  test('counts them while it pauses, so that its transport holds further commands back', async () => {
    const db = await startWithLargeCells();
    const commands = rows.map((row) => ({ op: 'get', name: 'm', row, column: 1 }));
    const reply = db.run({ op: 'pipeline', commands });
    await until(() => db.session.heldBytes > 8 * MiB);
    await reply;
    await nextTurn();
    expect(db.session.heldBytes).toBe(0);
  });
});
