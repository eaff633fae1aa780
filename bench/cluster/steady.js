// Three nodes under all the load that the machine can give, with imports and snapshots. No shard may change hands.
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '../../dist/client/index.js';
import { Database } from '../../dist/storage/postgres/database.js';
import { Registry } from '../../dist/storage/postgres/registry.js';
import { keyOf, run, startCluster, sum, total, urlsOf, valueFor } from './support.js';

const groups = 12;
const callers = 512;
const cellsInGroup = 100_000;
const snapshotPauseMs = 5000;

export async function steady(bench, { minutes, importEntries }) {
  const { store, nodes } = await startCluster(bench);
  const db = connect(urlsOf(nodes), { timeoutMs: 120_000 });
  const tables = Array.from({ length: groups }, (_, group) => db.table(`load${group}`));
  for (const table of tables) await table.create();
  for (const table of tables)
    db.subscribe({ name: table.name, view: { op: 'row', row: keyOf(0) } }, () => {});
  await db.list();
  const lines = Array.from(
    { length: importEntries },
    (_, at) => `${keyOf(Math.floor(at / 10))},${valueFor(at)}\n`,
  );
  const file = Buffer.from(`key,value\n${lines.join('')}`);

  const database = new Database({ url: store, connections: 1, timeoutMs: 60_000 });
  const registry = new Registry(database);
  const epochs = async () => sum((await registry.read()).shards.map(({ epoch }) => epoch));
  const epochsBefore = await epochs();
  const seen = {
    calls: 0,
    imports: 0,
    snapshots: 0,
    'longest call, ms': 0,
    'longest silence of a node, ms': 0,
  };
  const note = (figure, value) => {
    seen[figure] = Math.max(seen[figure], Math.round(value));
  };
  const endMs = performance.now() + minutes * 60_000;
  const repeat = async (step) => {
    while (performance.now() < endMs) await step();
  };

  async function call() {
    const number = seen.calls++;
    const cell = Math.floor(Math.random() * cellsInGroup);
    const [table, row] = [tables[number % groups], keyOf(Math.floor(cell / 10))];
    const startedMs = performance.now();
    await (Math.random() < 0.25 ? table.row(row) : table.put(row, cell % 10, number));
    note('longest call, ms', performance.now() - startedMs);
  }
  async function importFile() {
    const { url } = nodes[seen.imports % nodes.length];
    const path = `/v1/structures/imported${seen.imports++ % 4}/import?kind=HashMultimap&replace=true`;
    const response = await fetch(url + path, {
      method: 'POST',
      body: file,
      headers: { 'content-type': 'text/csv' },
    });
    const { error } = await response.json();
    if (error) throw new Error(error.message);
  }
  async function snapshot() {
    await run(nodes[seen.snapshots++ % nodes.length].url, { op: 'snapshot' });
    await sleep(snapshotPauseMs);
  }
  async function watchLeases() {
    for (const { silentMs } of (await registry.read()).nodes) note('longest silence of a node, ms', silentMs);
    await sleep(100);
  }
  try {
    const cpuBefore = await total(nodes, 'process_cpu_seconds_total');
    await Promise.all([importFile, snapshot, watchLeases, ...Array(callers).fill(call)].map(repeat));
    const cpuSeconds = Math.round((await total(nodes, 'process_cpu_seconds_total')) - cpuBefore);
    const takeovers = (await epochs()) - epochsBefore;
    console.log(
      `${minutes} minutes of full load, with imports of ${importEntries} entries and default settings`,
    );
    console.table({
      ...seen,
      "nodes' CPU, s": cpuSeconds,
      'shards that changed hands or were reloaded': takeovers,
    });
    if (takeovers > 0) process.exitCode = 1;
  } finally {
    database.close();
    await db.close({ timeoutMs: 0 });
  }
}
