import { expect, test, vi } from 'vitest';
import { NodeLink } from '../../../src/cluster/rpc/link.js';
import { lengthOf } from '../../../src/protocol/bytes.js';
import { fullRights } from '../../../src/protocol/rights.js';
import { create, metric, subscribe } from '../../server/support.js';
import { cleanUp, eventually } from '../../support/server.js';
import { startForwarder, usePostgres } from '../support.js';

const shared = usePostgres();
const limits = { maxQueueBytes: 1 << 20, maxChangeBytes: 10_000 };
const values = Array.from({ length: 300 }, (_, at) => String(at).padEnd(1000, '.'));
const subscriptions = 16;

/** A connection that reads only when the test says so. No socket is used, as its buffers would hide what waits. */
function stalledConnection() {
  const copies = new Map<number, string[]>();
  const waiting = [];
  const queue = { bytes: 0 };
  const sinkFor = (sub: number) => ({
    get queuedBytes() {
      return queue.bytes;
    },
    send({ json }) {
      queue.bytes += json.length;
      const { type, first, items } = JSON.parse(Buffer.from(json).toString());
      if (type === 'snapshot') copies.set(sub, [...(first ? [] : copies.get(sub)), ...items]);
    },
    whenDrained: (callback) => void waiting.push(callback),
  });
  function drain() {
    queue.bytes = 0;
    for (const callback of waiting.splice(0)) callback();
  }
  return {
    queue,
    sinkFor,
    drain,
    copies,
  };
}

async function start() {
  const { owner, forwarder, name } = await startForwarder(shared.postgres, limits);
  await owner.send([create(name), { op: 'putAll', name, key: 'k', values }]);
  const session = forwarder.openSession(fullRights);
  const connection = stalledConnection();
  for (let sub = 0; sub < subscriptions; sub++) {
    const command = subscribe(sub, name, { op: 'get', key: 'k' });
    await new Promise((resolve) => session.subscribe(command, connection.sinkFor(sub), resolve));
  }
  /** Returns once this many reads, each as large as the view, have crossed the link behind the events. */
  async function roundTrips(count: number) {
    for (let trip = 0; trip < count; trip++)
      await new Promise((resolve) => session.execute({ op: 'get', name, key: 'k' }, resolve));
  }
  const readAll = (expected) =>
    eventually(() => {
      connection.drain();
      expect([...connection.copies.values()].filter(({ length }) => length === expected).length).toBe(
        subscriptions,
      );
    });
  return { owner, name, connection, roundTrips, readAll };
}

test('the subscriptions of one connection share one limit at their owner, and all catch up', async () => {
  const { connection, roundTrips, readAll } = await start();
  await roundTrips(10);
  expect(connection.queue.bytes).toBeLessThan(limits.maxQueueBytes / 2);
  await readAll(values.length);
});

test('a relay fetches no more of a snapshot than its stalled subscriber has asked for', async () => {
  const { owner, name, roundTrips, readAll } = await start();
  await readAll(values.length);
  await eventually(async () => expect(await metric(owner, 'manymap_subscriptions')).toBe(1));
  /** For each part of a snapshot that crossed the link, the request that it answered. */
  const parts: number[] = [];
  const { send } = NodeLink.prototype;
  const spy = vi.spyOn(NodeLink.prototype, 'send').mockImplementation(function (message, body) {
    if (message.type === 'event' && lengthOf(body) > 10_000) parts.push(message.id);
    send.call(this, message, body);
  });
  cleanUp(() => spy.mockRestore());

  // A change this large reaches every subscriber as a snapshot.
  const more = values.slice(0, 20).map((value, at) => `${at}:${value}`);
  await owner.run({ op: 'putAll', name, key: 'k', values: more });
  await eventually(() => expect(new Set(parts).size).toBeGreaterThan(subscriptions));
  await roundTrips(10);
  // One for each subscriber, the first that they shared, and the next for the one that got its turn.
  expect(parts.length).toBeLessThanOrEqual(subscriptions + 3);
  await readAll(values.length + more.length);
});
