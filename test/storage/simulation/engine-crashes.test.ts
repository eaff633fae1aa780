import { expect, test } from 'vitest';
import { EngineRun } from './engine-run.js';
import { simulate } from './world.js';

test('after any crash, acknowledged commits are all there and the others are whole or absent', async () => {
  const tally = await simulate(240, async (world) => {
    const run = new EngineRun(world);
    for (let life = 0; life < 8; life++) await run.liveAndCrash();
  });
  if (process.env.SEED !== undefined) return;
  for (const what of ['torn tails', 'failed appends', 'crashes in a snapshot', 'crashes in recovery']) {
    expect(tally[what], what).toBeGreaterThan(0);
  }
}, 3_600_000);
