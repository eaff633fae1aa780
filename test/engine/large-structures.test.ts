import { describe, expect, test } from 'vitest';
import { compareJson } from '../../src/protocol/order.js';
import { manualClock, nextTurn, numbers, startEngine, until, withStructures } from '../support/engine.js';
import { memoryStore } from '../support/memory-store.js';
import { seeded, seeds } from '../support/random.js';

const MiB = 2 ** 20;

/** Values that pack in every form, and fill a run with anything from one to 64 of them. */
function valueFor(n) {
  if (n % 211 === 0) return `${n}`.padEnd([1000, 1100, 20_000][n % 3], '.');
  return [n, n + 0.5, `value ${n}`, (n + 4096).toString(16), { n }, `${n}`.padEnd(90, '.')][n % 6];
}

/** Runs rounds of random writes beside a model, with a rollback, expiry, a copy and a restart in each. */
async function inRounds(definition, seed, { write, expire, check }) {
  const settings = { store: memoryStore(), clock: manualClock() };
  const random = seeded(seed);
  let db = await withStructures({ m: definition }, settings);
  for (let round = 0; round < 4; round++) {
    const undone = numbers(40).map(() => write(random, round, undefined));
    expect(
      await db.code({ op: 'batch', commands: [...undone, { op: 'size', name: 'absent' }] }),
    ).toBeDefined();
    await db.run({ op: 'copy', name: 'm', to: 'copy', replace: true });
    if (round % 2) await db.run({ op: 'drop', name: 'copy' });
    for (let step = 0; step < 160; step++) {
      await db.run(write(random, round, settings.clock.nowMs()));
      if (step === 130 && round !== 2) await db.run({ op: 'snapshot' });
    }
    settings.clock.advance(10);
    expire(settings.clock.nowMs());
    await check(db, random);
    await db.engine.close(0);
    expect(db.faults).toEqual([]);
    db = await startEngine(settings);
    await check(db, random);
  }
}

const same = (left, right) => expect(JSON.stringify(left)).toBe(JSON.stringify(right));

test.each([
  ['HashMultimap', {}],
  ['HashMultimap', { indexValues: true, valueEquivalence: 'caseInsensitive' }],
  ['ListMultimap', {}],
  ['LinkedListMultimap', {}],
])('a %s with %j whose keys span many runs agrees with a model', async (kind, options) => {
  for (const seed of seeds(1)) {
    /** In the order of a LinkedListMultimap. */
    let entries = [];
    const keyOrder = new Set();
    const under = (key) => entries.filter((entry) => entry.key === key);
    const settle = () => {
      for (const key of keyOrder) if (!entries.some((entry) => entry.key === key)) keyOrder.delete(key);
    };
    await inRounds({ kind, options }, seed, {
      write(random, round, nowMs) {
        const key = random.pick(['a', 'a', 'b', random.below(30)]);
        const held = under(key);
        const ttlMs = random.chance(0.2) ? 10 + random.below(3) * 10 : undefined;
        const entryOf = (n) => ({ key, n, deadline: ttlMs && nowMs + ttlMs });
        const [index, n] = [random.below(held.length), random.below(4000)];
        const adds = held.length === 0 || random.chance(round < 3 ? 0.5 : 0.05);
        const byIndex = kind !== 'HashMultimap' && held.length > 0 && random.chance(0.5);
        const added = numbers(random.pick([1, 1, 9, 70, random.chance(0.2) ? 300 : 2])).map(() =>
          random.below(4000),
        );
        let command: object;
        let change: () => unknown;
        if (byIndex && adds) {
          const op = random.pick(['insertAt', 'setAt']);
          command = { op, index, value: valueFor(n), ttlMs };
          change = () => entries.splice(entries.indexOf(held[index]), Number(op === 'setAt'), entryOf(n));
        } else if (adds) {
          command = { op: 'putAll', values: added.map(valueFor), ttlMs };
          change = () => {
            const known = new Map(kind === 'HashMultimap' ? held.map((entry) => [entry.n, entry]) : []);
            for (const entry of added.map(entryOf)) {
              if (known.has(entry.n)) known.get(entry.n).deadline = entry.deadline;
              else if (entries.push(entry) && kind === 'HashMultimap') known.set(entry.n, entry);
            }
            keyOrder.add(key);
          };
        } else if (random.chance(0.01)) {
          command = { op: 'removeAll', quiet: true };
          change = () => (entries = entries.filter((entry) => entry.key !== key));
        } else {
          const gone = byIndex ? held[index] : held.find((entry) => entry.n === held[index].n);
          command = byIndex ? { op: 'removeAt', index } : { op: 'remove', value: valueFor(gone.n) };
          change = () => entries.splice(entries.indexOf(gone), 1);
        }
        if (nowMs !== undefined) change();
        settle();
        return { ...command, name: 'm', key };
      },
      expire(nowMs) {
        entries = entries.filter(({ deadline }) => !(deadline <= nowMs));
        settle();
      },
      async check(db, random) {
        const listed = kind === 'LinkedListMultimap' ? entries : [...keyOrder].flatMap(under);
        same(
          await db.run({ op: 'entries', name: 'm' }),
          listed.map(({ key, n }) => [key, valueFor(n)]),
        );
        for (const n of numbers(20).map(() => random.below(4000))) {
          const holders = new Set(entries.filter((entry) => entry.n === n).map(({ key }) => key));
          expect(new Set(await db.run({ op: 'keysOf', name: 'm', value: valueFor(n) }))).toEqual(holders);
        }
      },
    });
  }
});

