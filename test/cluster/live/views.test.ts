import { describe, expect, test } from 'vitest';
import { describeLiveViews } from '../../server/live-suite.js';
import { copyAfter, create, expectFigure, metric, put, subscribe } from '../../server/support.js';
import { LiveCopy } from '../../support/live-copy.js';
import { eventually } from '../../support/server.js';
import { openSocket } from '../../support/socket.js';
import { startNodes, usePostgres } from '../support.js';

const shared = usePostgres();
const ofKey = { op: 'get', key: 'k' };

describe('through a node that is not the owner', () => {
  describeLiveViews(async (limits) => (await startNodes(shared.postgres, 2, { limits })).nonOwnerOf('m'), 1);
});

async function watch(node, since?: object) {
  const client = await openSocket(node.url);
  expect(await client.send(subscribe(1, 'm', ofKey, since))).toMatchObject({ result: true });
  return client;
}

const expectCopies = (clients, items) =>
  eventually(() => {
    for (const { messages } of clients) expect(copyAfter(messages)).toEqual(items);
  });
const subscriptionsOn = (node, count) =>
  eventually(async () => expect(await metric(node, 'manymap_subscriptions')).toBe(count));

test('subscribers of one view on a node share one subscription at the owner, until the last leaves', async () => {
  const cluster = await startNodes(shared.postgres);
  const [owner, nonOwner] = [await cluster.ownerOf('m'), await cluster.nonOwnerOf('m')];
  await owner.send([create('m'), put('m', 'k', 1)]);
  const clients = await Promise.all(Array.from({ length: 20 }, () => watch(nonOwner)));
  await subscriptionsOn(nonOwner, 20);
  await subscriptionsOn(owner, 1);
  await owner.run(put('m', 'k', 2));
  await expectCopies(clients, [1, 2]);
  expect(clients[0].messages.map(({ type }) => type)).toEqual(['snapshot', 'change']);
  for (const { socket } of clients) socket.close();
  await subscriptionsOn(owner, 0);
});

test('a client that moves to another node resumes with just the missed changes', async () => {
  const { nodes } = await startNodes(shared.postgres, 3);
  await nodes[0].run(create('m'));
  const { history, revision } = await (await watch(nodes[0])).next();
  await nodes[0].run(put('m', 'k', 'missed'));
  for (const node of nodes) {
    const client = await watch(node, { history, revision });
    expect(await client.next()).toMatchObject({ type: 'change', changes: [{ item: 'missed' }] });
    expect(await client.next()).toMatchObject({ type: 'progress' });
  }
});

test.each([
  ['one part', 3],
  ['many parts', 600],
])('subscribers carry on as a view of %s moves from node to node', async (_, count) => {
  const cluster = await startNodes(shared.postgres, 3);
  const values = Array.from({ length: count }, (_, at) => String(at).padEnd(1000, '.'));
  const [survivor] = cluster.nodes.toSpliced(cluster.nodes.indexOf(await cluster.ownerOf('m')), 1);
  await survivor.send([create('m'), { op: 'putAll', name: 'm', key: 'k', values }]);
  const clients = await Promise.all([watch(survivor), watch(survivor)]);
  while (cluster.nodes.length > 1) {
    const owner = await cluster.ownerOf('m');
    await cluster.remove(owner === survivor ? await cluster.nonOwnerOf('m') : owner);
    values.push(`after ${cluster.nodes.length}`);
    await survivor.run(put('m', 'k', values.at(-1)));
    await expectCopies(clients, values);
  }
  expect(clients.flatMap(({ messages }) => messages.filter(({ type }) => type === 'end'))).toEqual([]);
  await survivor.run({ op: 'drop', name: 'm' });
  expect(await clients[0].next(({ type }) => type === 'end')).toMatchObject({ reason: 'dropped' });
  await expectFigure(survivor, 'subscriptions', 0);
});

test('a live query carries on when its owner goes', async () => {
  const cluster = await startNodes(shared.postgres);
  const [owner, survivor] = [await cluster.ownerOf('m'), await cluster.nonOwnerOf('m')];
  const values = Array.from({ length: 3000 }, (_, at) => at);
  await survivor.send([create('m'), { op: 'putAll', name: 'm', key: 'k', values }]);
  const client = await openSocket(survivor.url);
  await client.send({ ...subscribe(1, 'm', ofKey), steps: [{ sort: { descending: true } }, { limit: 2 }] });
  const expectTop = (items) =>
    eventually(() => {
      const copy = new LiveCopy();
      for (const message of client.messages.filter(({ sub }) => sub === 1)) copy.apply(message);
      expect(copy.items).toEqual(items);
    });
  await expectTop([2999, 2998]);
  await cluster.remove(owner);
  await survivor.run(put('m', 'k', 5000));
  await expectTop([5000, 2999]);
});

test('a subscriber on the owner carries on when its shard is given to a node that joins', async () => {
  const cluster = await startNodes(shared.postgres, 1);
  const [first] = cluster.nodes;
  const client = await openSocket(first.url);
  const many = Array.from({ length: 30 }, (_, at) => `m${at}`);
  await first.send(many.map((name) => create(name)));
  await Promise.all(many.map((name) => client.send(subscribe(name, name, ofKey))));
  await cluster.grow();
  await first.send(many.map((name) => put(name, 'k', name)));
  const copies = () => many.map((name) => copyAfter(client.messages.filter(({ sub }) => sub === name)));
  await eventually(() => expect(copies()).toEqual(many.map((name) => [name])));
});
