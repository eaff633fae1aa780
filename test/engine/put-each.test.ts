import { expect, test } from 'vitest';
import { numbers, startEngine, until, withStructures } from '../support/engine.js';
import { memoryStore } from '../support/memory-store.js';
import { seeded, seeds } from '../support/random.js';

const pipelineOf = (...commands) => ({ op: 'pipeline', commands });
const definitions = {
  set: 'HashMultimap',
  list: 'LinkedListMultimap',
  byId: { kind: 'HashMultimap', options: { valueEquivalence: { path: '/id' }, indexValues: true } },
  table: 'Table',
  tree: 'TreeTable',
  ranges: 'RangeSet',
};

/** The reply that a put with `each` should get, from those that its puts got singly. */
const expectedFrom = (replies) => ({
  results: replies.map(({ result = null }) => result),
  errors: replies.flatMap(({ error }, index) => (error ? [{ ...error, index }] : [])),
});

test('a put with each gives the answers, contents and revision of its puts, also after a restart', async () => {
  for (const seed of seeds(3)) {
    const random = seeded(seed);
    const store = memoryStore();
    const limits = { maxValueBytes: 200_000 };
    const packed = await withStructures(definitions, { store, limits });
    const single = await withStructures(definitions, { limits });
    const anyValue = () => {
      if (random.chance(0.03)) return random.pick([null, 1, 'x'.repeat(150_000), 'y'.repeat(300_000)]);
      return { id: random.below(6), note: random.below(2) };
    };
    for (let round = 0; round < 150; round++) {
      const name = random.pick([...Object.keys(definitions), 'absent']);
      const isCell = name.startsWith('t') !== random.chance(0.05);
      const puts = numbers(1 + random.below(20)).map(() =>
        isCell
          ? { row: random.below(4), column: random.below(4), value: anyValue() }
          : { key: random.below(40), value: anyValue() },
      );
      const [{ result }] = await packed.run(pipelineOf({ op: 'put', name, each: puts.map(Object.values) }));
      const replies = await single.run(pipelineOf(...puts.map((put) => ({ op: 'put', name, ...put }))));
      expect(result).toEqual(expectedFrom(replies));
    }
    const stateOf = (db) =>
      Promise.all(
        ['set', 'list', 'byId', 'table', 'tree'].map((name) =>
          db.send({ op: name.startsWith('t') ? 'cellSet' : 'entries', name }),
        ),
      );
    const expected = await stateOf(single);
    expect(await stateOf(packed)).toEqual(expected);
    expect(await stateOf(await startEngine({ store }))).toEqual(expected);
  }
});

test('a live view hears of each put', async () => {
  const db = await withStructures({ m: 'HashMultimap' });
  const { messages } = await db.subscribe('m', { op: 'entries' });
  await db.run(pipelineOf({ op: 'put', name: 'm', each: [1, 2, 2, 3].map((value) => ['k', value]) }));
  await until(() => messages.length === 4);
  expect(messages.slice(1).map(({ revision, changes }) => [revision, changes[0].item[1]])).toEqual([
    [2, 1],
    [3, 2],
    [4, 3],
  ]);
});

test('a repeat gets the first reply, and a lock stops every put', async () => {
  const db = await withStructures({ m: 'ListMultimap' });
  const puts = { op: 'put', name: 'm', each: numbers(3).map((value) => ['k', value]) };
  const keyed = { ...pipelineOf(puts), idempotencyKey: 'k', sequence: 1 };
  expect(await db.run(keyed)).toEqual(await db.run(keyed));
  await db.run({ op: 'lock', name: 'm' });
  const [{ result }] = await db.run(pipelineOf(puts));
  expect(result.errors.map(({ code }) => code)).toEqual(['locked', 'locked', 'locked']);
  expect(await db.run({ op: 'size', name: 'm' })).toBe(3);
});

test('at the memory cap, the puts that fit are kept', async () => {
  const db = await withStructures({ m: 'ListMultimap' }, { maxMemoryBytes: 140_000 });
  const each = numbers(200).map((key) => [key, 'x'.repeat(1000)]);
  const [{ result }] = await db.run(pipelineOf({ op: 'put', name: 'm', each }));
  expect(new Set(result.errors.map(({ code }) => code))).toEqual(new Set(['out_of_space']));
  expect(result.results[0]).toBe(true);
  expect(await db.run({ op: 'size', name: 'm' })).toBe(200 - result.errors.length);
});

test.each([
  [{ each: [] }],
  [{ each: 'ab' }],
  [{ each: null }],
  [{ each: [[1]] }],
  [{ each: [[1, 2], 'ab'] }],
  [
    {
      each: [
        [1, 2],
        [1, 2, 3],
      ],
    },
  ],
  [{ each: [[1, 2]], ttlMs: 5 }],
  [{ each: [[1, 2]], op: 'remove' }],
])('%j is refused, and changes nothing', async (fields) => {
  const db = await withStructures({ m: 'HashMultimap' });
  const [{ error }] = await db.run(pipelineOf({ op: 'put', name: 'm', ...fields }));
  expect(error).toMatchObject({ code: 'invalid_argument', message: expect.stringContaining('each') });
  expect(await db.run({ op: 'size', name: 'm' })).toBe(0);
});

test('each is only for pipelines, where its items count as commands', async () => {
  const db = await withStructures({ m: 'HashMultimap' }, { limits: { maxCommands: 5 } });
  const putOf = (count) => ({ op: 'put', name: 'm', each: numbers(count).map((key) => [key, 1]) });
  const commands = [putOf(2), { op: 'batch', commands: [putOf(2)] }, pipelineOf(putOf(3), putOf(3))];
  expect(await Promise.all(commands.map(db.code))).toEqual([
    'invalid_argument',
    'invalid_argument',
    'too_large',
  ]);
  expect(await db.run({ op: 'size', name: 'm' })).toBe(0);
});
