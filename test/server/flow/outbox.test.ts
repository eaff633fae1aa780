import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { type Clock, startSystemClock } from '../../../src/engine/clock.js';
import { textOf } from '../../../src/protocol/bytes.js';
import { Outbox, Pacing } from '../../../src/server/flow/outbox.js';

/** An outbox on a network that takes a piece only when told to. */
function newOutbox(pacing = new Pacing(), onWrite = () => {}) {
  const pieces: string[] = [];
  const unsent: (() => void)[] = [];
  const outbox = new Outbox(pacing, (bytes, sent) => {
    pieces.push(textOf(bytes));
    unsent.push(sent);
    onWrite();
  });
  const add = (text: string, isChange = false) => {
    outbox.out.ascii(text);
    outbox.added(isChange);
  };
  return { outbox, pieces, add, take: () => unsent.shift()?.() };
}

test('messages go on gathering while the network is behind', async () => {
  const { outbox, pieces, add, take } = newOutbox();
  const drained = vi.fn();
  outbox.whenDrained(drained);
  await nextTurn();
  expect(drained).toHaveBeenCalledOnce();
  for (const text of ['a', 'b', 'c']) {
    add(text);
    await nextTurn();
  }
  outbox.whenDrained(drained);
  await nextTurn();
  expect([pieces, outbox.queuedBytes, drained.mock.calls.length]).toEqual([['a'], 3, 1]);
  take();
  await nextTurn();
  expect([pieces, outbox.queuedBytes]).toEqual([['a', 'bc'], 2]);
});

test('a connection with something new in every turn still counts as drained', async () => {
  const { outbox, add, take } = newOutbox();
  const drained = vi.fn();
  outbox.whenDrained(drained);
  for (let turn = 0; turn < 5; turn++) {
    add('reply');
    await nextTurn();
    take();
  }
  expect(drained).toHaveBeenCalledOnce();
});

/** A clock that follows the fake timers, which the system's does not. */
const fakeClock: Clock = {
  ...startSystemClock(),
  elapsedMs: () => performance.now(),
  setTimer(delayMs, callback) {
    const timer = setTimeout(callback, delayMs);
    return () => clearTimeout(timer);
  },
};

test('changes rest for as long as their last writes took, but leave at once with a reply', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'performance'] });
  onTestFinished(() => void vi.useRealTimers());
  let writeMs = 10;
  const pacing = new Pacing(fakeClock);
  const [watcher, caller] = [1, 2].map(() => newOutbox(pacing, () => vi.advanceTimersByTime(writeMs)));
  for (const text of ['a', 'b', 'c']) {
    for (const { add } of [watcher, caller]) add(text, true);
    await nextTurn();
    for (const { take } of [watcher, caller]) take();
    writeMs = 0;
  }
  caller.add('reply');
  await nextTurn();
  vi.advanceTimersByTime(19);
  expect([watcher.pieces, caller.pieces]).toEqual([['a'], ['a', 'bcreply']]);
  vi.advanceTimersByTime(1);
  expect([watcher.pieces, caller.pieces]).toEqual([
    ['a', 'bc'],
    ['a', 'bcreply'],
  ]);
});

test('the slow writes of one server do not make the changes of another rest', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'performance'] });
  onTestFinished(() => void vi.useRealTimers());
  const busy = newOutbox(new Pacing(fakeClock), () => vi.advanceTimersByTime(10));
  const quiet = newOutbox(new Pacing(fakeClock));
  for (const { add } of [busy, quiet]) {
    add('change', true);
    await nextTurn();
  }
  expect(quiet.pieces).toEqual(['change']);
});
