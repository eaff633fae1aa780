import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { textOf } from '../../src/protocol/bytes.js';
import { Outbox } from '../../src/server/flow/outbox.js';

/** An outbox on a network that takes a piece only when told to. */
function newOutbox() {
  const pieces: string[] = [];
  const unsent: (() => void)[] = [];
  const outbox = new Outbox((bytes, sent) => {
    pieces.push(textOf(bytes));
    unsent.push(sent);
  });
  const add = (text: string) => {
    outbox.out.ascii(text);
    outbox.added();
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
