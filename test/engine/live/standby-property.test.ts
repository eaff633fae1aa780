import { expect, test } from 'vitest';
import { Engine } from '../../../src/engine/engine.js';
import { kinds } from '../../../src/kinds/registry.js';
import { stringifyJson } from '../../../src/protocol/json.js';
import { compareJson } from '../../../src/protocol/order.js';
import { commandsFor, randomDefinition } from '../../model/commands.js';
import { manualClock, numbers, startEngine, until } from '../../support/engine.js';
import { LiveCopy } from '../../support/live-copy.js';
import { memoryStore } from '../../support/memory-store.js';
import { seeded, seeds } from '../../support/random.js';

const stepChoices = [
  [],
  [],
  [{ filter: { not: { type: 'string' } } }],
  [{ sort: {} }, { limit: 3 }],
  [{ distinct: '' }],
];

/** An owner, and a standby that reads what the owner has appended whenever it is told to. */
async function startPair() {
  const appended = [];
  const store = memoryStore();
  store.append = async (chunks) => void appended.push(...chunks.map((chunk) => Buffer.from(chunk)));
  const clock = manualClock();
  const startStandby = (ownStore) =>
    startEngine({ clock }, (resources) => new Engine({ resources, store: ownStore, standby: true }));
  const [owner, standby] = [await startStandby(store), await startStandby(memoryStore())];
  owner.engine.settle('lineage');
  await owner.engine.promote();
  async function follow() {
    const views = await owner.engine.describeViews();
    for (const chunk of appended.splice(0)) standby.engine.follow(chunk, 'lineage');
    standby.engine.settle('lineage');
    Array.from(standby.engine.views.keepOnly(views, 'end'));
  }
  return { owner, standby, clock, follow };
}

/** Subscribers stop listening at random moments, and resume on the standby. Returns how many missed changes they got. */
async function failOver(kind, seed) {
  const random = seeded(seed * 173 + kinds.indexOf(kind));
  const definition = randomDefinition(random, kind);
  const { view, write } = commandsFor(random, definition, ['one', 'two']);
  const { owner, standby, clock, follow } = await startPair();
  for (const name of ['one', 'two']) await owner.run({ op: 'create', name, ...definition });
  const watchers = [];
  while (watchers.length < 6) {
    const fields = { view: view(), steps: random.pick(stepChoices) };
    if (await owner.code({ op: 'query', name: 'one', ...fields })) continue;
    const watcher = {
      fields,
      copy: new LiveCopy(),
      missed: [],
      deafFrom: random.below(40) + 20,
      isDeaf: false,
    };
    const sink = await owner.subscribe('one', fields.view, { steps: fields.steps }, (message) =>
      watcher.isDeaf ? watcher.missed.push(message) : watcher.copy.apply(message),
    );
    if (sink.reply.result) await until(() => watcher.copy.items);
    if (sink.reply.result) watchers.push(watcher);
  }
  await follow();
  const anyWrite = () => ({ ...write(), name: random.chance(0.85) ? 'one' : 'two' });
  for (let step = 0; step < 60; step++) {
    if (random.chance(0.1)) clock.advance(10);
    await owner.send(
      random.chance(0.25) ? { op: 'batch', commands: random.several(5, anyWrite) } : anyWrite(),
    );
    if (random.chance(0.3)) await follow();
    for (const watcher of watchers) watcher.isDeaf ||= step === watcher.deafFrom && !watcher.copy.parts;
  }
  const { revision } = await owner.send({ op: 'size', name: 'one' });
  await follow();
  await standby.engine.promote();

  let resumed = 0;
  for (const { fields, copy, missed } of watchers) {
    const context = `seed ${seed}, ${stringifyJson([definition, fields])}`;
    const { messages } = await standby.subscribe('one', fields.view, {
      steps: fields.steps,
      since: copy.position,
    });
    await until(() => messages.some(({ type, last }) => type === 'progress' || last));
    for (const message of messages) copy.apply(message);
    const fresh = await owner.run({ op: 'query', name: 'one', ...fields });
    expect(copy.position.revision, context).toBe(revision);
    expect(copy.items.toSorted(compareJson), context).toEqual(fresh.toSorted(compareJson));
    if (messages[0].type === 'snapshot') continue;
    const changesIn = (list) => list.filter(({ type }) => type === 'change');
    expect(changesIn(messages), context).toEqual(changesIn(missed));
    resumed += changesIn(messages).length;
  }
  for (const db of [owner, standby]) {
    await db.engine.close(0);
    expect(db.faults).toEqual([]);
    expect(db.resources.figures()).toMatchObject({ structures: 0, subscriptions: 0, memoryBytes: 0 });
  }
  return resumed;
}

test.each(kinds)('the standby of a %s gives subscribers the very changes that they missed', async (kind) => {
  let resumed = 0;
  for (const seed of seeds(10)) resumed += await failOver(kind, seed);
  expect(resumed).toBeGreaterThan(10);
});

test('a view that stayed quiet on a busy structure resumes on a standby that opened it late', async () => {
  const { owner, standby, follow } = await startPair();
  await owner.run({ op: 'create', name: 'm', kind: 'HashMultimap' });
  const [quiet, busy] = ['quiet', 'busy'].map((key) => ({ op: 'get', key }));
  const sinks = [await owner.subscribe('m', quiet), await owner.subscribe('m', busy)];
  await until(() => sinks.every(({ messages }) => messages.length > 0));
  const { history, revision } = sinks[0].messages[0];
  for (const value of [1, 2, 3]) await owner.run({ op: 'put', name: 'm', key: 'busy', value });
  await follow();
  await standby.engine.promote();
  const firstType = async (view) => {
    const { messages } = await standby.subscribe('m', view, { since: { history, revision } });
    await until(() => messages.length > 0);
    return messages[0].type;
  };
  expect([await firstType(quiet), await firstType(busy)]).toEqual(['progress', 'snapshot']);
});

test.each([
  ['a large commit', { op: 'putAll', name: 'm', key: 'k', values: numbers(40_000) }],
  ['a clear', { op: 'clear', name: 'm' }],
])('after %s the standby has the same contents, and keeps the view again', async (_, command) => {
  const { owner, standby, follow } = await startPair();
  const put = (value) => ({ op: 'put', name: 'm', key: 'watched', value });
  await owner.run({ op: 'create', name: 'm', kind: 'ListMultimap' });
  const view = { op: 'get', key: 'watched' };
  const { messages } = await owner.subscribe('m', view);
  await follow();
  const { revisions } = await owner.send({ op: 'batch', commands: [put(1), command, put(2)] });
  await follow();
  await owner.run(put(3));
  await follow();
  await standby.engine.promote();
  expect(await standby.send({ op: 'asMap', name: 'm' })).toEqual(
    await owner.send({ op: 'asMap', name: 'm' }),
  );
  const since = { history: messages[0].history, revision: revisions.m };
  expect((await standby.subscribe('m', view, { since })).messages[0]).toEqual(messages.at(-1));
});
