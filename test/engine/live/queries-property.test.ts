import { expect, test } from 'vitest';
import { kinds } from '../../../src/kinds/registry.js';
import { stringifyJson } from '../../../src/protocol/json.js';
import { compareJson } from '../../../src/protocol/order.js';
import { commandsFor, randomDefinition } from '../../model/commands.js';
import { Refusal } from '../../model/keyed.js';
import { Model } from '../../model/model.js';
import { answerOf, questionsFor, rulesFor } from '../../model/query.js';
import { manualClock, nextTurn, startEngine, until } from '../../support/engine.js';
import { LiveCopy } from '../../support/live-copy.js';
import { memoryStore } from '../../support/memory-store.js';
import { seeded, seeds } from '../../support/random.js';

const fails = 'fails';

/** Runs a function of the model, and gives `otherwise` if that refuses. */
function attempt(run, otherwise) {
  try {
    return run();
  } catch (error) {
    if (error instanceof Refusal) return otherwise;
    throw error;
  }
}

/**
 * After every command the model's answer to each question is kept under the revision. Every message is then compared
 * with the answer for its own revision, so a subscriber may lag without hiding a fault.
 */
async function runWithQueries(kind, seed) {
  const random = seeded(seed * 977 + kinds.indexOf(kind));
  const definition = randomDefinition(random, kind);
  const { view, read, write } = commandsFor(random, definition, ['one', 'two']);
  const limits = seed % 4 === 0 ? { maxChangeBytes: 200, maxViewHistoryBytes: 1500, maxQueueBytes: 600 } : {};
  const settings = { store: memoryStore(), clock: manualClock(), limits };
  let db = await startEngine(settings);
  const model = new Model();
  const context = (question) => `seed ${seed}, ${stringifyJson(definition)}, ${stringifyJson(question)}`;
  const send = (command) => {
    model.run(command);
    return db.send(command);
  };
  for (const name of ['one', 'two']) await send({ op: 'create', name, ...definition });
  for (let writes = random.below(20); writes > 0; writes--) await send({ ...write(), name: 'one' });

  const modelRead = (fields) => structuredClone(model.read('one', fields));
  const validView = () => {
    const fields = view();
    return attempt(() => modelRead(fields) && fields) ?? validView();
  };
  const question = questionsFor(random, 'one', validView);
  const watchers = [];
  const watch = (fields, rules, answer) =>
    watchers.push({ fields, ...rules, answer, truth: new Map(), seen: [], copy: new LiveCopy() });
  while (watchers.length < 10) {
    const fields = question();
    const { watchable, ordered, hasOrder } = rulesFor(kind, fields);
    if (watchable) {
      const shape = (items) => (ordered ? items : items.toSorted(compareJson));
      const single = fields.collect !== undefined;
      watch(fields, { ordered, single, shape, hasOrder }, () =>
        attempt(() => answerOf(fields, modelRead, true), fails),
      );
    } else {
      const { error } = (await db.subscribe('one', fields.view, fields)).reply;
      expect(error, context(fields)).toEqual({
        code: 'invalid_argument',
        message: expect.stringContaining('sort'),
      });
    }
  }
  while (watchers.length < 13) {
    const fields = read();
    const isFit =
      fields.op !== 'ttl' && !fields.from && (fields.op === 'getAt' || attempt(() => [modelRead(fields)]));
    if (isFit)
      watch({ view: fields }, { single: true, shape: (items) => items }, () => [
        attempt(() => modelRead(fields), null),
      ]);
  }

  async function noteTruth() {
    const answers = watchers.map(({ answer }) => answer());
    const { revision } = await db.send({ op: 'size', name: 'one' });
    for (const [at, { truth, shape }] of watchers.entries())
      truth.set(revision, answers[at] === fails ? fails : shape(answers[at]));
  }

  /** The same question, asked once. The order of `keysOf` is not set, and a one-off query may stop before a failure. */
  async function askOnce({ fields }) {
    if (fields.steps === undefined || stringifyJson(fields).includes('keysOf')) return;
    const expected = attempt(() => answerOf(fields, modelRead, false));
    const { result } = await db.send({ op: 'query', name: 'one', ...fields });
    if (expected) expect(fields.collect ? [result] : result, context(fields)).toEqual(expected);
  }

  const breaches = [];
  async function connect(watcher) {
    const { fields, copy, seen, shape } = watcher;
    watcher.sink?.leave();
    Object.assign(copy, { parts: undefined, ended: undefined });
    watcher.sink = await db.subscribe('one', fields.view, { ...fields, since: copy.position }, (message) => {
      const before = copy.items;
      if (message.reason === 'failed') watcher.failure = message.error;
      try {
        if (copy.apply(message))
          seen.push({ message, items: shape(copy.items), before: before && shape(before) });
      } catch (error) {
        breaches.push(`${context(fields)}: ${error.message}: ${stringifyJson([before, message])}`);
      }
    });
    watcher.failure ??= watcher.sink.reply.error;
  }

  const anyWrite = () => ({
    ...(random.chance(0.03) ? { op: 'clear' } : write()),
    name: random.chance(0.9) ? 'one' : 'two',
  });
  await Promise.all([noteTruth(), ...watchers.map(connect)]);
  const inFlight = [];
  for (let step = 0; step < 80; step++) {
    const roll = random.below(100);
    const watcher = random.pick(watchers);
    if (roll < 55) inFlight.push(send(anyWrite()));
    else if (roll < 72) inFlight.push(send({ op: 'batch', commands: random.several(5, anyWrite) }));
    else if (roll < 73) inFlight.push(send({ op: 'copy', name: 'two', to: 'one', replace: true }));
    else if (roll < 81) {
      await Promise.all(inFlight.splice(0));
      settings.clock.advance(10);
      model.advance(10);
    } else if (roll < 86) watcher.sink.leave();
    else if (roll < 94) await connect(watcher);
    else if (roll < 96) watcher.sink.stalled = true;
    else if (roll < 99) watcher.sink.drain();
    else {
      await Promise.all(inFlight.splice(0));
      await db.engine.close(0);
      db = await startEngine(settings);
      await Promise.all(watchers.map(connect));
    }
    inFlight.push(noteTruth(), askOnce(watcher));
    if (model.read('one', { op: 'size' }) > 60)
      inFlight.push(send({ op: 'clear', name: 'one' }), noteTruth());
    if (random.chance(0.5)) await nextTurn();
  }
  await Promise.all(inFlight);
  expect(breaches[0]).toBeUndefined();
  const { revision } = await db.send({ op: 'size', name: 'one' });
  for (const watcher of watchers.filter(({ truth }) => truth.get(revision) !== fails)) {
    await connect(watcher);
    await until(() => watcher.copy.position?.revision === revision);
  }
  await db.engine.close(0);
  expect([breaches[0], db.faults]).toEqual([undefined, []]);
  expect(db.resources.figures()).toMatchObject({ subscriptions: 0, memoryBytes: 0 });
  expect(db.resources.liveStates.bytes).toBe(0);
  return watchers.reduce((sum, watcher) => sum + checkMessages(watcher, context(watcher.fields)), 0);
}

