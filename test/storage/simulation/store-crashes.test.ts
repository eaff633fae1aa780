import assert from 'node:assert/strict';
import { expect, test } from 'vitest';
import { DamageError } from '../../../src/storage/disk/errors.js';
import type { Store } from '../../../src/storage/store.js';
import { chunksOf, recovered, streamOf } from '../store-contract.js';
import { simulate, type World } from './world.js';

/** Drives the store alone. A snapshot repeats the chunks that it replaces, so the store is one list. */
class StoreRun {
  private readonly world: World;
  private acknowledged: string[][] = [];
  /** How many of those a power cut must leave. */
  private durable = 0;
  /** Appends with no answer, or `unavailable`. One of them may come next. */
  private doubtful: string[][] = [];
  private powerWasLost = false;
  private chunksMade = 0;
  private snapshot: Promise<unknown> | undefined;

  constructor(world: World) {
    this.world = world;
  }

  async liveAndCrash() {
    const { world } = this;
    this.snapshot = undefined;
    world.calm();
    if (world.random.oneIn(3)) world.stirUpTrouble();
    const opened = await world.finish(world.openStore());
    assert(opened !== 'killed' && 'value' in opened);
    if (await this.recover(opened.value)) {
      world.stirUpTrouble();
      await this.work(opened.value);
    } else world.count('crashes in recovery');
    if (world.crash()) this.powerWasLost = true;
  }

  private async recover(store: Store) {
    const outcome = await this.world.finish(recovered(store));
    if (outcome === 'killed') return false;
    if ('error' in outcome) {
      if (outcome.error instanceof DamageError || !/EIO/.test(outcome.error.message)) throw outcome.error;
      return false;
    }
    const least = this.powerWasLost ? this.durable : this.acknowledged.length;
    const allowed = [
      ...this.doubtful.map((append) => [...this.acknowledged, append]),
      ...Array.from({ length: this.acknowledged.length - least + 1 }, (_, more) =>
        this.acknowledged.slice(0, least + more),
      ),
    ];
    const found = allowed.find((appends) => appends.flat().join() === outcome.value.join());
    assert(found, 'an acknowledged append is lost, a refused one is back, or one is not whole');
    // Until something more is stored, a disk that is full or failing may still go either way.
    if (found.length !== this.acknowledged.length) this.doubtful = [];
    this.acknowledged = found;
    this.powerWasLost = false;
    return true;
  }

  private async work(store: Store) {
    const { world } = this;
    const { random } = world;
    for (let steps = random.below(30); steps > 0 && world.disk.isAlive; steps--) {
      if (random.oneIn(8)) this.startSnapshot(store);
      else if (random.oneIn(4)) await world.run(random.below(20));
      else if (!(await this.append(store))) {
        if (!world.disk.isAlive || !(await this.recover(store))) return;
        if (random.oneIn(2)) world.calm();
        await world.finish(store.probe());
      }
    }
    if (!world.disk.isAlive || !random.oneIn(6)) return;
    const closed = await world.finish(store.close());
    if (closed !== 'killed' && 'value' in closed) this.durable = this.acknowledged.length;
  }

  private async append(store: Store) {
    const { random } = this.world;
    const mostBytes = random.oneIn(60) ? 150_000 : random.pick([20, 300, 2000]);
    const texts = random.several(3, () => `${this.chunksMade++}`.padEnd(random.below(mostBytes), '.'));
    const reserveBytes = () => this.world.disk.names.get('reserve')?.size ?? 0;
    const [before, onlyRemoves] = [reserveBytes(), random.oneIn(3)];
    const outcome = await this.world.finish(store.append(chunksOf(...texts), onlyRemoves));
    if (outcome !== 'killed' && 'value' in outcome) {
      if (onlyRemoves && reserveBytes() < before) this.world.count('appends from the reserve');
      this.acknowledged.push(texts);
      this.doubtful = [];
      if (this.world.fsync === 'always') this.durable = this.acknowledged.length;
      return true;
    }
    const code = outcome === 'killed' ? 'no answer' : (outcome.error as { code?: string }).code;
    assert(code === 'no answer' || code === 'unavailable' || code === 'out_of_space');
    if (code !== 'out_of_space') this.doubtful.push(texts);
    this.world.count(`appends with ${code}`);
    return false;
  }

  private startSnapshot(store: Store) {
    const { length } = this.acknowledged;
    const saved = () => {
      this.durable = Math.max(this.durable, length);
      this.world.count('snapshots');
    };
    this.snapshot ??= store
      .saveSnapshot(streamOf(...this.acknowledged.flat()))
      .then(saved, () => this.world.count('failed snapshots'))
      .finally(() => (this.snapshot = undefined));
  }
}

test('after any crash, acknowledged appends are all there and the others are whole or absent', async () => {
  const tally = await simulate(1000, async (world) => {
    const run = new StoreRun(world);
    for (let life = 0; life < 8; life++) await run.liveAndCrash();
  });
  if (process.env.SEED !== undefined) return;
  for (const what of [
    'torn tails',
    'failed flushes',
    'crashes in a snapshot',
    'crashes in recovery',
    'appends from the reserve',
  ]) {
    expect(tally[what], what).toBeGreaterThan(10);
  }
}, 3_600_000);
