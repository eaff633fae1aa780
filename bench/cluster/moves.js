// The longest wait of a write while its shard changes hands, and what subscribers are sent meanwhile.
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '../../dist/client/index.js';
import { inspectCluster } from '../../dist/cluster/status.js';
import { shardOf } from '../../dist/protocol/names.js';
import { owners, post, until, untilBalanced } from '../../test/support/nodes.js';
import { fill, keyOf, median, nameOn, startCluster, total, urlsOf } from './support.js';

const patienceMs = 300_000;

/** Makes one write after another. `take` gives the longest wait since it was last called. */
function keepWriting(write) {
  let longestMs = 0;
  let count = 0;
  let isOver = false;
  const done = (async () => {
    for (; !isOver; await sleep(2)) {
      const startedMs = performance.now();
      await write(count);
      longestMs = Math.max(longestMs, performance.now() - startedMs);
      count++;
    }
  })();
  return {
    async take() {
      const before = count;
      await Promise.race([done, until('writes go through', () => count > before + 10, patienceMs)]);
      const found = Math.round(longestMs);
      longestMs = 0;
      return found;
    },
    async stop() {
      isOver = true;
      await done;
      return count;
    },
  };
}

/** A caller with no client of ours, which repeats a write under its key. */
async function putOverHttp(url, name, value) {
  const command = { op: 'put', name, key: 'http', value, idempotencyKey: `put ${value}` };
  for (let reply; reply?.result !== true; reply = await post(url, command)) {
    if (reply !== undefined && reply.error?.code !== 'unavailable') throw new Error(JSON.stringify(reply));
  }
}

/** A view that is written all the time, one that never is, and a query. */
function watch(db, name, counts) {
  const requests = [
    { view: { op: 'get', key: 'client' } },
    { view: { op: 'get', key: keyOf(1) } },
    { view: { op: 'get', key: 'http' }, steps: [{ sort: { descending: true } }, { limit: 3 }] },
  ];
  for (const request of requests) {
    counts.snapshots--;
    counts.views++;
    db.subscribe({ name, ...request }, ({ first }) => first && counts.snapshots++);
  }
}

async function measure(bench, entries, rounds) {
  const { store, nodes } = await startCluster(bench);
  const [owner, other] = nodes;
  const name = await nameOn(store, owner);
  await fill(owner.url, name, entries);
  const settled = async (present) => {
    await untilBalanced(store, urlsOf(present), patienceMs);
    const isWarm = async () =>
      (await sleep(100, true)) &&
      (await inspectCluster(store, false)).status.placement.every(({ warm }) => warm);
    await until('every standby is warm', isWarm, patienceMs);
  };
  await settled(nodes);

  const [db, watcher] = [connect(urlsOf(nodes), { timeoutMs: patienceMs }), connect(other.url)];
  const counts = { views: 0, snapshots: 0 };
  for (const client of [db, watcher]) watch(client, name, counts);
  const writers = {
    HTTP: keepWriting((value) => putOverHttp(other.url, name, value)),
    client: keepWriting((value) => db.multimap(name).put('client', value)),
  };
  const waits = {};
  async function during(event, action) {
    // At any point between two renewals of the lease.
    await sleep(1500 + Math.random() * 500);
    for (const writer of Object.values(writers)) await writer.take();
    await action();
    waits[event] ??= { HTTP: [], client: [] };
    for (const [way, writer] of Object.entries(writers)) waits[event][way].push(await writer.take());
  }
  for (let round = 0; round < rounds; round++) {
    for (const signal of ['SIGKILL', 'SIGTERM', 'SIGSTOP']) {
      await during(`the owner gets ${signal}`, async () => {
        owner.signal(signal);
        await settled(nodes.slice(1));
      });
      await owner.stop();
      await during('a node joins, and takes the shard', async () => {
        await owner.restart();
        // The numbers may be even while the one large shard is still on its way.
        const isBack = async () => {
          const addresses = await owners(store);
          return addresses[shardOf(name, addresses.length)] === owner.url;
        };
        await until('the shard is back', isBack, patienceMs);
        await settled(nodes);
      });
    }
  }
  const written = (await writers.HTTP.stop()) + (await writers.client.stop());
  const size = await db.multimap(name).size();
  if (size !== entries + written)
    throw new Error(`${entries + written} entries were written, and ${size} are there`);
  await Promise.all([db.close(), watcher.close()]);

  console.log(`Longest wait of a write in ms, with ${entries} entries in its group and default settings`);
  const columns = (ways) =>
    Object.entries(ways).flatMap(([way, runs]) => [
      [`${way}: median`, median(runs)],
      [`${way}: worst`, Math.max(...runs)],
    ]);
  console.table(
    Object.fromEntries(
      Object.entries(waits).map(([event, ways]) => [event, Object.fromEntries(columns(ways))]),
    ),
  );
  console.log(
    `Snapshots sent again to ${counts.views} subscriptions over ${6 * rounds} moves: ${counts.snapshots}`,
  );
  return nodes;
}

/** From a new client's first call on, over many groups. */
async function countForwarded(nodes) {
  const db = connect(urlsOf(nodes));
  const before = await total(nodes, 'manymap_forwarded_total');
  const calls = 1000;
  for (let call = 0; call < calls; call++) {
    const group = db.multimap(`group${call % 100}`);
    await (call < 100 ? group.create() : group.put('k', call));
  }
  console.log(`Calls forwarded: ${(await total(nodes, 'manymap_forwarded_total')) - before} of ${calls}`);
  await db.close();
}

export async function moves(bench, { sizes, rounds }) {
  for (const entries of sizes) {
    await countForwarded(await measure(bench, entries, rounds));
    await bench.stopAll();
  }
}
