import { describe, expect, test } from 'vitest';
import { Arena, nil } from '../../src/core/arena.js';
import { emptySlice } from '../../src/core/blob.js';
import { Chain } from '../../src/core/chain.js';
import { Hasher } from '../../src/core/hash.js';
import { HashIndex } from '../../src/core/hash-index.js';
import { CapacityError, MemoryMeter } from '../../src/core/meter.js';
import { pageWords } from '../../src/core/page.js';
import { Shape } from '../../src/core/shape.js';
import { SortedIndex } from '../../src/core/sorted-index.js';
import { bytesOf, textOf } from '../../src/protocol/bytes.js';
import { seeded, seeds } from '../support/random.js';

const shape = new Shape(2, 1);
const chain = new Chain(0);

/** Strings in every structure of the core at once, beside a plain set that should agree. */
class Strings {
  constructor(arena, hasher, model = new Set()) {
    Object.assign(this, { arena, hasher, model });
    this.index = new HashIndex(arena, hasher, 0, shape);
    this.tree = new SortedIndex(arena, (record) => shape.blob(arena, record, 0));
    this.head = arena.reserveRoot(1);
  }

  textOf = (record) => (record === nil ? undefined : textOf(shape.blob(this.arena, record, 0)));

  fork(arena = this.arena.fork(), model = this.model) {
    return new Strings(arena, this.hasher, new Set(model));
  }

  set(text, present) {
    const { arena, index, tree, head, model } = this;
    let record = index.find(nil, nil, bytesOf(text));
    if ((record !== nil) !== model.has(text)) throw new Error(`the index is wrong about ${text}`);
    if (present && record === nil) {
      record = shape.create(arena, bytesOf(text));
      index.insert(record);
      tree.insert(nil, record);
      chain.insert(arena, head, record);
      model.add(text);
    } else if (!present && record !== nil) {
      index.remove(record);
      tree.remove(nil, record);
      chain.remove(arena, head, record);
      shape.destroy(arena, record);
      model.delete(text);
    }
  }

  verify() {
    const { arena, head, tree, model } = this;
    const walk = (reversed) => {
      const texts = [];
      for (let at = chain.start(arena, head, reversed); at !== nil; at = chain.step(arena, at, reversed))
        texts.push(this.textOf(at));
      return texts;
    };
    const sorted = [...model].sort();
    const agree = (left, right) =>
      left.length === right.length && left.every((text, at) => text === right[at]);
    expect({
      forwards: agree(walk(false), [...model]),
      backwards: agree(walk(true).reverse(), [...model]),
      hashed: agree(
        sorted.map((text) => this.textOf(this.index.find(nil, nil, bytesOf(text)))),
        sorted,
      ),
      floors: agree(
        sorted.map((text) => this.textOf(tree.floor(nil, bytesOf(text), true))),
        sorted,
      ),
      lowers: agree(
        sorted.map((text) => this.textOf(tree.floor(nil, bytesOf(text), false))),
        [undefined, ...sorted].slice(0, -1),
      ),
      first: this.textOf(tree.first()) === sorted[0],
    }).toEqual({ forwards: true, backwards: true, hashed: true, floors: true, lowers: true, first: true });
  }
}

describe.each([
  ['a good hash, past several segment splits', -1, 25_000],
  ['a hash of three bits', 0x80000003 | 0, 600],
  ['one hash for everything', 0, 300],
])('with %s', (_, mask, universe) => {
  test('the core agrees with a plain set through forks, undo and freeing', () => {
    for (const seed of seeds(1)) {
      const random = seeded(seed);
      const meter = new MemoryMeter();
      const textOfNumber = (n) =>
        `${n % 2 ? 'a shared prefix ' : ''}${n}${'.'.repeat(n % 997 === 0 ? 40_000 : n % 53 === 0 ? n % 3000 : 0)}`;
      const alive = [new Strings(new Arena(meter), new Hasher(Int32Array.of(seed, 7), mask))];
      for (let round = 0; round < 16; round++) {
        const strings = round % 3 === 2 ? random.pick(alive) : alive[0];
        const before = new Set(strings.model);
        const ending = random.pick(['none', 'commit', 'commit', 'rollback']);
        if (ending !== 'none') strings.arena.begin();
        for (let step = 0; step < universe / 3; step++)
          strings.set(textOfNumber(random.below(universe)), random.chance(round < 9 ? 0.9 : 0.1));
        if (ending !== 'none' && random.chance(0.3))
          alive.push(strings.fork(strings.arena.forkBeforeChanges(), before));
        if (ending !== 'none') strings.arena[ending]();
        if (ending === 'rollback') strings.model = before;
        if (random.chance(0.3)) alive.push(strings.fork());
        if (alive.length > 3) alive.splice(1, 1)[0].arena.release();
        if (round % 4 === 3) for (const each of alive) each.verify();
      }
      for (const text of [...alive[0].model]) alive[0].set(text, false);
      for (const each of alive) each.verify();
      for (const { arena } of alive) arena.release();
      expect(meter.usedBytes).toBe(0);
    }
  });
});

