import { expect, test } from 'vitest';
import { Line } from '../../../src/cluster/routing/request-queue.js';
import { ManymapError } from '../../../src/protocol/errors.js';
import { defaultLimits } from '../../../src/protocol/limits.js';
import { trueBytes } from '../../../src/protocol/reply.js';
import { fullRights } from '../../../src/protocol/rights.js';

const done = { result: trueBytes };
const unknown = { error: new ManymapError('unavailable', 'the link broke') };
const read = { op: 'get' };
const write = { op: 'put' };
const keyed = { op: 'put', idempotencyKey: 'key' };

/** A line whose errands the test answers by hand. Shards 0 and 1 are on one node, and shard 2 on another. */
function setUp() {
  const sent = [];
  const replies = {};
  const retries = [];
  const state = { nowMs: 0, closedLanes: 0 };
  const newOwner = () => ({
    closed: false,
    openLane: () => ({ run: (errand) => sent.push(errand), close: () => state.closedLanes++ }),
  });
  const first = newOwner();
  const owners = [first, first, newOwner()];
  const line = new Line(
    {
      limits: defaultLimits,
      ownerOf: (shard) => owners[shard],
      whenWorthRetrying: (retry) => retries.push(retry),
      nowMs: () => state.nowMs,
    },
    fullRights,
  );
  return {
    line,
    owners,
    replies,
    state,
    send(name, shard, command = write, step = undefined) {
      const respond = ({ error }) => Object.assign(replies, { [name]: error?.code ?? 'done' });
      line.send(shard, { type: 'execute', command: { ...command, name } }, respond, step);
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

test('the parts of one step go to their owners at once', () => {
  const { send, order } = setUp();
  const step = {};
  send('a', 0, write, step);
  send('b', 2, write, step);
  send('c', 2);
  expect(order()).toBe('ab');
});

test('bounced commands go to the new owner in order, ahead of those that came later', () => {
  const { send, order, last, owners, retry, replies } = setUp();
  send('a', 0);
  send('b', 0);
  last('a').bounce('moved');
  send('c', 0);
  last('b').bounce('moved');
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

test('a waiting lock steps aside, and after a handover waits only for the time it has left', () => {
  const { send, order, last, state } = setUp();
  send('l', 0, { op: 'lock', waitMs: 60_000 });
  send('a', 2);
  expect(order()).toBe('l');
  last('l').stepAside();
  last('a').answer(done);
  state.nowMs = 45_000;
  last('l').bounce('moved');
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

test('a closed line sends what it was given, and then closes its lanes', () => {
  const { line, send, order, last, state } = setUp();
  send('a', 0);
  send('b', 2);
  line.close();
  last('a').answer(done);
  expect([order(), state.closedLanes]).toEqual(['ab', 2]);
});
