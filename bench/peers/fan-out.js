// One view and 1,000 subscribers, each on its own connection, beside Valkey's pub/sub.
// A client library for each would be the bottleneck, so the subscribers are bare sockets that only look for the values.
import assert from 'node:assert/strict';
import { connect as dial } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { connect } from '../../dist/client/index.js';
import { valueFor } from '../support/data.js';
import { alternate, percentile } from '../support/measure.js';
import { startManymap, startValkey } from '../support/processes.js';
import { encodeCommand } from '../support/valkey.js';

const subscribers = 1000;
/** While delay is measured, only one subscriber in so many reads. The kernel holds the others' messages until after. */
const timedEvery = 10;
/** At full speed, this many writes may be ahead of their last delivery. */
const mostAhead = 100;
const valueStart = 'value:';
const valueLength = valueFor(0).length;
const readBuffer = Buffer.alloc(1 << 16);

/** Counts the values that arrive on one connection, and checks that none is missing or out of order. */
class Subscriber {
  received = 0;
  #text = '';
  #onText = () => {};

  /** `onValue` is called with the number of each value. */
  constructor(port, onValue) {
    const callback = (length) => {
      this.#text += readBuffer.toString('latin1', 0, length);
      this.#onText();
      this.#scan(onValue);
    };
    this.socket = dial({ port, host: '127.0.0.1', onread: { buffer: readBuffer, callback } });
  }

  /** Sends bytes, and waits for an answer that holds `expected`. */
  ask(bytes, expected) {
    this.socket.write(bytes);
    return new Promise((resolve) => {
      this.#onText = () => {
        if (!this.#text.includes(expected)) return;
        this.#onText = () => {};
        resolve();
      };
    });
  }

  #scan(onValue) {
    const text = this.#text;
    let from = 0;
    for (let at = text.indexOf(valueStart); at >= 0 && at + valueLength <= text.length; ) {
      from = at + valueLength;
      assert.ok(Number(text.slice(at + valueStart.length, from)) === this.received, 'a value is out of turn');
      onValue(this.received++);
      at = text.indexOf(valueStart, from);
    }
    this.#text = text.slice(Math.max(from, text.length - valueLength));
  }
}

/** The subscribers of one run, and the writes that they wait for. */
class Audience {
  #all = [];
  #dueMs = [];
  #delays;
  #delivered = 0;
  #awaited = Number.POSITIVE_INFINITY;
  #onAwaited;

  constructor(write) {
    this.write = write;
  }

  async join(port, subscribe) {
    while (this.#all.length < subscribers) {
      this.#all.push(new Subscriber(port, this.#onValue));
      await subscribe(this.#all.at(-1));
    }
  }

  #onValue = (number) => {
    this.#delays?.push(performance.now() - this.#dueMs[number]);
    if (++this.#delivered === this.#awaited) this.#onAwaited();
  };

  #send(dueMs) {
    this.write(valueFor(this.#dueMs.push(dueMs) - 1));
  }

  async #untilDelivered(count) {
    if (this.#delivered >= count) return;
    this.#awaited = count;
    await new Promise((resolve) => {
      this.#onAwaited = resolve;
    });
  }

  #untilBehindBy(writes) {
    return this.#untilDelivered((this.#dueMs.length - writes) * subscribers);
  }

  /** Deliveries a second, at full speed. */
  async rate(seconds) {
    const [startedMs, before] = [performance.now(), this.#delivered];
    while (performance.now() - startedMs < seconds * 1000) {
      while (this.#dueMs.length - this.#delivered / subscribers < mostAhead) this.#send(0);
      await this.#untilBehindBy(mostAhead / 2);
    }
    await this.#untilBehindBy(0);
    return (this.#delivered - before) / ((performance.now() - startedMs) / 1000);
  }

  /** The p99 delay at `pace` writes a second, and the share of its core that this process used meanwhile. */
  async delay(pace, seconds) {
    const untimed = this.#all.filter((_, at) => (at + 1) % timedEvery !== 0);
    for (const { socket } of untimed) socket.pause();
    const [delays, writes, before] = [[], Math.ceil(pace * seconds), this.#delivered];
    const [startedMs, startedCpu] = [performance.now(), process.cpuUsage()];
    this.#delays = delays;
    // A write is timed from when it was due, so a busy client cannot slow the pace.
    for (let count = 0; count < writes; count++) {
      const dueMs = startedMs + (count * 1000) / pace;
      while (performance.now() < dueMs) await sleep(dueMs - performance.now());
      this.#send(dueMs);
    }
    await this.#untilDelivered(before + writes * (subscribers - untimed.length));
    const { user, system } = process.cpuUsage(startedCpu);
    const busy = (user + system) / 1000 / (performance.now() - startedMs);
    this.#delays = undefined;
    for (const { socket } of untimed) socket.resume();
    await this.#untilBehindBy(0);
    return { p99Ms: percentile(delays, 0.99), busy };
  }

  leave() {
    for (const { socket } of this.#all) socket.destroy();
  }
}

async function measure(seconds, server, subscribe, write) {
  const audience = new Audience(write);
  await audience.join(server.port, subscribe);
  await audience.rate(2);
  const rate = await audience.rate(seconds);
  const cpuBefore = server.cpuSeconds();
  const slow = await audience.delay(20, seconds * 2);
  const cpuMs = ((server.cpuSeconds() - cpuBefore) * 1000) / (20 * seconds * 2);
  const fast = await audience.delay(200, seconds);
  audience.leave();
  return {
    rate,
    cpuMs,
    p99At20: slow.p99Ms,
    p99At200: fast.p99Ms,
    generatorBusy: Math.max(slow.busy, fast.busy),
  };
}

const upgrade = [
  'GET /v1/ws HTTP/1.1',
  'Host: localhost',
  'Connection: Upgrade',
  'Upgrade: websocket',
  'Sec-WebSocket-Version: 13',
  `Sec-WebSocket-Key: ${Buffer.alloc(16).toString('base64')}`,
  '\r\n',
].join('\r\n');

/** A WebSocket text frame of under 126 bytes, with a mask of zeros. */
const frameOf = (text) =>
  Buffer.concat([Buffer.from([0x81, 0x80 | text.length, 0, 0, 0, 0]), Buffer.from(text)]);

export function fanOut({ rounds, seconds }) {
  async function ours() {
    const server = await startManymap('interval');
    const db = connect(server.url);
    const map = db.multimap('m');
    await map.create('HashMultimap');
    const command = { op: 'subscribe', id: 1, name: 'm', view: { op: 'get', key: 'k' }, packed: true };
    async function subscribe(subscriber) {
      await subscriber.ask(upgrade, ' 101 ');
      await subscriber.ask(frameOf(JSON.stringify(command)), '"snapshot"');
    }
    const figures = await measure(seconds, server, subscribe, (value) => map.put('k', value));
    await db.close();
    await server.stop();
    return figures;
  }

  async function theirs() {
    const server = await startValkey('interval');
    const io = new Redis(server.port, '127.0.0.1', { enableAutoPipelining: true });
    const subscribe = (subscriber) => subscriber.ask(encodeCommand(['SUBSCRIBE', 'k']), 'subscribe');
    const figures = await measure(seconds, server, subscribe, (value) => io.publish('k', value));
    await io.quit();
    await server.stop();
    return figures;
  }

  return alternate(rounds, ours, theirs);
}
