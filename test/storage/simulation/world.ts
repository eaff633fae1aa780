import { type FsyncMode, openDiskStore } from '../../../src/storage/disk/disk-store.js';
import { FakeDisk } from './fake-disk.js';
import { Random } from './random.js';
import { mostStepsToWait, SimulatedClock } from './simulated-clock.js';

/** How often each thing happened, so that a run can show that it was not idle. */
export type Tally = Record<string, number>;

export type Outcome<Value> = { value: Value } | { error: Error } | 'killed';

/** A machine whose time, disk and misfortunes all follow from one seed. */
export class World {
  readonly random: Random;
  readonly clock = new SimulatedClock();
  readonly disk: FakeDisk;
  readonly fsync: FsyncMode;
  private readonly tally: Tally;
  readonly reserve;

  constructor(seed: number, tally: Tally) {
    const random = new Random(seed);
    this.random = random;
    this.tally = tally;
    this.fsync = random.pick(['always', 'always', 'interval', 'never']);
    // The smallest file there can be, since each of its sectors is simulated.
    this.reserve = { maxFileBytes: seed % 3 === 0 ? 1 : 0, dataBytes: () => Number.POSITIVE_INFINITY };
    this.disk = new FakeDisk(random, (operation) => {
      const delayMs = operation?.startsWith('sync') && random.oneIn(4) ? random.below(900) : random.below(4);
      return new Promise((resolve) => this.clock.setTimer(delayMs, resolve));
    });
  }

  count(what: string) {
    this.tally[what] = (this.tally[what] ?? 0) + 1;
  }

  /** Opens the store of a new process. */
  openStore() {
    this.clock.dropTimers();
    return openDiskStore({
      directory: '/data',
      fsync: this.fsync,
      reserve: this.reserve,
      files: this.disk.boot(),
      setTimer: (delayMs, callback) => this.clock.setTimer(delayMs, callback),
      log: { warn: (_details, message) => message.includes('torn') && this.count('torn tails') },
    });
  }

  /** Chooses what goes wrong from now on. */
  stirUpTrouble() {
    const { disk, random } = this;
    this.calm();
    disk.shortTransfers = random.oneIn(3);
    if (random.oneIn(this.reserve.maxFileBytes > 0 ? 2 : 6))
      disk.capacityBytes = disk.usedBytes + random.below(3000);
    if (random.oneIn(3)) {
      const odds = random.pick([3, 15, 60]);
      disk.failure = (operation) => {
        if (!random.oneIn(odds)) return undefined;
        this.count(operation === 'sync' ? 'failed flushes' : 'other failed operations');
        return random.pick(['EIO', 'ENOSPC']);
      };
    }
    const oddsOfDeath = random.pick([15, 60, 200]);
    disk.killsDuring = (_operation, name) => {
      if (!random.oneIn(oddsOfDeath)) return false;
      if (name.startsWith('snapshot')) this.count('crashes in a snapshot');
      return true;
    };
  }

  calm() {
    this.disk.capacityBytes = Number.POSITIVE_INFINITY;
    this.disk.failure = () => undefined;
    this.disk.killsDuring = () => false;
  }

  /** Ends the process, if it still runs, and says whether the cache was lost too. */
  crash() {
    const powerLost = this.random.oneIn(2);
    if (powerLost) this.disk.losePower();
    else this.disk.kill();
    this.count('crashes');
    if (powerLost) this.count('power cuts');
    return powerLost;
  }

  async run(steps: number) {
    for (let step = 0; step < steps && this.disk.isAlive; step++) await this.clock.step();
  }

  /** Returns false if the process was killed first. */
  async runUntil(isDone: () => boolean) {
    for (let step = 0; this.disk.isAlive && !isDone(); step++) {
      if (step === mostStepsToWait) throw new Error('the process hangs');
      await this.clock.step();
    }
    return this.disk.isAlive;
  }

  async finish<Value>(promise: Promise<Value>): Promise<Outcome<Value>> {
    let outcome: Outcome<Value> | undefined;
    promise.then(
      (value) => (outcome = { value }),
      (error) => (outcome = { error }),
    );
    return (await this.runUntil(() => outcome !== undefined)) && outcome ? outcome : 'killed';
  }
}

/**
 * Runs one seed after another until there have been enough crashes. SEED picks the first seed, and
 * CRASHES the count.
 */
export async function simulate(quickCrashes: number, runSeed: (world: World) => Promise<void>) {
  const tally: Tally = { crashes: 0 };
  const firstSeed = Number(process.env.SEED ?? 1);
  const crashes = Number(process.env.CRASHES ?? quickCrashes);
  let seed = firstSeed;
  for (; tally.crashes < crashes; seed++) {
    const world = new World(seed, tally);
    await runSeed(world).catch((error) => {
      error.message = `SEED=${seed} (fsync ${world.fsync}): ${error.message}`;
      throw error;
    });
  }
  console.log(`seeds ${firstSeed} to ${seed - 1}:`, JSON.stringify(tally));
  return tally;
}
