// Throughput of one and three nodes beside the disk store, and the cost of forwarding.
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { WebSocket } from 'ws';
import { sql } from '../../test/support/postgres.js';
import { fill, keyOf, median, nameOn, startCluster, sum, total, valueFor } from './support.js';

const inFlight = 256;
const keys = 1000;

let written = 0;
const put = (name) => ({
  op: 'put',
  name,
  key: keyOf(keys + Math.floor(written / 10)),
  value: valueFor(written++),
});
const get = (name, count) => ({ op: 'get', name, key: keyOf(count % keys) });

/** Keeps `depth` commands in flight on one socket, and checks every reply. */
async function drive({ url, name, seconds }, commandOf, depth) {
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

const cpuSeconds = (nodes) => total(nodes, 'process_cpu_seconds_total');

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
async function compare(setUps, rounds) {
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

export async function speed(bench, { seconds, rounds }) {
  const folder = mkdtempSync(join(tmpdir(), 'manymap-bench-'));
  try {
    const disk = await bench.start({ flags: ['--data-dir', folder] });
    const loneStore = await bench.postgres.createDatabase();
    const lone = await bench.start({ store: loneStore });
    const { store, nodes } = await startCluster(bench);
    const names = [];
    for (const node of nodes) names.push(await nameOn(store, node));
    for (const { url } of [disk, lone, nodes[0]]) for (const name of names) await fill(url, name, keys * 10);
    const via = (nodeFor) => names.map((name, at) => ({ url: nodeFor(at).url, name, seconds }));

    console.log(
      `Three sockets with ${inFlight} in flight each, or one command at a time; medians of ${rounds}`,
    );
    const setUps = {
      'disk store': { nodes: [disk], routes: via(() => disk) },
      'one node': { nodes: [lone], routes: via(() => lone) },
      'three nodes, sent to the owner': { nodes, routes: via((at) => nodes[at]) },
      'three nodes, all forwarded': { nodes, routes: via((at) => nodes[(at + 1) % 3]) },
    };
    await compare(setUps, rounds);
    console.log(`Write-ahead log: ${await walBytesForPut(loneStore, via(() => lone)[0])} bytes for each put`);
  } finally {
    await bench.stopAll();
    rmSync(folder, { recursive: true, force: true });
  }
}
