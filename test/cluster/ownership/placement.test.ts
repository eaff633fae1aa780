import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Planner, shardOf } from '../../../src/cluster/ownership/placement.js';

const capBytes = 1_000_000;

function nodeAt(seat: number, { id = `n${seat}`, leaving = false, keepsStandbys = true, copies = [] } = {}) {
  const report = { keepsStandbys, otherBytes: 0, served: [], copies };
  return { id, seat, leaving, report, figures: { maxMemoryBytes: capBytes } };
}

const shardsOf = (owners, sizes = []) =>
  owners.map((owner, shard) => ({ shard, owner, halted: null, sizeBytes: sizes[shard] ?? 0 }));
const plan = (nodes, shards) => new Planner().plan({ nodes, shards });
const moved = (nodes, shards) =>
  plan(nodes, shards).map(({ owner }, at) => ({ ...shards[at], owner: owner ?? null }));
const ownersOf = (shards) => shards.map(({ owner }) => owner);
const unowned = (count: number, sizes = []) => shardsOf(Array(count).fill(null), sizes);

test("a group's shard never changes, since stored data depends on it", () => {
  // The published check value of CRC-32 is 0xcbf43926.
  expect(shardOf('123456789', 4096)).toBe(0x926);
  expect(shardOf('123456789:any:thing', 64)).toBe(0x26);
  const agrees = (group: string) => shardOf(group, 4093) === crc32(group) % 4093;
  fc.assert(fc.property(fc.stringMatching(/^[\w.-]{1,128}$/), agrees), { seed: 8 });
});

test('the moves give even shares, the same on every node, and then stop', () => {
  const members = fc.array(fc.record({ seat: fc.nat(9), leaving: fc.boolean() }), { maxLength: 8 });
  fc.assert(
    fc.property(members, fc.array(fc.nat(9), { maxLength: 70 }), (others, picks) => {
      const nodes = [...others, { seat: 0, leaving: false }].map(({ seat, leaving }, at) =>
        nodeAt(seat, { id: `n${at}`, leaving }),
      );
      const before = shardsOf(picks.map((pick) => nodes[pick]?.id ?? null));
      const after = moved(nodes, before);
      const staying = nodes.filter((node) => !node.leaving);
      const shares = staying.map(({ id }) => after.filter(({ owner }) => owner === id).length);
      expect(shares.reduce((sum, share) => sum + share)).toBe(picks.length);
      expect(Math.max(...shares) - Math.min(...shares)).toBeLessThanOrEqual(1);
      expect(moved(nodes.toReversed(), before)).toEqual(after);
      expect(moved(nodes, after)).toEqual(after);
      for (const { owner, standby } of plan(nodes, after)) {
        expect(standby).not.toBe(owner);
        expect(standby === undefined).toBe(staying.length === 1);
      }
    }),
    { seed: 8, numRuns: 300 },
  );
});

test('when a node goes, only its shards move, each to its standby; and its successor gets them back', () => {
  fc.assert(
    fc.property(
      fc.integer({ min: 2, max: 9 }),
      fc.integer({ min: 1, max: 130 }),
      fc.nat(),
      (count, shards, pick) => {
        const nodes = Array.from({ length: count }, (_, seat) => nodeAt(seat));
        const settled = moved(nodes, unowned(shards));
        const gone = nodes[pick % count];
        const without = moved(nodes.toSpliced(pick % count, 1), settled);
        const expected = plan(nodes, settled).map(({ owner, standby }) =>
          owner === gone.id ? standby : owner,
        );
        expect(ownersOf(without)).toEqual(expected);
        expect(moved(nodes, without)).toEqual(settled);
      },
    ),
    { seed: 8, numRuns: 200 },
  );
});

test('a shard without an owner goes to the node that has a warm copy', () => {
  const copies = [0, 1, 2].map((shard) => ({ shard, position: 5, warm: true }));
  expect(ownersOf(moved([nodeAt(0), nodeAt(1, { copies }), nodeAt(2)], unowned(3)))).toEqual([
    'n1',
    'n1',
    'n1',
  ]);
});

test('no node is given more than it can hold, standbys included, and the moves come to an end', () => {
  const sizes = fc.array(fc.integer({ min: 30_000, max: 700_000 }), { minLength: 4, maxLength: 12 });
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 4 }), sizes, (count, given) => {
      const nodes = Array.from({ length: count }, (_, seat) => nodeAt(seat));
      // Each node owns an empty shard, as one that has been running would.
      let shards = shardsOf([...given.map(() => null), ...nodes.map(({ id }) => id)], given);
      for (let round = 0; round < 30; round++) {
        const placements = plan(nodes, shards);
        const sum = (holds) =>
          shards.reduce((bytes, shard, at) => bytes + (holds(placements[at]) ? shard.sizeBytes : 0), 0);
        for (const { id } of nodes) {
          const standbyBytes = sum(({ standby }) => standby === id);
          expect(sum(({ owner }) => owner === id) + standbyBytes).toBeLessThanOrEqual(capBytes);
        }
        for (const { owner, waiting } of placements) expect(waiting === undefined).toBe(owner !== undefined);
        const next = moved(nodes, shards);
        if (ownersOf(next).join() === ownersOf(shards).join()) return;
        shards = next;
      }
      throw new Error('the shards keep moving');
    }),
    { seed: 8, numRuns: 300 },
  );
});

test('a crowded node passes a shard to one with room, though the numbers were even', () => {
  const nodes = [nodeAt(0), nodeAt(1)];
  const even = moved(nodes, unowned(4));
  const sized = even.map((shard) => ({ ...shard, sizeBytes: shard.owner === 'n0' ? 450_000 : 0 }));
  const relieved = moved(nodes, sized);
  expect(ownersOf(relieved.filter(({ sizeBytes }) => sizeBytes > 0)).sort()).toEqual(['n0', 'n1']);
  expect(moved(nodes, relieved)).toEqual(relieved);
});

test('a node that restarts takes back what it held, though that was a little past its cap', () => {
  expect(ownersOf(moved([nodeAt(0)], unowned(2, [600_000, 500_000])))).toEqual(['n0', 'n0']);
  expect(plan([nodeAt(0)], unowned(2, [6_000_000, 500_000]))).toMatchObject([
    { waiting: 'it needs 5.7 MiB or more, and no node has over 1.0 MiB free' },
    { owner: 'n0' },
  ]);
});

test('a node that keeps no standbys is given none', () => {
  const nodes = [nodeAt(0), nodeAt(1, { keepsStandbys: false }), nodeAt(2)];
  const standbys = plan(nodes, moved(nodes, unowned(9))).map(({ standby }) => standby);
  expect(new Set(standbys)).toEqual(new Set(['n0', 'n2']));
});
