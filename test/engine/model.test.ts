import { expect, test } from 'vitest';
import { kinds } from '../../src/kinds/registry.js';
import { stringifyJson } from '../../src/protocol/json.js';
import { compareJson } from '../../src/protocol/order.js';
import { commandsFor, randomDefinition } from '../model/commands.js';
import { Model } from '../model/model.js';
import { manualClock, startEngine } from '../support/engine.js';
import { memoryStore } from '../support/memory-store.js';
import { seeded, seeds } from '../support/random.js';

const names = ['one', 'two'];
const comparable = (command, result) => {
  if (command.op === 'batch') return result?.map((each, at) => comparable(command.commands[at], each));
  return command.op === 'keysOf' ? result?.toSorted(compareJson) : result;
};

async function runAgainstModel(kind, seed) {
  const random = seeded(seed * 31 + kinds.indexOf(kind));
  const definition = randomDefinition(random, kind);
  const { view, read, write } = commandsFor(random, definition, names);
  const settings = {
    store: memoryStore(),
    clock: manualClock(),
    hashMask: seed % 3 === 0 ? 0x80000003 | 0 : -1,
  };
  let db = await startEngine(settings);
  const model = new Model();
  const revisionOf = async (name) => (await db.send({ op: 'size', name })).revision;
  const named = (command) => ({ ...command, name: random.pick(names) });
  const any = () =>
    named(random.chance(0.02) ? { op: 'clear' } : random.pick([write, write, write, view, read])());

  async function check(command) {
    const before = await Promise.all(names.map(revisionOf));
    const { result, error } = await db.send(command);
    const { changed, ...expected } = model.run(command);
    const context = `seed ${seed}, ${stringifyJson(definition)}, ${stringifyJson(command)}`;
    expect({ result: comparable(command, result), code: error?.code, index: error?.index }, context).toEqual({
      ...expected,
      result: comparable(command, expected.result),
    });
    if (command.op === 'create' || command.op === 'copy' || command.op === 'drop') return;
    const after = await Promise.all(names.map(revisionOf));
    const rose = (name, at) => changed.has(name) || (model.shifted.has(name) && after[at] > before[at]);
    expect(after, context).toEqual(names.map((name, at) => before[at] + Number(rose(name, at))));
  }

  for (const name of names) await check({ op: 'create', name, ...definition });
  await check({ op: 'copy', name: 'one', to: 'frozen', immutable: true });
  for (let step = 0; step < 150; step++) {
    const roll = random.below(100);
    if (roll < 66) await check(any());
    else if (roll < 80) await check({ op: 'batch', commands: random.several(6, any) });
    else if (roll < 85) await check({ ...view(), name: 'frozen' });
    else if (roll < 88)
      await check({
        op: 'copy',
        name: random.pick([...names, 'frozen']),
        to: random.pick(names),
        replace: true,
      });
    else if (roll < 90) {
      await check({ op: 'drop', name: 'frozen' });
      await check({ op: 'copy', name: random.pick(names), to: 'frozen', immutable: true });
    } else if (roll < 96) {
      settings.clock[random.pick(['advance', 'skip'])](10);
      model.advance(10);
    } else if (roll < 98) await db.run({ op: 'snapshot' });
    else {
      await db.engine.close(0);
      expect(db.faults).toEqual([]);
      db = await startEngine(settings);
    }
    // A list that is added to itself doubles, and the naive model is quadratic.
    for (const name of names) if (model.read(name, { op: 'size' }) > 90) await check({ op: 'clear', name });
  }
  await db.engine.close(0);
  expect(db.faults).toEqual([]);
  expect(db.resources.meter.usedBytes, 'every fork is released').toBe(0);
}

test.each(kinds)(
  'a %s agrees with a naive model through equivalences, expiry, batches, copies, collisions and restarts',
  async (kind) => {
    for (const seed of seeds(12)) await runAgainstModel(kind, seed);
  },
  process.env.SEEDS ? 3_600_000 : undefined,
);
