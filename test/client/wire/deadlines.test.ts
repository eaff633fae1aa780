import { expect, onTestFinished, test, vi } from 'vitest';
import { DeadlineHeap } from '../../../src/client/wire/deadline-heap.js';
import { RequestBuilder } from '../../../src/client/wire/request-builder.js';
import { seeded, seeds } from '../../support/random.js';
import { clientOf, codeOf, deadUrl, upTo } from '../support.js';

test.each(seeds(5))('the heap finds what is due as a plain array does (seed %i)', (seed) => {
  const random = seeded(seed);
  const heap = new DeadlineHeap();
  const items = [];
  for (const number of upTo(2000)) {
    if (items.length > 0 && random.chance(0.45)) {
      heap.remove(items.splice(random.below(items.length), 1)[0]);
    } else {
      const deadlineMs = random.chance(0.1) ? Number.POSITIVE_INFINITY : random.below(100);
      items.push({ number, deadlineMs, heapIndex: 0 });
      heap.add(items.at(-1));
    }
    if (random.chance(0.7)) continue;
    const timeMs = random.below(100);
    const due = heap.dueBy(timeMs).map((item) => item.number);
    expect(due.sort((left, right) => left - right)).toEqual(
      items.filter(({ deadlineMs }) => deadlineMs <= timeMs).map((item) => item.number),
    );
    expect(heap.size).toBe(items.length);
  }
});

/** Counts how often the client looks at its queued calls. */
function countLooks() {
  const count = { looks: 0 };
  const { push } = RequestBuilder.prototype;
  const spy = vi.spyOn(RequestBuilder.prototype, 'push').mockImplementation(function (call) {
    for (const field of ['settled', 'deadlineMs']) {
      let value = call[field];
      const get = () => {
        count.looks++;
        return value;
      };
      const set = (next) => {
        value = next;
      };
      Object.defineProperty(call, field, { get, set });
    }
    push.call(this, call);
  });
  onTestFinished(() => spy.mockRestore());
  return { count, builders: spy.mock.contexts };
}

test('a timeout among many offline calls looks at few of them', async () => {
  const { count } = countLooks();
  const list = clientOf(await deadUrl(), { timeoutMs: 600_000 }).multimap('list');
  for (const number of upTo(2 ** 14)) codeOf(list.put('k', number));
  // The first timeout sorts the calls that came before it.
  await codeOf(list.size({ timeoutMs: 1 }));
  expect(count.looks / 2 ** 14).toBeLessThan(10 * 14);
  count.looks = 0;
  for (const number of upTo(10))
    expect(await codeOf(list.put('k', number, { timeoutMs: 1 }))).toBe('timeout');
  expect(count.looks / 10).toBeLessThan(10 * 14);
});

test('calls that time out offline are rejected in order, and let go', async () => {
  const { builders } = countLooks();
  const list = clientOf(await deadUrl(), { timeoutMs: 600_000 }).multimap('list');
  codeOf(list.size());
  const rejected = [];
  await Promise.all(
    upTo(1000).map((number) => list.put('k', number, { timeoutMs: 1 }).catch(() => rejected.push(number))),
  );
  expect(rejected).toEqual(upTo(1000));
  expect(builders[0].queue.length).toBeLessThan(5);
});
