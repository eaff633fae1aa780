import { expect, test } from 'vitest';
import { ByteReader, ByteWriter, bytesOf, textOf } from '../../src/protocol/bytes.js';
import { canonical } from '../../src/protocol/canonical.js';
import { seeded, seeds } from '../support/random.js';

test('a list reads back the same whether or not its items lay in a row', () => {
  for (const seed of seeds(20)) {
    const random = seeded(seed);
    for (let round = 0; round < 50; round++) {
      const longest = random.pick([3, 60, 130, 300]);
      const texts = Array.from({ length: random.below(12) }, () =>
        'abcdefg'.repeat(50).slice(0, random.below(longest)),
      );
      const items = texts.map((text) => (random.chance(0.05) ? bytesOf(`"${text}"`) : canonical(text)));
      if (random.chance(0.2)) items.reverse();
      const out = new ByteWriter();
      out.sizedEach(items);
      const reader = new ByteReader(out.finish());
      expect(items.map(() => textOf(reader.sized()))).toEqual(items.map((item) => textOf(item)));
      expect(reader.done).toBe(true);
    }
  }
});
