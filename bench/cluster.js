// Throughput of one and three nodes beside the disk store, the cost of forwarding, and failover time.
// Usage: npm run build && node bench/cluster.js [seconds for each run] [rounds]
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { WebSocket } from 'ws';
import { shardOf } from '../dist/cluster/ownership/placement.js';
import { NodeProcess, owners, post, untilBalanced } from '../test/support/nodes.js';
import { Postgres, sql } from '../test/support/postgres.js';

const [seconds = 3, rounds = 3] = process.argv.slice(2).map(Number);
const inFlight = 256;
const keys = 1000;

const sum = (figures) => figures.reduce((total, figure) => total + figure);
const median = (figures) => figures.toSorted((left, right) => left - right)[figures.length >> 1];
const keyOf = (number) => `key:${String(number).padStart(9, '0')}`;
const valueFor = (number) => `value:${String(number).padStart(10, '0')}`;
let written = 0;
const put = (name) => ({
  op: 'put',
  name,
  key: keyOf(keys + Math.floor(written / 10)),
  value: valueFor(written++),
});
const get = (name, count) => ({ op: 'get', name, key: keyOf(count % keys) });

async function run(url, command) {
  const reply = await post(url, command);
  if (reply.error) throw new Error(reply.error.message);
  return reply.result;
}

async function fill(url, name, count) {
  await run(url, { op: 'create', name, kind: 'HashMultimap' });
  for (let from = 0; from < count; from += 10_000) {
    const entries = Array.from({ length: 10_000 }, (_, at) => [
      keyOf(Math.floor((from + at) / 10)),
      valueFor(at),
    ]);
    await run(url, { op: 'putAll', name, entries });
  }
}

/** Keeps `depth` commands in flight on one socket, and checks every reply. */
async function drive({ url, name }, commandOf, depth) {
  const socket = new WebSocket(`${url}/v1/ws`);
  await once(socket, 'open');
  const startedMs = performance.now();
  let sent = 0;
  let answered = 0;
  const send = (count) =>
    socket.send(JSON.stringify(Array.from({ length: count }, () => commandOf(name, sent++))));
  await new Promise((resolve, reject) => {
    socket.on('close', () => reject(new Error('the socket closed')));
    socket.on('message', (frame) => {
      const replies = [JSON.parse(frame)].flat();
      const wrong = replies.find(({ result }) => result !== true && result?.length !== 10);
      if (wrong) reject(new Error(`wrong reply: ${JSON.stringify(wrong)}`));
      answered += replies.length;
      if (performance.now() - startedMs < seconds * 1000) send(replies.length);
      else if (answered === sent) resolve();
    });
    send(depth);
  });
  socket.terminate();
  return { count: answered, rate: answered / ((performance.now() - startedMs) / 1000) };
}

async function cpuSeconds(nodes) {
  const pages = await Promise.all(nodes.map(async ({ url }) => (await fetch(`${url}/metrics`)).text()));
  return sum(pages.map((page) => Number(/^process_cpu_seconds_total (.+)$/m.exec(page)[1])));
}

/** Commands a second over all routes at once, and the microseconds that the nodes together spent on each. */
async function saturate({ routes, nodes }, commandOf) {
  const before = await cpuSeconds(nodes);
  const runs = await Promise.all(routes.map((route) => drive(route, commandOf, inFlight)));
  const spentSeconds = (await cpuSeconds(nodes)) - before;
  return [sum(runs.map(({ rate }) => rate)), (spentSeconds * 1e6) / sum(runs.map(({ count }) => count))];
}

async function measure(setUp) {
  const latencyMs = async (commandOf) => 1000 / (await drive(setUp.routes[0], commandOf, 1)).rate;
  const [puts, putCpu] = await saturate(setUp, put);
  const [gets, getCpu] = await saturate(setUp, get);
  return {
    'puts/s': puts,
    'gets/s': gets,
    'CPU µs/put': putCpu,
    'CPU µs/get': getCpu,
    'one put, ms': await latencyMs(put),
    'one get, ms': await latencyMs(get),
  };
}

/** The set-ups take turns, so that noise falls on all. A round before the first lets hot code be compiled. */
async function compare(setUps) {
  const runs = Object.entries(setUps).map(([label, setUp]) => ({ label, setUp, figures: [] }));
  for (const { setUp } of runs) for (const commandOf of [put, get]) await saturate(setUp, commandOf);
  for (let round = 0; round < rounds; round++) {
    for (const { setUp, figures } of runs) figures.push(await measure(setUp));
  }
  const medians = (figures) =>
    Object.fromEntries(
      Object.keys(figures[0]).map((name) => [
        name,
        Number(median(figures.map((one) => one[name])).toPrecision(3)),
      ]),
    );
  console.table(Object.fromEntries(runs.map(({ label, figures }) => [label, medians(figures)])));
}

