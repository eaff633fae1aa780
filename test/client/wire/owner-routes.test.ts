import { expect, test } from 'vitest';
import { names, startNodes, usePostgres } from '../../cluster/support.js';
import { metric } from '../../server/support.js';
import { until } from '../../support/nodes.js';
import { eventually } from '../../support/server.js';
import { clientOf, proxyTo, transports, upTo } from '../support.js';

const shared = usePostgres();

async function total(nodes, series: string) {
  const counts = await Promise.all(nodes.map((node) => metric(node, series)));
  return counts.reduce((sum, count) => sum + count);
}

/** How many of a write, a batch and a read for each shard were forwarded. */
async function forwardedOfRound(db, nodes) {
  const before = await total(nodes, 'manymap_forwarded_total');
  for (const name of names) {
    const list = db.multimap(name);
    await Promise.all([
      list.create('ListMultimap'),
      list.put('round', 1),
      db.batch((batch) => [list.in(batch).size()]),
    ]);
  }
  return (await total(nodes, 'manymap_forwarded_total')) - before;
}

const untilNoneIsForwarded = (db, nodes) =>
  eventually(async () => expect(await forwardedOfRound(db, nodes)).toBe(0));

test('calls go to their owners, unless the client reaches the cluster by another way, or is told not to', async () => {
  const { nodes } = await startNodes(shared.postgres, 3);
  const urls = nodes.map(({ url }) => url);
  const proxies = await Promise.all(urls.map(proxyTo));
  // Two calls in three are for another node. While a node's topology is behind, it may forward one twice.
  for (const db of [clientOf(proxies[0].url), clientOf(urls, { direct: false })]) {
    for (const _ of upTo(3)) expect(await forwardedOfRound(db, nodes)).toBeGreaterThanOrEqual(12);
    expect(await total(nodes.slice(1), 'manymap_websockets')).toBe(0);
  }
  for (const transport of transports) await untilNoneIsForwarded(clientOf(urls, { transport }), nodes);
  await untilNoneIsForwarded(clientOf(proxies.map(({ url }) => url)), nodes);
  await untilNoneIsForwarded(clientOf(urls[0]), nodes);

  proxies[1].silence();
  proxies[2].close();
  const cutOff = clientOf(proxies.map(({ url }) => url));
  for (const _ of upTo(3)) expect(await forwardedOfRound(cutOff, nodes)).toBeGreaterThanOrEqual(12);
});

test.each(transports)(
  "over %s, a group's calls keep their order and land once while its owner changes",
  async (transport) => {
    const cluster = await startNodes(shared.postgres, 2);
    const db = clientOf(
      cluster.nodes.map(({ url }) => url),
      { transport },
    );
    await untilNoneIsForwarded(db, cluster.nodes);
    const lists = names.map((name) => db.multimap<string, number>(name));
    const writes = [];
    let count = 0;
    const timer = setInterval(() => {
      for (const list of lists) writes.push(list.put('k', count));
      count++;
    }, 20);
    try {
      await cluster.grow();
      await untilNoneIsForwarded(db, cluster.nodes);
      await cluster.remove(cluster.nodes[0]);
      await untilNoneIsForwarded(db, cluster.nodes);
    } finally {
      clearInterval(timer);
    }
    await Promise.all(writes);
    for (const list of lists) expect(await list.get('k')).toEqual(upTo(count));
  },
);

test('a view, a list and a call on a new connection all follow the calls that a slow connection still holds', async () => {
  const cluster = await startNodes(shared.postgres, 2);
  const [name] = names;
  const nodes = [await cluster.nonOwnerOf(name), await cluster.ownerOf(name)];
  const [near, slow] = await Promise.all(nodes.map(({ url }) => proxyTo(url)));
  const db = clientOf([near.url, slow.url], { heartbeatMs: 60_000 });
  await untilNoneIsForwarded(db, nodes);

  const frozen = slow.freezeAt(`${name}:new`);
  const fresh = db.multimap(`${name}:new`);
  const created = fresh.create();
  const view = fresh.watch({ op: 'get', key: 'k' });
  const listed = db.list();
  const written = fresh.put('k', 1);
  await frozen;
  const before = near.bytesDown();
  await until('the other connection has been heard from meanwhile', () => near.bytesDown() > before);
  slow.throttle(Number.POSITIVE_INFINITY);
  await Promise.all([created, written]);
  expect(await listed).toContainEqual(expect.objectContaining({ name: fresh.name, size: 0 }));
  await eventually(() => expect(view.getSnapshot()).toEqual([1]));
});
