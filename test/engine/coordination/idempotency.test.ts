import { describe, expect, test } from 'vitest';
import { until, withStructures } from '../../support/engine.js';

describe('a remembered reply never reaches a caller who could not have got it', () => {
  const remove = (name, row) => ({ op: 'remove', name, row, column: 1 });
  const [open, secret] = ['a:open', 'a:secret'];
  const pipeline = (commands) => ({ op: 'pipeline', idempotencyKey: 'k', sequence: 1, commands });
  const first = [remove(open, 1), remove(open, 2), remove(secret, 1), remove(open, 3)];

  test.each([
    ['null in the place of a write', first.with(1, null)],
    ['a number in the place of a write', first.with(1, 7)],
    ['the same commands', first],
    [
      'an op that spells out part of the first',
      [
        first[0],
        first[1],
        { op: 'remove "a:secret"\n3 remove', name: open },
        { op: 'remove "a:secret"\n3 remove', name: open },
      ],
    ],
    ['a write with each', first.with(3, { ...first[3], each: [[1, 2]] })],
  ])('a repeat with %s', async (_, repeat) => {
    const db = await withStructures({ [open]: 'Table', [secret]: 'Table' });
    await db.run({ op: 'put', name: secret, row: 1, column: 1, value: 'hidden' });
    const wide = db.connect({ role: 'write', names: ['a:*'] });
    const replies = await wide.run(pipeline(first));
    expect(replies[2].result).toBe('hidden');
    const seen = await db.connect({ role: 'write', names: [open] }).send(pipeline(repeat));
    expect(JSON.stringify(seen)).not.toContain('hidden');
    expect([await wide.run(pipeline(first)), db.faults]).toEqual([replies, []]);
  });

  test('a repeat whose op forges the outline of the first', async () => {
    const db = await withStructures({ [open]: 'Table', [secret]: 'Table' });
    await db.run({ op: 'put', name: secret, row: 1, column: 1, value: 'hidden' });
    const size = { op: 'size', name: open };
    await db.run(pipeline([size, remove(secret, 1), size, remove(open, 1)]));
    const forged = { op: 'size "a:open"\n1 remove "a:secret"\n2 size', name: open };
    const seen = await db
      .connect({ role: 'write', names: [open] })
      .send(pipeline([forged, forged, forged, remove(open, 1)]));
    expect(seen.error?.code).toBe('conflict');
  });
});

test("a token that fills the memory for keys takes nobody else's share, and no key is forgotten early", async () => {
  const limit = 512 * 1024;
  const db = await withStructures({ m: 'ListMultimap' }, { limits: { maxIdempotencyBytes: limit } });
  const token = (id) => db.connect({ id, role: 'write', names: ['*'] });
  const put = (idempotencyKey) => ({ op: 'put', name: 'm', key: 1, value: 1, idempotencyKey });
  async function fill(id) {
    let count = 0;
    while ((await token(id).code(put(`${id}${count}`))) === undefined) count++;
    return count;
  }
  const counts = [await fill('a'), await fill('b'), await fill('c')];
  expect(counts.map((count) => count > counts[0] / 12)).toEqual([true, true, true]);
  expect(db.resources.counts.idempotencyBytes).toBeLessThan(limit * 1.5);
  expect(
    await token('d').code({ op: 'lock', name: 'm', leaseMs: 1, idempotencyKey: 'lock' }),
  ).toBeUndefined();
  expect(await token('a').send(put('a0'))).toEqual({ result: true, revision: 2 });
  db.clock.advance(600_000);
  await until(() => db.resources.counts.idempotencyBytes === 0);
  expect(await fill('b')).toBeGreaterThan(counts[0] * 0.9);
});
