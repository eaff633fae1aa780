import assert from 'node:assert/strict';
import { describe, expect, test } from 'vitest';
import { Arena } from '../../src/core/arena.js';
import { Hasher } from '../../src/core/hash.js';
import { MemoryMeter } from '../../src/core/meter.js';
import { Packer } from '../../src/core/packing/packer.js';
import { Anchors } from '../../src/core/runs/anchors.js';
import { Sequences } from '../../src/core/runs/sequences.js';
import { bytesOf, textOf } from '../../src/protocol/bytes.js';
import { seeded, seeds } from '../support/random.js';

const field = (text) => new Packer().plain(bytesOf(text));
const packed = ({ name, filler, anchor }) =>
  new Packer()
    .anchor(anchor)
    .plain(bytesOf(name))
    .plain(bytesOf('.'.repeat(filler)));

/** One sequence of distinct names, some with anchors, beside a plain array that should agree. */
class Names {
  constructor(arena, hasher, sorted, head = undefined, model = []) {
    Object.assign(this, { arena, hasher, sorted, model });
    const sortKeyOf = sorted ? (item) => item.plain(0) : undefined;
    this.sequences = new Sequences(arena, hasher, { fields: 2, labels: 1, indexedFromRuns: 4, sortKeyOf });
    this.anchors = new Anchors(arena, false);
    this.head = head ?? this.sequences.create(field('label'));
  }

  fork(arena = this.arena.fork(), model = this.model) {
    return new Names(arena, this.hasher, this.sorted, this.head, [...model]);
  }

  /** A sorted one chooses the index itself. */
  insert(index, name, filler, anchored) {
    const { sequences, head, model } = this;
    const entry = { name, filler, anchor: anchored ? this.anchors.create() : 0 };
    const cursor = this.sorted ? sequences.seekFromEnd(head, bytesOf(name)) : sequences.at(head, index);
    model.splice(cursor.index, 0, entry);
    sequences.insert(cursor, packed(entry));
    assert(cursor.holds(0, field(name)));
  }

  appendAll(names, filler) {
    const entries = names.map((name) => ({ name, filler, anchor: 0 }));
    const items = new Packer();
    for (const entry of entries) items.fields(packed(entry));
    this.sequences.appendAll(this.head, items);
    this.model.push(...entries);
  }

  replace(index, filler) {
    this.model[index] = { ...this.model[index], filler };
    this.sequences.replace(this.sequences.at(this.head, index), packed(this.model[index]));
  }

  remove(index, most) {
    const cursor = this.sequences.at(this.head, index);
    const count = Math.min(most, cursor.leftInRun);
    this.sequences.remove(cursor, count);
    for (const { name, anchor } of this.model.splice(index, count)) {
      if (anchor !== 0) this.anchors.destroy(anchor);
      assert.equal(this.sequences.find(this.head, field(name)), undefined);
    }
  }

  verify() {
    const { sequences, head, model } = this;
    const [ahead, back] = [sequences.first(head), sequences.first(head, true)];
    assert.equal(sequences.countOf(head), model.length);
    assert.equal(textOf(sequences.labelsOf(head).plain(0)), 'label');
    for (const [index, { name, filler, anchor }] of model.entries()) {
      assert.equal(textOf(ahead.plain(0)), name);
      assert.equal(textOf(ahead.plain(1)).length, filler);
      assert.equal(textOf(back.plain(0)), model[model.length - 1 - index].name);
      assert.equal(
        sequences.find(head, field(name), this.sorted ? () => bytesOf(name) : undefined).index,
        index,
      );
      if (anchor !== 0) assert.equal(sequences.locate(anchor).index, index);
      if (this.sorted) {
        assert(index === 0 || model[index - 1].name < name);
        assert.equal(sequences.seek(head, bytesOf(name)).index, index);
        assert.equal(sequences.seek(head, bytesOf(name), true).index, index + 1);
      }
      ahead.next();
      back.previous();
    }
    assert(ahead.done && back.done);
  }
}

