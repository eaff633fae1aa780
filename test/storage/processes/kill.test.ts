import { readdirSync, watch } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { eventually, type ServerProcess, spawnServer, tempFolder } from '../../support/server.js';
import { Random } from '../simulation/random.js';

const kills = Number(process.env.KILLS ?? 4);
const isSnapshotInProgress = (name: string | null) => /^snapshot-.*\.tmp$/.test(name ?? '');
const isSnapshotStored = (name: string | null) => /^snapshot-.*\.mm$/.test(name ?? '');

/** Numbers its batches, each of which writes to two structures. */
class Writer {
  acknowledged = 0;
  private readonly key: string;

  constructor(key: string) {
    this.key = key;
  }

  async writeUntilCutOff(server: ServerProcess) {
    for (;;) {
      const reply = await server.send(this.nextBatch()).catch(() => undefined);
      if (reply === undefined) return;
      expect(reply.error).toBeUndefined();
      this.acknowledged++;
    }
  }

  /** Repeats the batch that was in flight, which must then have been applied exactly once. */
  async verify(server: ServerProcess) {
    const before = await this.stored(server);
    expect([this.acknowledged, this.acknowledged + 1]).toContain(before);
    await server.run(this.nextBatch());
    expect(await this.stored(server)).toBe(++this.acknowledged);
  }

  private async stored(server: ServerProcess) {
    const log = await server.run({ op: 'get', name: 'log', key: this.key });
    expect(log).toEqual([...log.keys()]);
    expect((await server.run({ op: 'get', name: 'sums', row: this.key, column: 'n' })) ?? 0).toBe(log.length);
    return log.length;
  }

  private nextBatch() {
    const { key, acknowledged } = this;
    const commands = [
      { op: 'put', name: 'log', key, value: acknowledged },
      { op: 'put', name: 'sums', row: key, column: 'n', value: 1, merge: 'sum' },
    ];
    return { op: 'batch', commands, idempotencyKey: `${key}-${acknowledged}` };
  }
}

/** Asks for a snapshot, and kills the server soon after the file of a chosen stage appears. */
async function killInASnapshot(server: ServerProcess, isStage: typeof isSnapshotStored, delayMs: number) {
  const begun = new Promise<void>((resolve) => {
    const watcher = watch(server.dataDir, (_event, name) => {
      if (!isStage(name)) return;
      watcher.close();
      resolve();
    });
  });
  server.send({ op: 'snapshot' }).catch(() => {});
  await begun;
  await sleep(delayMs);
  await server.stop('SIGKILL');
}

test(
  'kill -9, under load and during snapshots, loses no acknowledged write in any fsync mode',
  async () => {
    const random = new Random(Number(process.env.SEED ?? 1));
    const dataDir = tempFolder();
    const writers = Array.from({ length: 8 }, (_, index) => new Writer(`writer ${index}`));
    const ballast = Array.from({ length: 10_000 }, (_, index) => [index, 'x'.repeat(400)]);
    let server = await spawnServer([], { dataDir });
    await server.run({ op: 'create', name: 'log', kind: 'ListMultimap' });
    await server.run({ op: 'create', name: 'sums', kind: 'Table' });
    await server.run({ op: 'create', name: 'ballast', kind: 'HashMultimap' });
    await server.run({ op: 'putAll', name: 'ballast', entries: ballast });

    const written = () => writers.reduce((sum, writer) => sum + writer.acknowledged, 0);
    let cutSnapshots = 0;
    for (let kill = 1; kill <= kills; kill++) {
      const target = written() + 20 + random.below(200);
      const load = Promise.all(writers.map((writer) => writer.writeUntilCutOff(server)));
      await Promise.race([load, eventually(() => expect(written()).toBeGreaterThan(target))]);
      if (kill % 4 === 0) await killInASnapshot(server, isSnapshotStored, random.below(5));
      else if (kill % 2 === 0) await killInASnapshot(server, isSnapshotInProgress, random.below(100));
      else await server.stop('SIGKILL');
      await load;
      if (readdirSync(dataDir).some(isSnapshotInProgress)) cutSnapshots++;

      server = await spawnServer(['--fsync', ['always', 'interval', 'never'][kill % 3]], { dataDir });
      for (const writer of writers) await writer.verify(server);
      expect(await server.run({ op: 'size', name: 'ballast' })).toBe(ballast.length);
    }
    console.log(`${kills} kills, ${cutSnapshots} with a snapshot half written; ${written()} batches kept`);
  },
  60_000 + kills * 10_000,
);
