// One view and 1,000 subscribers, each on its own connection, beside Redis pub/sub to ioredis.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { connect } from '../../dist/client/index.js';
import { times, valueFor } from '../support/data.js';
import { alternate, percentile, printComparison } from '../support/measure.js';
import { startManymap, startRedis } from '../support/processes.js';

const subscribers = 1000;
/** At full speed, this many writes may be ahead of their last delivery. */
const mostAhead = 100;
/** Delay is measured at paces that both sides keep up with, in writes a second. */
const paces = [20, 200];

/** `open` subscribes a listener for values and gives a function that closes it. Gives deliveries a second, and p99 ms at each pace. */
async function measure(seconds, open, write) {
  const sentMs = [];
  let delays;
  let delivered = 0;
  let onDelivered = () => {};
  const closers = [];
  for (let count = 0; count < subscribers; count++) {
    let expected = 0;
    const listener = (value) => {
      assert.ok(Number(value.slice(6)) === expected);
      delays?.push(performance.now() - sentMs[expected]);
      expected++;
      if (++delivered % subscribers === 0) onDelivered();
    };
    closers.push(await open(listener));
  }
  const send = () => write(valueFor(sentMs.push(performance.now()) - 1));
  const behind = () => sentMs.length - delivered / subscribers;
  async function untilBehindBy(most) {
    while (behind() > most) {
      await new Promise((resolve) => {
        onDelivered = resolve;
      });
    }
  }
  async function flood(ms) {
    const [startedMs, before] = [performance.now(), delivered];
    while (performance.now() - startedMs < ms) {
      Array.from(times(Math.floor(mostAhead - behind()), send));
      await untilBehindBy(mostAhead / 2);
    }
    await untilBehindBy(0);
    return (delivered - before) / ((performance.now() - startedMs) / 1000);
  }
  await flood(500);
  const rate = await flood(seconds * 1000);
  async function delayAt(pace) {
    delays = [];
    const startedMs = performance.now();
    // A write is timed from when it was due, so a busy client cannot slow the pace.
    for (let count = 0; count < pace * seconds * 2; count++) {
      const dueMs = startedMs + (count * 1000) / pace;
      while (performance.now() < dueMs) await sleep(dueMs - performance.now());
      write(valueFor(sentMs.push(dueMs) - 1));
    }
    await untilBehindBy(0);
    return percentile(delays, 0.99);
  }
  const figures = [rate];
  for (const pace of paces) figures.push(await delayAt(pace));
  await Promise.all(closers.map((close) => close()));
  return figures;
}

export async function fanOut({ rounds, seconds }) {
  async function ours() {
    const server = await startManymap('interval');
    const writer = connect(server.url);
    const map = writer.multimap('m');
    await map.create('HashMultimap');
    const open = (listener) =>
      new Promise((resolve) => {
        const db = connect(server.url);
        db.subscribe({ name: 'm', view: { op: 'get', key: 'k' } }, (event) => {
          if (event.type === 'change') listener(event.changes[0].item);
          else resolve(() => db.close());
        });
      });
    const figures = await measure(seconds, open, (value) => map.put('k', value));
    await writer.close();
    await server.stop();
    return figures;
  }

  async function theirs() {
    const server = await startRedis('interval');
    const writer = new Redis(server.port, '127.0.0.1', { enableAutoPipelining: true });
    async function open(listener) {
      const io = new Redis(server.port, '127.0.0.1').on('message', (_, value) => listener(value));
      await io.subscribe('k');
      return () => io.disconnect();
    }
    const figures = await measure(seconds, open, (value) => writer.publish('k', value));
    writer.disconnect();
    await server.stop();
    return figures;
  }

  const [rate, ...delays] = await alternate(rounds, ours, theirs);
  printComparison('one view to 1,000 subscribers: deliveries', 'Redis pub/sub to ioredis', '/s', rate);
  for (const [at, pace] of paces.entries())
    printComparison(`the same at ${pace} writes a second: p99 delay`, 'the same', 'ms', delays[at], 'less');
}