describe.each([
  ['in a given order', false],
  ['sorted', true],
])('a sequence %s', (_, sorted) => {
  test.each([
    ['small items, past splits of the index', -1, 14_000, [0, 0, 3]],
    ['items of a few to a run, in a tree of three levels', -1, 5000, [300, 450, 600]],
    ['items of every size', -1, 1500, [0, 0, 5, 60, 500, 1000, 1030, 17_000, 70_000]],
    ['a hash of three bits', 0x80000003 | 0, 900, [0, 40]],
    ['one hash for everything', 0, 450, [0, 40]],
  ])('agrees with an array through forks, undo and compaction, with %s', (_, mask, size, fillers) => {
    for (const seed of seeds(1)) {
      const random = seeded(seed);
      const meter = new MemoryMeter();
      const alive = [new Names(new Arena(meter), new Hasher(Int32Array.of(seed, 7), mask), sorted)];
      let serial = 0;
      for (let round = 0; round < 16; round++) {
        const names = round % 5 === 4 ? random.pick(alive) : alive[0];
        const before = [...names.model];
        const ending =
          ['rollback', 'none', 'commit'][round] ?? random.pick(['none', 'commit', 'commit', 'rollback']);
        const pattern = random.pick(['anywhere', 'anywhere', 'front', 'end', 'middle']);
        const indexBelow = (count) =>
          ({ anywhere: random.below(count), front: 0, end: count - 1, middle: count >> 1 })[pattern];
        const newName = () =>
          `${pattern === 'anywhere' ? random.below(99) : `a shared prefix ${pattern}`}${pattern === 'front' ? 2e6 - serial++ : 1e6 + serial++}`;
        if (ending !== 'none') names.arena.begin();
        for (let step = 0; step < size / 6; step++) {
          const { length } = names.model;
          if (length === 0 || random.chance(round < 9 ? 0.9 : 0.1)) {
            if (!sorted && random.chance(0.002))
              names.appendAll(Array.from({ length: 1 + random.below(100) }, newName), random.pick(fillers));
            else names.insert(indexBelow(length + 1), newName(), random.pick(fillers), random.chance(0.2));
          } else if (random.chance(0.2)) names.replace(indexBelow(length), random.pick(fillers));
          else names.remove(indexBelow(length), random.chance(0.01) ? 64 : 1);
        }
        if (ending !== 'none' && random.chance(0.3))
          alive.push(names.fork(names.arena.forkBeforeChanges(), before));
        if (ending !== 'none') names.arena[ending]();
        if (ending === 'rollback') names.model = before;
        for (let page = 1; page < names.arena.pageCount; page++) names.arena.evacuate(page, 0.05, false);
        if (random.chance(0.3)) alive.push(names.fork());
        if (alive.length > 2) alive.splice(1, 1)[0].arena.release();
        if (round === 8 || round === 12) for (const each of alive) each.verify();
      }
      while (alive[0].model.length > 0) alive[0].remove(random.below(alive[0].model.length), 1);
      for (const each of alive) each.verify();
      for (const { arena } of alive) arena.release();
      expect(meter.usedBytes).toBe(0);
    }
  });

  test.each([0, 9, 300, 1100])(
    'is right at every size on the way up and down, with %i bytes of filler',
    (filler) => {
      const names = new Names(new Arena(new MemoryMeter()), new Hasher(), sorted);
      const most = filler > 100 ? 160 : 270;
      for (let count = 0; count < most; count++) {
        names.insert(count, `${1000 + count}`, filler, count % 5 === 0);
        names.verify();
      }
      const full = names.arena.blockBytes;
      for (let count = most; count > 0; count--) {
        names.remove(((count * 7) % (count + 1)) % count, 1);
        names.verify();
      }
      expect(names.arena.blockBytes).toBeLessThan(full / 3);
    },
  );
});
