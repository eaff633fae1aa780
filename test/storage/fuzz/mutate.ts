import { Random } from '../simulation/random.js';

/** A copy with a few bytes changed, or a run of them cut, added, zeroed or repeated. */
export function mutate(original: Uint8Array, random: Random) {
  let bytes = Buffer.from(original);
  for (let left = random.pick([1, 1, 1, 2, 5]); left > 0; left--) {
    const at = random.below(bytes.length);
    const end = Math.min(bytes.length, at + 1 + random.below(random.pick([4, 40, 600])));
    const splice = (to: number, middle: Uint8Array) =>
      Buffer.concat([bytes.subarray(0, at), middle, bytes.subarray(to)]);
    const from = random.below(bytes.length);
    bytes = random.pick([
      () => splice(at + 1, Buffer.of(bytes[at] ^ (1 << random.below(8)))),
      () => splice(at + 1, Buffer.of(random.below(17))),
      () => splice(at + 1, random.bytes(1)),
      () => splice(end, Buffer.alloc(end - at, random.pick([0, 0xff]))),
      () => splice(end, bytes.subarray(from, from + end - at)),
      () => splice(random.pick([end, bytes.length]), Buffer.alloc(0)),
      () => splice(at, bytes.subarray(from, from + end - at)),
    ])();
  }
  return bytes;
}

/** Runs one seed after another. SEED picks the first, and RUNS the count. Returns how often each outcome came. */
export async function fuzz(quickRuns: number, run: (random: Random) => Promise<string>) {
  const outcomes: Record<string, number> = {};
  const firstSeed = Number(process.env.SEED ?? 1);
  const endSeed = firstSeed + Number(process.env.RUNS ?? quickRuns);
  for (let seed = firstSeed; seed < endSeed; seed++) {
    const outcome = await run(new Random(seed)).catch((error) => {
      error.message = `SEED=${seed}: ${error.message}`;
      throw error;
    });
    outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
  }
  console.log(`seeds ${firstSeed} to ${endSeed - 1}:`, JSON.stringify(outcomes));
  return outcomes;
}
