import { times } from './data.js';

export const percentile = (figures, share) =>
  figures.toSorted((left, right) => left - right)[Math.floor(figures.length * share)];
export const median = (figures) => percentile(figures, 0.5);
export const geometricMean = (figures) =>
  Math.exp(figures.reduce((sum, figure) => sum + Math.log(figure), 0) / figures.length);

/**
 * Runs ours and theirs in turn, so that noise falls on both. Each run gives an object of figures, and the result
 * has the medians `{ ours, theirs }` under each figure's name.
 */
export async function alternate(rounds, ours, theirs) {
  const sides = Object.entries({ ours, theirs });
  const runs = { ours: [], theirs: [] };
  for (let round = 0; round < rounds; round++) {
    for (const [side, measure] of round % 2 === 0 ? sides : sides.toReversed())
      runs[side].push(await measure());
  }
  const medianOf = (side, name) => median(runs[side].map((figures) => figures[name]));
  const medians = (name) => [name, { ours: medianOf('ours', name), theirs: medianOf('theirs', name) }];
  return Object.fromEntries(Object.keys(runs.ours[0]).map(medians));
}

/** Calls a second, with `inFlight` under way. `check` must accept every answer. A short run first warms both ends. */
export async function rateOf(seconds, inFlight, call, check) {
  async function runFor(ms) {
    const startedMs = performance.now();
    let calls = 0;
    let going = true;
    setTimeout(() => {
      going = false;
    }, ms);
    async function caller() {
      while (going) {
        const number = calls++;
        const answer = await call(number);
        if (!check(answer, number)) throw new Error(`wrong answer: ${JSON.stringify(answer)}`);
      }
    }
    await Promise.all(times(inFlight, caller));
    return calls / ((performance.now() - startedMs) / 1000);
  }
  await runFor(1000);
  return { rate: await runFor(seconds * 1000) };
}
