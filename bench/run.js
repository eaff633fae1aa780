// Measures Manymap beside its peers, and as it grows. docs/performance.md describes the parts and the options.
import { parseArgs } from 'node:util';
import { pauses } from './growth/pauses.js';
import { idle, positions, refill, scale } from './growth/sizes.js';
import { bulk } from './peers/bulk.js';
import { clients } from './peers/clients.js';
import { fanOut } from './peers/fan-out.js';
import { http } from './peers/http.js';
import { ipRanges } from './peers/ip-ranges.js';
import { liveQueries } from './peers/live-queries.js';
import { readResults, saveResults } from './report/pages.js';
import { tablesOfPart } from './report/tables.js';
import { describeMachine, isMachineBusy } from './support/machine.js';
import { prepare } from './support/processes.js';
import { shapes } from './support/shapes.js';

const parts = { bulk, clients, ipRanges, http, fanOut, liveQueries, idle, pauses, refill, positions, scale };

function refuse(message) {
  console.error(message);
  process.exit(2);
}

function choose(what, names, from) {
  const unknown = names.find((name) => !Object.hasOwn(from, name));
  if (unknown !== undefined)
    refuse(`There is no ${what} "${unknown}". Choose from ${Object.keys(from).join(', ')}.`);
  return names.length === 0 ? Object.keys(from) : names;
}

function multipleOf(step, flag, text) {
  const number = Number(text);
  if (!(number > 0 && number % step === 0))
    refuse(
      `--${flag} takes a positive ${step === 1 ? 'whole number' : `multiple of ${step}`}, not "${text}".`,
    );
  return number;
}

const text = (standard) => ({ type: 'string', default: standard });
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    shapes: text(Object.keys(shapes).join()),
    items: text('5e6,10e6'),
    rounds: text('3'),
    'bulk-rounds': text('1'),
    seconds: text('2'),
    save: { type: 'boolean' },
  },
});
const settings = {
  shapes: choose('shape', values.shapes.split(','), shapes),
  items: values.items.split(',').map((each) => multipleOf(10_000, 'items', each)),
  rounds: multipleOf(1, 'rounds', values.rounds),
  bulkRounds: multipleOf(1, 'bulk-rounds', values['bulk-rounds']),
  seconds: multipleOf(1, 'seconds', values.seconds),
};
const chosen = choose('part', positionals, parts);

const machine = describeMachine();
console.log(machine);
prepare();
for (const part of chosen) {
  const wasBusy = await isMachineBusy();
  const startedMs = performance.now();
  const figures = await parts[part](settings);
  const seconds = Math.round((performance.now() - startedMs) / 1000);
  const isBusy = wasBusy || (await isMachineBusy());
  console.log(`\n${part} took ${seconds} s${isBusy ? ', on a machine that had other work' : ''}.\n`);
  console.log(tablesOfPart(part, figures));
  if (values.save) saveResults({ ...readResults(), [part]: { machine, isBusy, seconds, settings, figures } });
}