describe.each(['Table', 'TreeTable'])('a %s', (kind) => {
  test.each([
    ['tall', 3000, 4],
    ['wide', 4, 5000],
    ['square', 90, 90],
  ])('that is %s agrees with a model', async (_, rowCount, columnCount) => {
    for (const seed of seeds(1)) {
      const lines = [new Map(), new Map()];
      const lineOf = (axis, key) => lines[axis].get(key) ?? lines[axis].set(key, new Map()).get(key);
      const remove = ({ keys }) => {
        for (const axis of [0, 1]) {
          lineOf(axis, keys[axis]).delete(keys[1 - axis]);
          if (lineOf(axis, keys[axis]).size === 0) lines[axis].delete(keys[axis]);
        }
      };
      const cells = () => [...lines[0].values()].flatMap((line) => [...line.values()]);
      const inOrder = (map) => (kind === 'Table' ? [...map] : [...map].sort(([a], [b]) => compareJson(a, b)));
      await inRounds(kind, seed, {
        write(random, round, nowMs) {
          const [row, column] = [random.below(rowCount), random.below(columnCount)];
          const keysAt = (down, along) => [
            `a long row key ${(row + down) % rowCount}`,
            (column + along) % columnCount,
          ];
          if (random.chance(round < 3 ? 0.5 : 0.1)) {
            const ttlMs = random.chance(0.1) ? 10 + random.below(3) * 10 : undefined;
            const [height, width] = random.pick([
              [1, 1],
              [30, 3],
              [2, 80],
              [8, 1],
            ]);
            const written = numbers(height * width).map((at) => ({
              keys: keysAt(Math.floor(at / width), at % width),
              value: valueFor(random.below(4000)),
              deadline: ttlMs && nowMs + ttlMs,
            }));
            for (const cell of nowMs === undefined ? [] : written)
              for (const axis of [0, 1]) lineOf(axis, cell.keys[axis]).set(cell.keys[1 - axis], cell);
            return {
              op: 'putAll',
              name: 'm',
              ttlMs,
              cells: written.map(({ keys, value }) => [...keys, value]),
            };
          }
          const keys = keysAt(0, 0);
          const axis = random.chance(0.03) ? random.below(2) : undefined;
          const gone = axis === undefined ? [{ keys }] : [...(lines[axis].get(keys[axis])?.values() ?? [])];
          if (nowMs !== undefined) gone.forEach(remove);
          if (axis === undefined) return { op: 'remove', name: 'm', row: keys[0], column: keys[1] };
          return {
            op: axis ? 'removeColumn' : 'removeRow',
            name: 'm',
            [axis ? 'column' : 'row']: keys[axis],
            quiet: true,
          };
        },
        expire: (nowMs) =>
          cells()
            .filter(({ deadline }) => deadline <= nowMs)
            .forEach(remove),
        async check(db) {
          for (const [axis, op] of ['rowMap', 'columnMap'].entries()) {
            const pairsOf = (line) => inOrder(line).map(([key, { value }]) => [key, value]);
            same(
              await db.run({ op, name: 'm' }),
              inOrder(lines[axis]).map(([key, line]) => [key, pairsOf(line)]),
            );
          }
        },
      });
    }
  });
});

test.each(['HashMultimap', 'LinkedListMultimap', 'Table', 'TreeTable'])(
  'a %s takes keys and values from one byte to the limit',
  async (kind) => {
    const store = memoryStore();
    const lengths = [1, 2, 64, 65, 66, 255, 256, 1000, 1012, 1020, 1024, 16_370, 16_390, 65_535, 65_536];
    const ofLength = (length) => (length === 1 ? 7 : 'x'.repeat(length - 2));
    const items = lengths.flatMap((keyLength) =>
      [...lengths, ...(keyLength < 3 ? [MiB] : [])].map((length, at) =>
        kind.endsWith('Table')
          ? [ofLength(keyLength), at === 3 ? ofLength(65_536) : at, ofLength(length)]
          : [ofLength(keyLength), ofLength(length)],
      ),
    );
    const [field, op] = kind.endsWith('Table') ? ['cells', 'cellSet'] : ['entries', 'entries'];
    const db = await withStructures({ m: kind }, { store });
    await db.run({ op: 'putAll', name: 'm', [field]: items });
    await db.run({ op: 'snapshot' });
    for (const each of [db, await startEngine({ store })])
      same(await each.run({ op, name: 'm' }), kind === 'TreeTable' ? items.toSorted(compareJson) : items);
  },
);