test('records made and chained together read, roll back and free like those made singly', () => {
  for (const seed of seeds(3)) {
    const random = seeded(seed);
    const [arena, owned, siblings] = [new Arena(new MemoryMeter()), new Shape(3, 1), new Chain(1)];
    const head = arena.reserveRoot(1);
    const contents = (of, reversed) => {
      const texts = [];
      for (let at = siblings.start(of, head, reversed); at !== nil; at = siblings.step(of, at, reversed))
        texts.push(`${of.get(at)} ${textOf(owned.blob(of, at, 0))}`);
      return reversed ? texts.reverse() : texts;
    };
    let model = [];
    for (let round = 1; round <= 300; round++) {
      const longest = random.pick([5, 30, 116, 300]);
      const texts = Array.from({ length: 1 + random.below(20) }, (_, at) =>
        `${round}.${at}-abcdefg`.repeat(40).slice(0, random.below(longest)),
      );
      const fork = arena.fork();
      const before = model;
      arena.begin();
      siblings.appendNew(arena, head, owned.createEach(arena, round, texts.map(bytesOf)));
      const removed = random.below(texts.length);
      for (let left = removed; left > 0; left--) {
        const record = siblings.start(arena, head);
        siblings.remove(arena, head, record);
        owned.destroy(arena, record);
      }
      const ending = random.pick(['commit', 'commit', 'rollback']);
      arena[ending]();
      if (ending === 'commit') model = [...model, ...texts.map((text) => `${round} ${text}`)].slice(removed);
      else expect(arena.liveBytes).toBe(fork.liveBytes);
      if (round % 20 === 0)
        expect([contents(arena), contents(arena, true), contents(fork)]).toEqual([model, model, before]);
      fork.release();
    }
  }
});

test('records made together use freed blocks before new memory', () => {
  const arena = new Arena(new MemoryMeter());
  const blobs = ['a', 'a longer one', 'x'.repeat(90)].map(bytesOf);
  const cycle = () => {
    const records = Array.from({ length: 3000 }, () => shape.createEach(arena, nil, blobs));
    for (const record of records.flat()) shape.destroy(arena, record);
    return [arena.sizeBytes, arena.liveBytes];
  };
  expect(cycle()).toEqual(cycle());
});

test('a fork shares every page until one side writes, and then copies only that page', () => {
  const meter = new MemoryMeter();
  const arena = new Arena(meter);
  const records = Array.from({ length: 50_000 }, () => shape.create(arena, bytesOf('twenty bytes of text')));
  const before = meter.usedBytes;
  const fork = arena.fork();
  expect(meter.usedBytes).toBe(before);
  arena.set(records[40_000], 7);
  expect([meter.usedBytes - before, arena.get(records[40_000]), fork.get(records[40_000])]).toEqual([
    65_536, 7, 0,
  ]);
  fork.release();
  arena.set(records[10_000], 7);
  expect(meter.usedBytes).toBe(before);
});

test('freed blocks of every size are used again, and large ones are given back', () => {
  const arena = new Arena(new MemoryMeter());
  const sizes = Array.from({ length: 400 }, (_, at) => 1 + Math.floor(1.025 ** at));
  const cycle = () => {
    for (const [handle, size] of sizes.map((each) => [arena.allocate(each), each])) arena.free(handle, size);
    return [arena.sizeBytes, arena.liveBytes];
  };
  expect(cycle()).toEqual(cycle());
  expect(arena.sizeBytes).toBeLessThan(sizes.reduce((sum, size) => sum + size * 4, 0) * 0.7);
});

test('growth past the cap is refused, and a rollback gives its pages back', () => {
  const meter = new MemoryMeter(300_000);
  const arena = new Arena(meter);
  meter.writing = 'growing';
  arena.begin();
  expect(() => Array.from({ length: 1000 }, () => arena.allocate(100))).toThrow(CapacityError);
  arena.rollback();
  expect([arena.liveBytes, meter.usedBytes]).toEqual([0, 65_536]);
});

test('which inputs collide depends on the key', () => {
  const buckets = (key) =>
    Array.from({ length: 4096 }, (_, n) => new Hasher(key).hash(n, 0, emptySlice) & 63);
  const [first, second] = [buckets(Int32Array.of(1, 2)), buckets(Int32Array.of(1, 3))];
  const collidingUnderFirst = second.filter((_, n) => first[n] === 0);
  expect(new Set(collidingUnderFirst).size).toBeGreaterThan(25);
});

test('every byte of a long string takes part in its hash', () => {
  const hasher = new Hasher(Int32Array.of(1, 2));
  const variant = (at) => bytesOf(`${'x'.repeat(at)}y${'x'.repeat(20_000 - at)}`);
  const places = [0, 1, 2, 3, 9_999, 19_997, 19_998, 19_999, 20_000];
  expect(new Set(places.map((at) => hasher.hash(0, 0, variant(at)))).size).toBe(places.length);
});

test.each([1, 1500])(
  '%i pages are used again only once their last holder has left, and come back clean',
  (count) => {
    const meter = new MemoryMeter();
    const pagesOf = (arena, length) =>
      Array.from({ length }, () => arena.wordsAt(arena.allocateZeroed(pageWords)));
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