/** Returns how many were changes. */
function checkMessages({ fields, truth, seen, failure, ordered, single }, context) {
  if (failure) expect([...truth.values()], `${context}: ${failure.message}`).toContain(fails);
  const isQuery = single || ordered || fields.steps.length > 0;
  for (const [at, { message, items, before }] of seen.entries()) {
    const about = `${context}, ${stringifyJson(message)}`;
    expect(items, about).toEqual(truth.get(message.revision));
    if (message.type === 'snapshot') continue;
    for (let skipped = seen[at - 1].message.revision + 1; skipped < message.revision; skipped++)
      expect(truth.get(skipped), `${about}: revision ${skipped} was skipped`).toEqual(before);
    if (message.type !== 'change' || !isQuery) continue;
    const { changes } = message;
    if (changes[0].type !== 'clear') expect(items, `${about} changes nothing`).not.toEqual(before);
    if (single)
      expect(
        changes.map(({ type }) => type),
        about,
      ).toEqual(['update']);
    const misplaced = changes.filter(
      ({ type, index }) => type !== 'clear' && (index !== undefined) !== Boolean(ordered),
    );
    expect(misplaced, about).toEqual([]);
  }
  return seen.filter(({ message }) => message.type === 'change').length;
}

test.each(kinds)(
  'every live query of a %s equals a plain model after each commit, through batches, expiry, rollbacks and reconnects',
  async (kind) => {
    let changes = 0;
    for (const seed of seeds(8)) changes += await runWithQueries(kind, seed);
    expect(changes).toBeGreaterThan(60);
  },
  process.env.SEEDS ? 3_600_000 : undefined,
);
