// What a cluster costs, how long a write waits when its shard moves, and whether shards stay put under load.
// Usage: npm run build && node bench/cluster.js [speed] [moves] [topology] [steady] [options]
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { NodeProcess } from '../test/support/nodes.js';
import { Postgres, sql } from '../test/support/postgres.js';
import { moves } from './cluster/moves.js';
import { speed } from './cluster/speed.js';
import { steady } from './cluster/steady.js';
import { topology } from './cluster/topology.js';

const parts = { speed, moves, topology, steady };
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    // For speed and moves: how often each figure is taken.
    rounds: { type: 'string', default: '3' },
    // For speed: the length of each run.
    seconds: { type: 'string', default: '3' },
    // For moves: the sizes of the group that moves.
    entries: { type: 'string', default: '1e6,10e6' },
    // For steady: its length, and the entries in each import.
    minutes: { type: 'string', default: '10' },
    'import-entries': { type: 'string', default: '500000' },
  },
});
const unknown = positionals.find((name) => !Object.hasOwn(parts, name));
if (unknown !== undefined) throw new Error(`there is no part ${unknown}; name any of ${Object.keys(parts)}`);
const options = {
  rounds: Number(values.rounds),
  seconds: Number(values.seconds),
  sizes: values.entries.split(',').map(Number),
  minutes: Number(values.minutes),
  importEntries: Number(values['import-entries']),
};

const postgres = await Postgres.create();
const started = [];
const stopAll = () => Promise.all(started.splice(0).map((node) => node.stop()));
async function start(settings) {
  started.push(await NodeProcess.start(settings));
  return started.at(-1);
}

try {
  const [{ server_version: release }] = await sql(postgres.url('postgres'), 'show server_version');
  console.log(`${cpus().length} x ${cpus()[0].model}, Node ${process.version}, PostgreSQL ${release}`);
  for (const name of positionals.length > 0 ? positionals : ['speed', 'moves', 'topology']) {
    await parts[name]({ postgres, start, stopAll }, options);
    await stopAll();
  }
} finally {
  await stopAll();
  await postgres.remove();
}
