import assert from 'node:assert/strict';
import { expect, test } from 'vitest';
import { LiveCopy } from '../../support/live-copy.js';
import { newEngine, Reference, send } from './reference.js';
import type { Command } from './workload.js';
import { simulate, type World } from './world.js';

type Server = ReturnType<typeof newEngine>;

const setUp: Command[] = [
  { op: 'create', name: 'list', kind: 'ListMultimap', idempotencyKey: 'list' },
  { op: 'create', name: 'sums', kind: 'Table', idempotencyKey: 'sums' },
];
const fullRead: Command[] = [
  { op: 'entries', name: 'list' },
  { op: 'cellSet', name: 'sums' },
];
const isRefused = (reply: string) => /"code":"(unavailable|out_of_space)"/.test(reply);

/** Pipelines that take several turns on the simulated clock, of writes that would show if they were made twice. */
function pipelinesFor({ random }: World): Command[] {
  let serial = 0;
  const put = { op: 'put', name: 'list' };
  const small = [
    () => ({ ...put, key: random.below(3), value: serial++ }),
    () => ({ ...put, each: random.several(30, () => [random.below(3), serial++]) }),
    () => ({ op: 'removeAt', name: 'list', key: random.below(3), index: 0 }),
    () => ({ op: 'put', name: 'sums', row: random.below(3), column: 1, value: 1, merge: 'sum' }),
  ];
  // It changes little, but takes long enough to run on a fork.
  const long = () => ({ op: 'putAll', name: 'sums', cells: Array(7000).fill([0, 2, 1]), merge: 'sum' });
  return [1, 2, 3].map((number) => ({
    op: 'pipeline',
    commands: random.several(40, () => (random.oneIn(150) ? long() : random.pick(small)())),
    idempotencyKey: `pipeline ${number}`,
  }));
}

/** Undefined if the process was killed first. */
async function ask(world: World, { session }: Server, command: Command) {
  const outcome = await world.finish(new Promise<string>((resolve) => send(session, command, resolve)));
  return outcome !== 'killed' && 'value' in outcome ? outcome.value : undefined;
}

/** A watched structure takes the puts of an `each` singly. Returns the subscriber's copy. */
function watch({ session }: Server) {
  const copy = new LiveCopy();
  const sink = {
    queuedBytes: 0,
    send: ({ json }) => copy.apply(JSON.parse(Buffer.from(json).toString())),
    whenDrained() {},
  };
  session.subscribe({ op: 'subscribe', id: 1, name: 'list', view: { op: 'entries' } }, sink, () => {});
  return copy;
}

/** One life of a server, whose client sends everything from the start, and repeats what is refused. */
async function live(world: World, commands: Command[], expected: string[], troubled: boolean) {
  world.calm();
  const opened = await world.finish(world.openStore());
  assert(opened !== 'killed' && 'value' in opened);
  const server = newEngine(world.clock, opened.value, { maxJournalBytes: world.random.pick([4000, 1e9]) });
  await world.finish(server.engine.start());
  if (troubled) world.stirUpTrouble();
  const watches = world.random.oneIn(2);
  let copy: LiveCopy | undefined;
  for (const [at, command] of commands.entries()) {
    if (watches && at === setUp.length) copy = watch(server);
    const { commits } = server.resources.counts;
    let reply = await ask(world, server, command);
    if (reply === undefined && server.resources.counts.commits > commits) world.count('crashes midway');
    while (reply !== undefined && isRefused(reply)) {
      world.count('refusals');
      world.calm();
      await world.runUntil(() => server.engine.fault === undefined);
      reply = await ask(world, server, command);
    }
    if (reply === undefined) return;
    assert.equal(reply, expected[at]);
  }
  const { result } = JSON.parse(expected[commands.indexOf(fullRead[0])]);
  if (copy !== undefined && !troubled) await world.runUntil(() => `${copy.items}` === `${result}`);
}

test('a pipeline that pauses makes each of its writes once, however often it is cut off and repeated', async () => {
  const tally = await simulate(120, async (world) => {
    const commands = [...setUp, ...pipelinesFor(world), ...fullRead];
    const reference = new Reference();
    const expected: string[] = [];
    for (const command of commands) expected.push(await reference.ask(command, world.clock.nowMs()));
    for (const troubled of [true, true, true, false]) {
      await live(world, commands, expected, troubled);
      world.crash();
    }
  });
  if (process.env.SEED !== undefined) return;
  for (const what of ['crashes midway', 'refusals']) expect(tally[what], what).toBeGreaterThan(0);
}, 3_600_000);
