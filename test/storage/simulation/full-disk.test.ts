import assert from 'node:assert/strict';
import { expect, test } from 'vitest';
import { newEngine, send } from './reference.js';
import type { Command } from './workload.js';
import { simulate, type World } from './world.js';

/** Puts and removes keys on a disk that is full again and again, and crashes at any point of the way out. */
class FullDiskRun {
  /** Whether each key is surely there, or surely not. One whose last write got no sure answer is not listed. */
  private readonly known = new Map<number, boolean>();
  private keysMade = 0;
  private session: ReturnType<typeof newEngine>['session'];

  constructor(private readonly world: World) {
    world.reserve.maxFileBytes = world.random.pick([1, 2 ** 26]);
    world.disk.capacityBytes = 800_000;
  }

  async live() {
    const { world } = this;
    const { random, disk } = world;
    disk.killsDuring = () => false;
    const { engine, session } = newEngine(world.clock, (await world.finish(world.openStore())).value);
    this.session = session;
    assert('value' in (await world.finish(engine.start())));
    await this.check();
    const odds = random.pick([100, 400]);
    disk.killsDuring = () => random.oneIn(odds);
    await this.ask({ op: 'create', name: 'm', kind: 'HashMultimap' });
    while (disk.isAlive) {
      while (disk.isAlive && (await this.write(this.keysMade++, true))?.error === undefined);
      await this.removeHalf();
      if (await world.runUntil(() => engine.fault === undefined)) world.count('ways out');
    }
    if (engine.fault !== undefined) world.count('crashes while full');
    // The other modes promise nothing of the last writes in a power cut.
    if (world.fsync === 'always') world.crash();
    else world.count('crashes');
  }

  private async removeHalf() {
    const held = (await this.ask({ op: 'keySet', name: 'm' }))?.result ?? [];
    for (const key of held.slice(0, Math.ceil(held.length / 2))) {
      assert.equal((await this.write(key, false))?.error, undefined, 'a removal was refused');
    }
  }

  private async write(key: number, puts: boolean) {
    if (!this.world.disk.isAlive) return undefined;
    this.known.delete(key);
    const fields = puts
      ? { op: 'put', value: 'x'.repeat(20_000 + this.world.random.below(10_000)) }
      : { op: 'removeAll', quiet: true };
    const reply = await this.ask({ ...fields, name: 'm', key, idempotencyKey: `${puts} ${key}` });
    if (reply !== undefined) this.known.set(key, puts === (reply.error === undefined));
    return reply;
  }

  private async check() {
    const held = new Set((await this.ask({ op: 'keySet', name: 'm' })).result);
    for (const [key, isThere] of this.known) assert.equal(held.has(key), isThere, `key ${key}`);
  }

  /** Undefined if the process was killed first. */
  private async ask(command: Command) {
    if (!this.world.disk.isAlive) return undefined;
    const outcome = await this.world.finish(
      new Promise<string>((resolve) => send(this.session, command, resolve)),
    );
    return outcome === 'killed' ? undefined : JSON.parse(outcome.value);
  }
}

test('on a full disk, removals go through and writes resume, and no crash on the way loses anything', async () => {
  const tally = await simulate(48, async (world) => {
    const run = new FullDiskRun(world);
    for (let life = 0; life < 8; life++) await run.live();
  });
  if (process.env.SEED !== undefined) return;
  for (const what of ['ways out', 'crashes while full']) expect(tally[what], what).toBeGreaterThan(10);
}, 3_600_000);
