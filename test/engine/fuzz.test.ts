import { expect, test } from 'vitest';
import { allCommands } from '../../src/commands/index.js';
import { kinds } from '../../src/kinds/registry.js';
import { stringifyJson } from '../../src/protocol/json.js';
import { domains } from '../../src/protocol/options.js';
import { commandsFor, randomDefinition } from '../model/commands.js';
import { withStructures } from '../support/engine.js';
import { memoryStore } from '../support/memory-store.js';
import { seeded, seeds } from '../support/random.js';

const fieldNames = [
  ...new Set(
    allCommands.flatMap(({ declaration }) => Object.keys({ ...declaration.common, ...declaration.fields })),
  ),
  'op',
  '__proto__',
].filter((name) => name !== 'waitMs');
const endpoints = [
  '::',
  '::1.2.3.4',
  '1:2:3:4:5:6:7::',
  '::2:3:4:5:6:7:8',
  '1::1.2.3.4',
  '10.0.0.1',
  '10.0.0.0/8',
  '::/0',
  '/',
  '2026-01-31',
  '0000-01-01T00:00:00+23:59',
  '2016-12-31T23:59:60Z',
];
// RAW stands for JSON that no JavaScript value prints as.
const raws = [
  '1e999',
  '1234567890123456789012',
  '['.repeat(3000) + ']'.repeat(3000),
  '{"__proto__":null}',
  '{"toString":1,"valueOf":1}',
];
const odd = [
  null,
  true,
  0,
  -1,
  0.5,
  2 ** 53,
  1e21,
  10n ** 21n - 1n,
  '',
  '\ud800',
  '/0',
  'size',
  [],
  [[]],
  [null],
  {},
  { gt: null },
  ...endpoints,
  ...raws.map((_, at) => `RAW${at}`),
];

function mutated(random, value) {
  const { pick, chance, below } = random;
  if (typeof value === 'string' && chance(0.3))
    return (
      value.slice(0, below(value.length + 1)) +
      pick([...':./0f%T-', '']) +
      value.slice(below(value.length + 1))
    );
  if (typeof value !== 'object' || value === null || chance(0.08)) return pick(odd);
  const entries = Object.entries(value);
  if (entries.length > 0 && chance(0.75)) {
    const entry = pick(entries);
    entry[1] = mutated(random, entry[1]);
  } else if (chance(0.5)) entries.push([pick(fieldNames), pick(odd)]);
  else entries.splice(below(entries.length), 1);
  return Array.isArray(value) ? entries.map(([, item]) => item) : Object.fromEntries(entries);
}

test(
  'no mangled command is an internal error, and none that fails changes anything',
  async () => {
    for (const seed of seeds(3)) {
      const random = seeded(seed);
      const { pick } = random;
      const definitions = Object.fromEntries([
        ...kinds.map((kind) => [kind, randomDefinition(random, kind)]),
        ...domains.map((domain) => [domain, { kind: 'RangeSet', options: { domain } }]),
      ]);
      const names = Object.keys(definitions);
      const store = memoryStore();
      const db = await withStructures(definitions, { store });
      let failures = 0;
      for (let step = 0; step < 2500; step++) {
        const name = pick(names);
        const { view, read, write } = commandsFor(random, definitions[name], names);
        const inner = () => ({ ...pick([view, read, write])(), name });
        const steps = [
          { filter: { any: [{ path: '/0', in: [1] }, { not: { gt: 2 } }] } },
          { sort: {} },
          { product: { name, view: view() } },
          { partition: 2 },
        ].slice(random.below(4));
        const base = pick([
          inner,
          inner,
          () => ({ op: 'add', name, range: pick([pick(endpoints), { gt: pick(odd), lte: pick(odd) }]) }),
          () => ({
            op: pick(['batch', 'pipeline']),
            commands: [inner(), inner()],
            idempotencyKey: `${step}`,
          }),
          () => ({
            op: 'query',
            name,
            view: view(),
            steps,
            collect: pick([
              'last',
              { index: '/0' },
              { join: '' },
              { into: { name: `q${step}`, kind: pick(kinds) } },
            ]),
          }),
          () => ({
            op: pick(['create', 'copy', 'equals', 'list', 'describe']),
            name,
            ...pick([definitions[name], { to: `c${step}` }, { other: name }]),
          }),
        ])();
        const text = stringifyJson(random.chance(0.2) ? base : mutated(random, base)).replace(
          /"RAW(\d)"/g,
          (_, at) => raws[at],
        );
        const { commits } = db.resources.figures();
        const reply =
          step % 20 === 0
            ? (
                await db.subscribe(name, mutated(random, view()), {
                  steps: mutated(random, steps.slice(0, 1)),
                })
              ).reply
            : await db.send(text);
        expect(db.faults, `seed ${seed}: ${text.slice(0, 500)}`).toEqual([]);
        if (reply.error === undefined) continue;
        failures++;
        expect(db.resources.figures().commits, text).toBe(commits);
      }
      expect([failures > 500, failures < 2300]).toEqual([true, true]);
      await db.engine.close(1000);
      expect(db.resources.meter.usedBytes).toBe(0);
    }
  },
  process.env.SEEDS ? 3_600_000 : undefined,
);
