import { expect, test } from 'vitest';
import { RangeList } from '../../src/collections/ranges/range-list.js';
import { Arena } from '../../src/core/arena.js';
import { Hasher } from '../../src/core/hash.js';
import { MemoryMeter } from '../../src/core/meter.js';
import { Packer } from '../../src/core/packing/packer.js';
import { bytesOf, textOf } from '../../src/protocol/bytes.js';

test('a paused walk over gaps survives a compaction that leaves its page to a fork', () => {
  const arena = new Arena(new MemoryMeter());
  const ranges = new RangeList(arena, new Hasher());
  for (const [lower, upper] of ['bc', 'de', 'fg'].map((ends) => [...ends].map(bytesOf)))
    ranges.add(lower, new Packer().plain(lower).plain(upper));
  const fork = arena.fork();
  const gaps = ranges.gapsWithin({ lower: bytesOf('a'), upper: bytesOf('z') }, false);
  gaps.advance();
  arena.pageToWrite(0);
  const forked = new RangeList(fork, new Hasher());
  forked.sequences.replace(forked.first(), new Packer().plain(bytesOf('b')).plain(bytesOf('x')));
  expect([textOf(gaps.current.lower), textOf(gaps.current.upper)]).toEqual(['c', 'd']);
});
