import { expect, test } from 'vitest';
import { RequestQueue } from '../../../src/cluster/routing/request-queue.js';
import { ManymapError } from '../../../src/protocol/errors.js';
import { defaultLimits } from '../../../src/protocol/limits.js';
import { trueBytes } from '../../../src/protocol/reply.js';
import { fullRights } from '../../../src/protocol/rights.js';

const done = { result: trueBytes };
const unknown = { error: new ManymapError('unavailable', 'the link broke') };
const read = { op: 'get' };
const write = { op: 'put' };
const keyed = { op: 'put', idempotencyKey: 'key' };

/** A queue whose requests the test answers by hand. Shards 0 and 1 are on one node, and shard 2 on another. */
function setUp() {
  const sent = [];
  const replies = {};
  const retries = [];
  const state = { nowMs: 0, closedStreams: 0 };
  const newOwner = () => ({
    closed: false,
    openStream: () => ({ run: (request) => sent.push(request), close: () => state.closedStreams++ }),
  });
  const first = newOwner();
  const owners = [first, first, newOwner()];
  const queue = new RequestQueue(
    {
      limits: defaultLimits,
      ownerOf: (shard) => owners[shard],
      whenWorthRetrying: (retry) => retries.push(retry),
      databaseMs: () => 0,
      elapsedMs: () => state.nowMs,
    },
    fullRights,
  );
  return {
    queue,
    owners,
    replies,
    state,
    send(name, shard, command = write, tag = undefined) {
      const respond = ({ error }) => Object.assign(replies, { [name]: error?.code ?? 'done' });
      queue.send(shard, { type: 'execute', command: { ...command, name } }, respond, tag);
    },
    order: () => sent.map(({ work }) => work.command.name).join(''),
    last: (name) => sent.findLast(({ work }) => work.command.name === name),
    retry: () => retries.shift()(),
  };
}

test('commands for one owner go out together, and those for another wait for their answers', () => {
  const { send, order, last } = setUp();
  for (const [name, shard] of Object.entries({ a: 0, b: 1, c: 2, d: 0 })) send(name, shard);
  expect(order()).toBe('ab');
  last('b').answer(done);
  expect(order()).toBe('ab');
  last('a').answer(done);
  expect(order()).toBe('abc');
});

test('requests that share a tag go to their owners at once', () => {
  const { send, order } = setUp();
  const tag = {};
  send('a', 0, write, tag);
  send('b', 2, write, tag);
  send('c', 2);
  expect(order()).toBe('ab');
});

test('declined commands go to the new owner in order, ahead of those that came later', () => {
  const { send, order, last, owners, retry, replies } = setUp();
  send('a', 0);
  send('b', 0);
  last('a').decline('moved');
  send('c', 0);
  last('b').decline('moved');
  owners[0] = owners[2];
  retry();
  expect(order()).toBe('aba');
  last('a').answer(done);
  expect(order()).toBe('ababc');
  expect(replies).toEqual({ a: 'done' });
});

test.each([
  [[write], 'a', { a: 'unavailable' }],
  [[keyed], 'aa', {}],
  [[keyed, read], 'aba', {}],
  [[read, keyed], 'abb', { a: 'unavailable' }],
  [[keyed, write], 'ab', { a: 'unavailable', b: 'unavailable' }],
])('after an unknown outcome, only what is safe and in order is repeated: %j', (commands, sent, answered) => {
  const { send, order, last, retry, replies } = setUp();
  for (const [at, command] of commands.entries()) send('ab'[at], 0, command);
  for (const name of order()) last(name).answer(unknown);
  if (sent.length > commands.length) retry();
  expect([order(), replies]).toEqual([sent, answered]);
});

test('a waiting lock is parked, and after a handover waits only for the time it has left', () => {
  const { send, order, last, state } = setUp();
  send('l', 0, { op: 'lock', waitMs: 60_000 });
  send('a', 2);
  expect(order()).toBe('l');
  last('l').park();
  last('a').answer(done);
  state.nowMs = 45_000;
  last('l').decline('moved');
  expect(order()).toBe('lal');
  expect(last('l').work.command.waitMs).toBe(15_000);
});

test('commands wait for an owner until their deadline, and no longer', () => {
  const { send, retry, replies, state } = setUp();
  send('a', 3);
  send('b', 3);
  retry();
  expect(replies).toEqual({});
  state.nowMs = defaultLimits.ownerWaitMs + 1;
  retry();
  expect(replies).toEqual({ a: 'unavailable', b: 'unavailable' });
});

test('a closed queue sends what it was given, and then closes its streams', () => {
  const { queue, send, order, last, state } = setUp();
  send('a', 0);
  send('b', 2);
  queue.close();
  last('a').answer(done);
  expect([order(), state.closedStreams]).toEqual(['ab', 2]);
});
