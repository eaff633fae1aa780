import { times } from './data.js';

export const percentile = (figures, share) =>
  figures.toSorted((left, right) => left - right)[Math.floor(figures.length * share)];
export const median = (figures) => percentile(figures, 0.5);

/** Runs ours and then theirs, in turn, so that noise falls on both. Each run gives a list of figures. */
export async function alternate(rounds, ours, theirs) {
  const runs = [[], []];
  for (let round = 0; round < rounds; round++) {
    for (const side of round % 2 === 0 ? [0, 1] : [1, 0])
      runs[side].push([await [ours, theirs][side]()].flat());
  }
  return runs[0][0].map((_, figure) => {
    const [our, their] = runs.map((side) => median(side.map((figures) => figures[figure])));
    return { ours: our, theirs: their };
  });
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
  return runFor(seconds * 1000);
}

export const figure = (value) => Number(value.toPrecision(3)).toLocaleString('en-US');

export function printRow(...cells) {
  console.log(`| ${cells.join(' | ')} |`);
}

export function printHead(...names) {
  console.log();
  printRow(...names);
  printRow(...names.map(() => '---'));
}

/** The ratio is above 1 when Manymap is ahead. */
export function printComparison(work, peer, unit, { ours, theirs }, better = 'more') {
  const ratio = better === 'more' ? ours / theirs : theirs / ours;
  printRow(work, peer, `${figure(ours)} ${unit}`, `${figure(theirs)} ${unit}`, `${ratio.toFixed(2)}x`);
}
