import fc from 'fast-check';
import { expect, test } from 'vitest';
import { planMoves, shardOf } from '../../../src/cluster/ownership/placement.js';

test("a group's shard never changes, since stored data depends on it", () => {
  // The published check value of CRC-32 is 0xcbf43926.
  expect(shardOf('123456789', 4096)).toBe(0x926);
  expect(shardOf('123456789:any:thing', 64)).toBe(0x26);
});

test('the moves give even shares, take only from nodes above theirs, and then stop', () => {
  const clusters = fc.tuple(fc.array(fc.boolean(), { maxLength: 8 }), fc.array(fc.nat(9), { maxLength: 70 }));
  fc.assert(
    fc.property(clusters, ([leaving, picks]) => {
      const nodes = [...leaving, false].map((flag, at) => ({ id: `n${at}`, leaving: flag }));
      const before = picks.map((pick, shard) => ({ shard, owner: nodes[pick]?.id ?? null }));
      const moves = planMoves({ nodes, shards: before });
      const after = before.map(({ shard, owner }) => ({ shard, owner: moves.get(shard) ?? owner }));

      const shares = nodes
        .filter((node) => !node.leaving)
        .map(({ id }) => after.filter(({ owner }) => owner === id).length);
      expect(shares.reduce((sum, share) => sum + share)).toBe(picks.length);
      expect(Math.max(...shares) - Math.min(...shares)).toBeLessThanOrEqual(1);
      const givers = [...moves.keys()].map((shard) => before[shard].owner);
      expect([...moves.values()].filter((newOwner) => givers.includes(newOwner))).toEqual([]);
      expect(planMoves({ nodes: nodes.toReversed(), shards: before })).toEqual(moves);
      expect(planMoves({ nodes, shards: after }).size).toBe(0);
    }),
    { seed: 8, numRuns: 500 },
  );
});
