import fc from 'fast-check';
import { expect, test } from 'vitest';
import { mergeParts } from '../../../src/cluster/routing/split-pipeline.js';
import { bytesOf, textOf } from '../../../src/protocol/bytes.js';
import { ManymapError } from '../../../src/protocol/errors.js';

const answered = (places, replies) => ({ places, reply: { result: bytesOf(JSON.stringify(replies)) } });
const refused = (places, code) => ({ places, reply: { error: new ManymapError(code, 'why') } });

test('the replies of the parts return to their places, whatever they hold', () => {
  const tricky = fc.string({ unit: fc.constantFrom(...'"\\,[]{}é') });
  const results = fc.array(fc.oneof(fc.jsonValue(), tricky), { minLength: 2 });
  fc.assert(
    fc.property(results, (values) => {
      const replies = values.map((result) => ({ result }));
      const parts = [1, 0].map((parity) => {
        const places = [...replies.keys()].filter((place) => place % 2 === parity);
        return answered(
          places,
          places.map((place) => replies[place]),
        );
      });
      expect(textOf(mergeParts(replies, parts).result)).toBe(JSON.stringify(replies));
    }),
    { seed: 8, numRuns: 300 },
  );
});

test.each(['unavailable', 'overloaded'])('a part that is %s makes the client repeat the whole', (code) => {
  const parts = [answered([0], [{ result: true }]), refused([1], code)];
  expect(mergeParts([{}, {}], parts).error.code).toBe('unavailable');
});

test('a part that is refused for good fails its own commands, and not those that ran', () => {
  const parts = [answered([0], [{ result: true }]), refused([1], 'conflict')];
  expect(JSON.parse(textOf(mergeParts([{}, { id: 7 }], parts).result))).toEqual([
    { result: true },
    { id: 7, error: { code: 'conflict', message: 'why' } },
  ]);
});
