import { expect, test } from 'vitest';
import { Arena } from '../../src/core/arena.js';
import { Hasher } from '../../src/core/hash.js';
import { CapacityError, MemoryMeter } from '../../src/core/meter.js';
import { pageWords } from '../../src/core/page.js';
import { numbers } from '../support/engine.js';

function compact(arena) {
  for (let page = 1; page < arena.pageCount; page++) arena.evacuate(page, 0.1, false);
}

test('a fork shares every page until one side writes, and then copies only that page', () => {
  const meter = new MemoryMeter();
  const arena = new Arena(meter);
  const blocks = numbers(50_000).map(() => arena.allocate(8));
  const before = meter.usedBytes;
  const fork = arena.fork();
  expect(meter.usedBytes).toBe(before);
  arena.setWordOf(blocks[40_000], 0, 7);
  const words = [arena, fork].map((each) => each.wordOf(blocks[40_000], 0));
  expect([meter.usedBytes - before, ...words]).toEqual([65_536, 7, 0]);
  fork.release();
  arena.setWordOf(blocks[10_000], 0, 7);
  expect(meter.usedBytes).toBe(before);
});

test('freed blocks of every size are used again, and large ones are given back', () => {
  const arena = new Arena(new MemoryMeter());
  const sizes = numbers(400).map((at) => 1 + Math.floor(1.025 ** at));
  const cycle = () => {
    for (const handle of sizes.map((size) => arena.allocate(size))) arena.free(handle);
    return [arena.sizeBytes, arena.liveBytes];
  };
  expect(cycle()).toEqual(cycle());
  expect(arena.sizeBytes).toBeLessThan(sizes.reduce((sum, size) => sum + size * 4, 0) * 0.7);
});

test('sparse pages are given back, and their blocks keep their handles and words', () => {
  const arena = new Arena(new MemoryMeter());
  const blocks = numbers(60_000).map((n) => arena.allocate(2 + (n % 90)));
  for (const block of blocks) arena.setWordOf(block, 1, block * 3);
  const full = arena.sizeBytes;
  const kept = blocks.filter((block, n) => n % 7 === 0 || arena.free(block));
  compact(arena);
  expect(arena.sizeBytes).toBeLessThan(full / 4);
  expect(kept.filter((block) => arena.wordOf(block, 1) !== block * 3)).toEqual([]);
});

test('holes are used again in an arena whose first growth was rolled back', () => {
  const arena = new Arena(new MemoryMeter());
  const cycle = () => {
    for (const block of numbers(5000).map(() => arena.allocate(10))) arena.free(block);
    return arena.sizeBytes;
  };
  arena.begin();
  cycle();
  arena.rollback();
  expect(cycle()).toBe(cycle());
});

test('a page that a fork shares is left where it is', () => {
  const meter = new MemoryMeter();
  const arena = new Arena(meter);
  for (const block of numbers(20_000).map(() => arena.allocate(20))) if (block % 2) arena.free(block);
  arena.fork();
  arena.setWordOf(2, 0, 1);
  const before = meter.usedBytes;
  compact(arena);
  expect(meter.usedBytes).toBe(before);
});

test('growth past the cap is refused, and a rollback gives its pages back', () => {
  const meter = new MemoryMeter(300_000);
  const arena = new Arena(meter);
  meter.writing = 'growing';
  arena.begin();
  expect(() => numbers(1000).map(() => arena.allocate(100))).toThrow(CapacityError);
  arena.rollback();
  expect([arena.lastHandle, meter.usedBytes]).toEqual([0, 65_536]);
  expect(arena.fork().allocate(1)).toBe(1);
});

test('which inputs collide depends on the key', () => {
  const buckets = (key) => numbers(4096).map((n) => new Hasher(key).hash(n, Buffer.alloc(0), 0, 0) & 63);
  const [first, second] = [buckets(Int32Array.of(1, 2)), buckets(Int32Array.of(1, 3))];
  const collidingUnderFirst = second.filter((_, n) => first[n] === 0);
  expect(new Set(collidingUnderFirst).size).toBeGreaterThan(25);
});

test('every byte of a long string takes part in its hash', () => {
  const hasher = new Hasher(Int32Array.of(1, 2));
  const variant = (at) => Buffer.from(`${'x'.repeat(at)}y${'x'.repeat(20_000 - at)}`);
  const places = [0, 1, 2, 3, 9_999, 19_997, 19_998, 19_999, 20_000];
  expect(new Set(places.map((at) => hasher.hash(0, variant(at), 0, 20_001))).size).toBe(places.length);
});

test.each([1, 1500])(
  '%i pages are used again only once their last holder has left, and come back clean',
  (count) => {
    const meter = new MemoryMeter();
    const pagesOf = (arena, length) =>
      numbers(length).map(() => arena.wordsAt(arena.addressOf(arena.allocate(pageWords))));
    const arena = new Arena(meter);
    const pages = new Set(pagesOf(arena, count).map((words) => words.fill(7)));
    const fork = arena.fork();
    const reused = () => pagesOf(new Arena(meter), count).filter((words) => pages.has(words));
    arena.release();
    expect(reused().length).toBe(0);
    fork.release();
    expect(reused().filter((words) => !words.includes(7)).length).toBe(count);
  },
);
