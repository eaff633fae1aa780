// The real client against the real server, over links that are slow, cut and frozen.
// A seed fixes every choice of calls and faults. How they interleave is up to the machine, so a replay may need
// several tries. SEEDS=200 runs more seeds, SEED=17 runs one, and STEPS=5000 makes each run longer.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { ConnectionError, ManymapError } from '../../src/client/index.js';
import { seeds } from '../support/random.js';
import { eventually } from '../support/server.js';
import { actions, faults } from './actions.js';
import { mostMemoryBytes, startWorld, type World } from './world.js';

const steps = Number(process.env.STEPS ?? 400);
const logs = ['a:open', 'a:secret', 'a:open.locked'];

/** Draws calls and faults, and resolves once the links are mended and every call has ended. */
async function run(world: World) {
  const { random, actors, server, violations } = world;
  const running: Promise<unknown>[] = [];
  const noteIfOdd = (error: Error) => {
    const expected =
      error instanceof ConnectionError || error instanceof ManymapError || error.name === 'TimeoutError';
    if (!expected || error.code === 'internal') violations.push(`a call failed with ${error.stack}`);
  };
  for (let step = 0; step < steps; step++) {
    const actor = random.pick(actors);
    const draw = random.below(12);
    if (draw === 0) random.pick(faults)(world, actor);
    else if (draw === 1) actor.link.throttle(Number.POSITIVE_INFINITY);
    else running.push(random.pick(actions)(world, actor).catch(noteIfOdd));
    await sleep(random.below(10));
    if (step % 5 > 0) continue;
    const { memoryBytes } = await server.run({ op: 'info' });
    if (memoryBytes > mostMemoryBytes) violations.push(`memory was at ${memoryBytes} bytes in step ${step}`);
  }
  for (const { link } of actors) link.throttle(Number.POSITIVE_INFINITY);
  await Promise.all(running);
  // Bytes of abandoned connections may still be on their way, and must land before anything is counted.
  await eventually(() => expect(actors.every(({ link }) => link.isDrained())).toBe(true));
}

/** The marks that the server holds, by place. */
async function storedMarks({ server }: World) {
  const stored: Record<string, string[]> = {};
  for (const name of logs) stored[name] = await server.run({ op: 'get', name, key: 'log' });
  const sums = await server.run({ op: 'column', name: 'a:open.sums', column: 'count' });
  stored.sums = sums.flatMap(([mark, count]) => new Array(count).fill(mark));
  const made = await server.run({ op: 'list', prefix: 'a:open.made-' });
  stored.names = made.map(({ name }) => name.slice('a:open.'.length));
  return stored;
}

test.each(process.env.SEED ? [Number(process.env.SEED)] : seeds(3))(
  'writes take effect once or as reported, secrets stay secret and memory stays under its cap (SEED=%i)',
  { timeout: 60_000 + 200 * steps },
  async (seed) => {
    const world = await startWorld(seed);
    await run(world);

    const stored = await storedMarks(world);
    // Writes under the lock are called when it is granted, so they are in order too.
    const violations = [...world.violations, ...world.ledger.violations(stored, logs)];
    expect(violations.slice(0, 10), `${violations.length} violations with SEED=${seed}`).toEqual([]);
    expect(stored['a:open'].filter((mark) => mark.startsWith('secret'))).toEqual([]);
    for (const { live } of world.actors)
      await eventually(() => expect(live.getSnapshot()).toEqual(stored['a:open']));
    await eventually(async () => expect((await world.server.run({ op: 'info' })).lockWaiters).toBe(0));

    // A run in which nothing went wrong, or nothing went right, would prove little.
    const { done, unsent, unknown } = world.ledger.counts();
    expect(Math.min(done, unsent, unknown)).toBeGreaterThan(0);
  },
);
