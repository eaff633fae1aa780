import { expect, test } from 'vitest';
import { kinds } from '../../../src/kinds/registry.js';
import { stringifyJson } from '../../../src/protocol/json.js';
import { compareJson } from '../../../src/protocol/order.js';
import { commandsFor, randomDefinition } from '../../model/commands.js';
import { LiveCopy } from '../../support/live-copy.js';
import { seeded, seeds } from '../../support/random.js';
import { eventually } from '../../support/server.js';
import { openSocket } from '../../support/socket.js';
import { startNodes, usePostgres } from '../support.js';

const shared = usePostgres();
const [name, other] = ['p:one', 'p:two'];

/** Each view is read after each write, and every message is later compared with the read of its own revision. */
async function runWithSubscribers(kind, seed) {
  const random = seeded(seed * 131 + kinds.indexOf(kind));
  const definition = randomDefinition(random, kind);
  const { view, write } = commandsFor(random, definition, [name, other]);
  // Commits that are too large for a change arrive as snapshots, which a relay must fetch.
  const cluster = await startNodes(shared.postgres, 3, { limits: { maxChangeBytes: 300 } });
  const entry = await cluster.nonOwnerOf(name);
  const writer = await openSocket(entry.url);
  await entry.send([name, other].map((each) => ({ op: 'create', name: each, ...definition })));

  const views = [];
  while (views.length < 4) {
    const fields = { name, view: view() };
    if (!(await writer.send({ op: 'query', ...fields })).error) views.push({ fields, truth: new Map() });
  }
  const readAll = () =>
    views.map(async ({ fields, truth }) => {
      const { result, revision } = await writer.send({ op: 'query', ...fields });
      truth.set(revision, result.toSorted(compareJson));
    });

  const watchers = [...views, ...views].map((each) => ({ ...each, copy: new LiveCopy(), seen: [] }));
  const takeMessages = ({ client, copy, seen }) => {
    for (const message of client?.messages.splice(0) ?? []) {
      if (copy.apply(message)) seen.push({ message, items: copy.items.toSorted(compareJson) });
    }
  };
  async function reconnect(watcher) {
    watcher.client?.socket.terminate();
    takeMessages(watcher);
    watcher.copy.parts = undefined;
    watcher.client = await openSocket(entry.url);
    const command = { op: 'subscribe', ...watcher.fields, since: watcher.copy.position };
    expect(await watcher.client.send(command)).toMatchObject({ result: true });
  }

  // An expiry would make a revision that no read has seen.
  const anyWrite = () => ({ ...write(), ttlMs: undefined, name: random.chance(0.85) ? name : other });
  const inFlight = readAll();
  await Promise.all(watchers.map(reconnect));
  for (let step = 0; step < 120; step++) {
    const roll = random.below(100);
    if (roll < 65) inFlight.push(writer.send(anyWrite()));
    else if (roll < 85) inFlight.push(writer.send({ op: 'batch', commands: random.several(5, anyWrite) }));
    else if (roll < 88) inFlight.push(writer.send({ op: 'copy', name: other, to: name, replace: true }));
    else await reconnect(random.pick(watchers));
    inFlight.push(...readAll());
    if (step === 80) inFlight.push(cluster.remove(await cluster.ownerOf(name)));
    if (random.chance(0.3)) await writer.send({ op: 'size', name });
  }
  await Promise.all(inFlight);

  const { revision } = await writer.send({ op: 'size', name });
  for (const watcher of watchers) {
    const context = `seed ${seed}, ${stringifyJson([definition, watcher.fields])}`;
    await eventually(() => {
      takeMessages(watcher);
      expect(watcher.seen.at(-1).items, context).toEqual(watcher.truth.get(revision));
    });
    expect(watcher.copy.ended, context).toBeUndefined();
    for (const { message, items } of watcher.seen) {
      expect(items, `${context}, ${stringifyJson(message)}`).toEqual(watcher.truth.get(message.revision));
    }
  }
  return watchers.flatMap(({ seen }) => seen.filter(({ message }) => message.type === 'change')).length;
}

test.each(kinds.flatMap((kind) => seeds(1).map((seed) => [kind, seed])))(
  'relayed subscribers of a %s equal a fresh read after every message, through disconnects and a handover (seed %i)',
  async (kind, seed) => {
    expect(await runWithSubscribers(kind, seed)).toBeGreaterThan(0);
  },
);
