import { expect, test } from 'vitest';
import { kinds } from '../../../src/kinds/registry.js';
import { stringifyJson } from '../../../src/protocol/json.js';
import { compareJson } from '../../../src/protocol/order.js';
import { commandsFor, randomDefinition } from '../../model/commands.js';
import { manualClock, nextTurn, startEngine, until } from '../../support/engine.js';
import { LiveCopy } from '../../support/live-copy.js';
import { memoryStore } from '../../support/memory-store.js';
import { seeded, seeds } from '../../support/random.js';

const stepChoices = [
  [{ filter: { not: { type: 'string' } } }],
  [{ transform: '/1' }],
  [{ filter: { path: '/0', lt: 'b' } }, { transform: ['/1', '/0'] }],
];

/**
 * After every command, each view is read afresh and the answer kept under its revision. Every message
 * is then compared with the answer for its own revision, so a subscriber may lag without hiding a fault.
 */
async function runWithSubscribers(kind, seed) {
  const random = seeded(seed * 131 + kinds.indexOf(kind));
  const definition = randomDefinition(random, kind);
  const { view, write } = commandsFor(random, definition, ['one', 'two']);
  const tight = seed % 4 === 0;
  const limits = tight ? { maxChangeBytes: 400, maxViewHistoryBytes: 1500, maxQueueBytes: 600 } : {};
  const settings = { store: memoryStore(), clock: manualClock(), limits };
  let db = await startEngine(settings);
  for (const name of ['one', 'two']) await db.run({ op: 'create', name, ...definition });

  const watchers = [];
  const breaches = [];
  while (watchers.length < 8) {
    const fields = { view: view(), steps: random.chance(0.25) ? random.pick(stepChoices) : [] };
    if (await db.code({ op: 'query', name: 'one', ...fields })) continue;
    const ordered =
      fields.steps.length === 0 &&
      (fields.view.op === 'get' ||
        fields.view.byValue ||
        (kind === 'Table' && ['row', 'column'].includes(fields.view.op)));
    const shape = (items) => (ordered ? items : items.toSorted(compareJson));
    watchers.push({ fields, shape, truth: new Map(), seen: [], copy: new LiveCopy(), sink: undefined });
  }

  const readAll = () =>
    watchers.map(async ({ fields, shape, truth }) => {
      const { result, revision } = await db.send({ op: 'query', name: 'one', ...fields });
      truth.set(revision, shape(result));
    });

  async function connect(watcher) {
    const { fields, copy, seen, shape } = watcher;
    Object.assign(copy, { parts: undefined, ended: undefined });
    watcher.sink = await db.subscribe(
      'one',
      fields.view,
      { steps: fields.steps, since: copy.position },
      (message) => {
        const before = copy.items;
        try {
          if (copy.apply(message))
            seen.push({ message, items: shape(copy.items), before: before && shape(before) });
        } catch (error) {
          breaches.push(`seed ${seed}: ${error.message}: ${stringifyJson([fields, before, message])}`);
        }
      },
    );
    expect(watcher.sink.reply.result).toBe(true);
  }

  const anyWrite = () => ({
    ...(random.chance(0.04) ? { op: 'clear' } : write()),
    name: random.chance(0.85) ? 'one' : 'two',
  });
  await Promise.all([...readAll(), ...watchers.map(connect)]);
  let inFlight = [];
  for (let step = 0; step < 120; step++) {
    const roll = random.below(100);
    const watcher = random.pick(watchers);
    if (roll < 55) inFlight.push(db.send(anyWrite()));
    else if (roll < 72) inFlight.push(db.send({ op: 'batch', commands: random.several(5, anyWrite) }));
    else if (roll < 74) {
      // Entries of the copy that are overdue would expire before its first revision could be read.
      inFlight.push(
        db.send({ op: 'size', name: 'two' }),
        db.send({ op: 'copy', name: 'two', to: 'one', replace: true }),
      );
    } else if (roll < 80) settings.clock.advance(10);
    else if (roll < 87) watcher.sink.leave();
    else if (roll < 94) {
      watcher.sink.leave();
      await connect(watcher);
    } else if (roll < 97) watcher.sink.stalled = true;
    else if (roll < 99) watcher.sink.drain();
    else {
      await Promise.all(inFlight);
      await db.engine.close(0);
      db = await startEngine(settings);
      await Promise.all(watchers.map(connect));
    }
    inFlight.push(...readAll());
    if (random.chance(0.5)) await nextTurn();
    if (random.chance(0.2)) {
      await Promise.all(inFlight);
      inFlight = [];
      if ((await db.run({ op: 'size', name: 'one' })) > 100)
        inFlight.push(db.send({ op: 'clear', name: 'one' }), ...readAll());
    }
  }
  await Promise.all(inFlight);
  expect(breaches[0]).toBeUndefined();
  const { revision } = await db.send({ op: 'size', name: 'one' });
  for (const watcher of watchers) {
    watcher.sink.leave();
    await connect(watcher);
    await until(() => watcher.copy.position?.revision === revision);
  }

  let changes = 0;
  for (const { fields, truth, seen } of watchers) {
    const context = `seed ${seed}, ${stringifyJson(definition)}, ${stringifyJson(fields)}`;
    for (const [at, { message, items, before }] of seen.entries()) {
      expect(items, `${context}, ${stringifyJson(message)}`).toEqual(truth.get(message.revision));
      if (message.type === 'snapshot') continue;
      for (let skipped = seen[at - 1].message.revision + 1; skipped < message.revision; skipped++) {
        expect(truth.get(skipped), `${context}: revision ${skipped} was skipped`).toEqual(before);
      }
      if (message.type !== 'change') continue;
      changes++;
      // A bag that is cleared and filled again in another order is sent, since the read's order has changed.
      const refilled = message.changes[0].type === 'clear' && items.length > 1;
      if (!refilled)
        expect(items, `${context}: an empty change, ${stringifyJson(message)}`).not.toEqual(before);
    }
  }
  await db.engine.close(0);
  expect(breaches[0]).toBeUndefined();
  expect(db.faults).toEqual([]);
  expect(db.resources.figures()).toMatchObject({ subscriptions: 0, memoryBytes: 0 });
  return changes;
}

test.each(kinds)(
  'every subscriber of a %s equals a fresh read after every message, through batches, stalls, disconnects and restarts',
  async (kind) => {
    let changes = 0;
    for (const seed of seeds(12)) changes += await runWithSubscribers(kind, seed);
    expect(changes).toBeGreaterThan(Math.min(200, seeds(12).length * 50));
  },
  process.env.SEEDS ? 3_600_000 : undefined,
);
