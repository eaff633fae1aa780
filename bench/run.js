// Measures Manymap beside its peers, and as it grows. It prints Markdown tables.
// Usage: npm run bench -- [--rounds 3] [--seconds 3] [--entries 10000000] [benchmark…]
import { execSync } from 'node:child_process';
import { cpus, totalmem } from 'node:os';
import { parseArgs } from 'node:util';
import { pauses } from './growth/pauses.js';
import { kinds, scale } from './growth/sizes.js';
import { bulk } from './peers/bulk.js';
import { clientGet, clientPut, column, contains } from './peers/clients.js';
import { fanOut } from './peers/fan-out.js';
import { httpDurablePut, httpGet, httpPut } from './peers/http.js';
import { printHead } from './support/measure.js';
import { prepare } from './support/processes.js';

const comparisons = {
  httpGet,
  httpPut,
  httpDurablePut,
  clientPut,
  clientGet,
  bulk,
  fanOut,
  column,
  contains,
};
const benchmarks = { ...comparisons, pauses, kinds, scale };

const defaults = { rounds: '3', seconds: '3', entries: '10000000' };
const options = Object.fromEntries(
  Object.entries(defaults).map(([name, value]) => [name, { type: 'string', default: value }]),
);
const { values, positionals } = parseArgs({ options, allowPositionals: true });
const settings = Object.fromEntries(Object.entries(values).map(([name, value]) => [name, Number(value)]));
const unknown = positionals.find((name) => !(name in benchmarks));
if (unknown) throw new Error(`no benchmark ${unknown}; there are ${Object.keys(benchmarks).join(', ')}`);
const chosen = Object.keys(benchmarks).filter(
  (name) => positionals.length === 0 || positionals.includes(name),
);

prepare();
const redis = /v=(\S+)/.exec(execSync('redis-server --version'))[1];
console.log(
  `${cpus().length} cores of ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB; Node ${process.version}, Redis ${redis}`,
);
if (chosen[0] in comparisons) printHead('work', 'beside', 'Manymap', 'peer', 'ratio');
for (const name of chosen) await benchmarks[name](settings);