test('a place in a long list is found without walking to it', async () => {
  const db = await withStructures({ m: 'ListMultimap' });
  await db.run({ op: 'putAll', name: 'm', key: 1, values: numbers(200_000) });
  const { effort } = db.resources.meter;
  const before = effort.steps + effort.walked;
  const at = { name: 'm', key: 1, index: 100_000 };
  await db.run({ op: 'insertAt', ...at, value: 'new' });
  const answers = [
    await db.run({ op: 'setAt', ...at, value: 'set' }),
    await db.run({ op: 'removeAt', ...at }),
  ];
  expect([...answers, await db.run({ op: 'getAt', ...at })]).toEqual(['new', 'set', 100_000]);
  expect(effort.steps + effort.walked - before).toBeLessThan(200);
});

describe('at the memory cap', () => {
  const patterns = { scattered: (n) => n % 10 < 7, oldest: (n, count) => n < count * 0.7 };

  /** Adds items until they are refused, and returns how many went in. */
  async function fill(db, commandFor) {
    let count = 0;
    while ((await db.code(commandFor(numbers(200).map((n) => count + n)))) === undefined) count += 200;
    return count;
  }

  test.each(
    Object.keys(patterns).flatMap((pattern) => [
      [pattern, 'HashMultimap', 1, (n) => [Math.floor(n / 10), `value ${n}`.padEnd(60, '.')]],
      [pattern, 'HashMultimap', 1, (n) => [`key ${n}`.padEnd(40, '.'), n]],
      [pattern, 'Table', 1, (n) => [Math.floor(n / 10), n % 10, `${n}`.padEnd(60, '.')]],
      [pattern, 'ListMultimap', 50, (n) => [n, `${n}`.padEnd(100, '.')]],
    ]),
  )(
    'removing the %s seven tenths from a %s, or %i of them, makes room for larger values elsewhere',
    async (pattern, kind, count, itemFor) => {
      const names = numbers(count).map((n) => `m${n}`);
      const structures = { ...Object.fromEntries(names.map((name) => [name, kind])), other: 'ListMultimap' };
      const db = await withStructures(structures, { maxMemoryBytes: 3 * MiB });
      const nameOf = (n) => names[Math.floor(n / 200) % count];
      const field = kind === 'Table' ? 'cells' : 'entries';
      const size = await fill(db, (batch) => ({
        op: 'putAll',
        name: nameOf(batch[0]),
        [field]: batch.map(itemFor),
      }));
      const removals = numbers(size)
        .filter((n) => patterns[pattern](n, size))
        .map((n) => {
          const [first, second] = itemFor(n);
          const fields = kind === 'Table' ? { row: first, column: second } : { key: first, value: second };
          return { op: 'remove', name: nameOf(n), ...fields };
        });
      while (removals.length > 0) await db.run({ op: 'pipeline', commands: removals.splice(0, 2000) });
      const added = await fill(db, (batch) => ({
        op: 'putAll',
        name: 'other',
        key: 1,
        values: batch.map(() => 'x'.repeat(300)),
      }));
      expect(added * 300).toBeGreaterThan(1.1 * MiB);
    },
  );

  test('what was removed beside a copy is given back as soon as the copy goes', async () => {
    const db = await withStructures({ m: 'HashMultimap' });
    await db.run({
      op: 'putAll',
      name: 'm',
      entries: numbers(8000).map((n) => [n, `${n}`.padEnd(500, '.')]),
    });
    const full = db.resources.meter.usedBytes;
    const removals = numbers(4000).map((n) => ({ op: 'removeAll', name: 'm', key: n * 2, quiet: true }));
    const copy = { op: 'copy', name: 'm', to: 'copy' };
    await Promise.all([db.run({ op: 'batch', commands: removals }), db.run(copy)]);
    await db.run({ op: 'put', name: 'm', key: 1, value: 1 });
    for (let turns = 0; turns < 20; turns++) await nextTurn();
    expect(db.resources.meter.usedBytes).toBeGreaterThan(full * 0.9);
    await db.run({ op: 'drop', name: 'copy' });
    await until(() => db.resources.meter.usedBytes < full * 0.7);
  });

  test('a structure that is emptied key by key gives back all its memory', async () => {
    const db = await withStructures({ m: 'HashMultimap' });
    await db.run({ op: 'putAll', name: 'm', entries: numbers(30_000).map((n) => [n, n]) });
    for (const start of [0, 10_000, 20_000])
      await db.run({
        op: 'pipeline',
        commands: numbers(10_000).map((n) => ({ op: 'removeAll', name: 'm', key: start + n })),
      });
    await until(() => db.resources.meter.usedBytes < 10_000);
  });
});