/** What the database's write-ahead log takes for each put, when the puts share commits. */
async function walBytesForPut(store, route) {
  const position = async () => Number((await sql(store, `select pg_current_wal_lsn() - '0/0' as at`))[0].at);
  const before = await position();
  const { count } = await drive(route, put, inFlight);
  return Math.round(((await position()) - before) / count);
}

/** A new name whose shard the node owns. */
async function nameOn(store, node) {
  const addresses = await owners(store);
  for (;;) {
    const name = `bench${written++}`;
    if (addresses[shardOf(name, addresses.length)] === node.url) return name;
  }
}

/** The longest wait of a write, made through another node, when the owner gets a signal. */
async function outageMs(store, nodes, signal, entries) {
  const [victim, other] = nodes;
  const name = await nameOn(store, victim);
  await fill(other.url, name, entries);
  let longestMs = 0;
  // At any point between two renewals of the lease.
  setTimeout(() => victim.signal(signal), 200 + Math.random() * 500);
  for (let moved = false, count = 1; !moved; count++) {
    moved = count % 20 === 0 && !(await owners(store)).includes(victim.url);
    const command = { ...put(name), idempotencyKey: `outage${written}` };
    const startedMs = performance.now();
    for (let reply; reply?.result !== true; reply = await post(other.url, command)) {
      if (reply !== undefined && reply.error?.code !== 'unavailable') throw new Error(JSON.stringify(reply));
    }
    longestMs = Math.max(longestMs, performance.now() - startedMs);
  }
  await run(other.url, { op: 'drop', name });
  await run(other.url, { op: 'snapshot' });
  await victim.stop();
  await victim.restart();
  await untilBalanced(
    store,
    nodes.map(({ url }) => url),
  );
  return Math.round(longestMs);
}

const postgres = await Postgres.create();
const folder = mkdtempSync(join(tmpdir(), 'manymap-bench-'));
const started = [];
async function start(options) {
  started.push(await NodeProcess.start(options));
  return started.at(-1);
}

try {
  const disk = await start({ flags: ['--data-dir', folder] });
  const loneStore = await postgres.createDatabase();
  const lone = await start({ store: loneStore });
  const store = await postgres.createDatabase();
  const nodes = [await start({ store }), await start({ store }), await start({ store })];
  await untilBalanced(
    store,
    nodes.map(({ url }) => url),
  );

  const names = [];
  for (const node of nodes) names.push(await nameOn(store, node));
  for (const { url } of [disk, lone, nodes[0]]) for (const name of names) await fill(url, name, keys * 10);
  const via = (nodeFor) => names.map((name, at) => ({ url: nodeFor(at).url, name }));

  const [{ server_version: release }] = await sql(store, 'show server_version');
  console.log(`${cpus().length} x ${cpus()[0].model}, Node ${process.version}, PostgreSQL ${release}`);
  console.log(
    `Three sockets with ${inFlight} in flight each, or one command at a time; medians of ${rounds}`,
  );
  await compare({
    'disk store': { nodes: [disk], routes: via(() => disk) },
    'one node': { nodes: [lone], routes: via(() => lone) },
    'three nodes, sent to the owner': { nodes, routes: via((at) => nodes[at]) },
    'three nodes, all forwarded': { nodes, routes: via((at) => nodes[(at + 1) % 3]) },
  });
  console.log(`Write-ahead log: ${await walBytesForPut(loneStore, via(() => lone)[0])} bytes for each put`);

  for (const name of names) await run(nodes[0].url, { op: 'drop', name });
  await run(nodes[0].url, { op: 'snapshot' });
  console.log('Longest wait of a write when its owner gets a signal, with default settings');
  const outages = {};
  for (const [signal, entries] of [
    ['SIGKILL', 0],
    ['SIGSTOP', 0],
    ['SIGTERM', 0],
    ['SIGTERM', 1_000_000],
  ]) {
    const runs = [];
    for (let round = 0; round < rounds; round++) runs.push(await outageMs(store, nodes, signal, entries));
    outages[`${signal}, ${entries} entries`] = { 'median, ms': median(runs), 'worst, ms': Math.max(...runs) };
  }
  console.table(outages);
} finally {
  await Promise.all(started.map((node) => node.stop()));
  await postgres.remove();
  rmSync(folder, { recursive: true, force: true });
}
