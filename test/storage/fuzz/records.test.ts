import assert from 'node:assert/strict';
import { expect, test } from 'vitest';
import { recordsIn } from '../../../src/engine/persistence/records.js';
import type { Store } from '../../../src/storage/store.js';
import { Random } from '../simulation/random.js';
import { newEngine, send } from '../simulation/reference.js';
import { SimulatedClock } from '../simulation/simulated-clock.js';
import { type Command, fullRead, Workload } from '../simulation/workload.js';
import { fuzz, mutate } from './mutate.js';

/** An engine whose store is this list of chunks. */
function engineOn(chunks: Uint8Array[]) {
  const store: Store = {
    journalBytes: 0,
    snapshotBytes: 0,
    async recover(apply) {
      for (const chunk of chunks) apply(chunk);
    },
    async append(more) {
      chunks.push(...more.map((chunk) => Buffer.from(chunk)));
    },
    async saveSnapshot(snapshot) {
      chunks.length = 0;
      for await (const chunk of snapshot) chunks.push(Buffer.from(chunk));
    },
    async probe() {},
    async close() {},
  };
  const clock = new SimulatedClock();
  const { engine, session } = newEngine(clock, store);
  const runAll = (commands: readonly Command[]) =>
    clock.finish(
      Promise.all(commands.map((command) => new Promise<string>((done) => send(session, command, done)))),
    );
  return { clock, runAll, start: () => clock.finish(engine.start()) };
}

/** A snapshot and a journal, one record to a chunk. */
async function storedRecords(random: Random) {
  const chunks: Uint8Array[] = [];
  const { clock, runAll, start } = engineOn(chunks);
  const workload = new Workload(random);
  await start();
  await runAll(workload.setUp());
  for (let round = 0; round < 8; round++) {
    await runAll(Array.from({ length: 12 }, () => workload.next()));
    if (round === 4) await runAll([{ op: 'snapshot' }]);
    clock.jump(random.below(300));
  }
  return chunks.flatMap((chunk) => {
    const ends = [...recordsIn(chunk)].map(({ body }) => body.end);
    return ends.map((end, index) => chunk.subarray(ends[index - 1] ?? 0, end));
  });
}

/** Mostly keeps the record's own length right, so that the damage reaches the effects inside. */
function mangle(record: Uint8Array, random: Random) {
  const [{ body }] = recordsIn(record);
  if (random.oneIn(5)) return mutate(record, random);
  const mangled = Buffer.concat([
    record.subarray(0, body.start),
    mutate(record.subarray(body.start), random),
  ]);
  mangled.writeUInt32LE(mangled.length - body.start, body.start - 4);
  return mangled;
}

test('a mangled record is refused, or leaves an engine that answers, expires and takes snapshots', async () => {
  const samples: Uint8Array[][] = [];
  for (let seed = 0; seed < 30; seed++) samples.push(await storedRecords(new Random(seed)));

  const outcomes = await fuzz(1000, async (random) => {
    const records = [...random.pick(samples)];
    const at = random.below(records.length);
    records[at] = random.oneIn(10) ? random.pick(records) : mangle(records[at], random);
    const { clock, runAll, start } = engineOn(random.oneIn(2) ? records : records.slice(0, at + 1));
    const refusal = await start().catch((error: Error) => error);
    if (refusal !== undefined) {
      assert(!(refusal instanceof TypeError), refusal.stack);
      return 'refused';
    }
    const replies = await runAll(fullRead);
    clock.jump(5000);
    replies.push(...(await runAll([...fullRead, { op: 'snapshot' }])));
    for (const reply of replies) assert.doesNotMatch(reply, /"code":"(internal|unavailable)"/);
    return 'loaded';
  });
  if (process.env.SEED === undefined) expect(Object.keys(outcomes).sort()).toEqual(['loaded', 'refused']);
}, 3_600_000);
