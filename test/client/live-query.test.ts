import { expect, test } from 'vitest';
import { eventually, startTestServer } from '../support/server.js';
import { clientOf, proxyTo } from './support.js';

async function start() {
  const server = await startTestServer({ memory: true });
  const proxy = await proxyTo(server.url);
  const [db, direct] = [clientOf(proxy.url), clientOf(server.url)];
  return { proxy, board: db.table('board'), writer: direct.table('board') };
}

const shows = (view, contents) => eventually(() => expect(view.getSnapshot()).toEqual(contents));
const best = { op: 'column', column: 'points', byValue: true, descending: true } as const;

test('items that did not change stay the same objects, through moves and a fresh snapshot', async () => {
  const { board, writer } = await start();
  await writer.create('TreeTable');
  const player = (name, points) => [name, 'points', { points, card: { name } }] as const;
  await writer.putAll([player('ann', 3), player('bo', 2), player('cy', 1)]);
  const cards = board
    .query({ op: 'column', column: 'points' })
    .sort([{ path: '/1/points', descending: true }])
    .transform('/1/card')
    .watch();
  await cards.ready;
  const [ann, bo, cy] = cards.getSnapshot();
  await writer.put(...player('cy', 9));
  await shows(cards, [cy, ann, bo]);
  const moved = cards.getSnapshot();
  for (const [at, card] of [cy, ann, bo].entries()) expect(moved[at]).toBe(card);
  const { revision } = cards;
  await writer.copy('board', { replace: true });
  await eventually(() => expect(cards.revision).toBeGreaterThan(revision));
  expect(cards.getSnapshot()).toBe(moved);
});

test('one answer is a plain value, which resumes, and is undefined while the structure is absent', async () => {
  const { proxy, board, writer } = await start();
  const options = { allowAbsent: true };
  const rank = board.watch({ op: 'rank', row: 'ann', column: 'points', descending: true }, options);
  const total = board.query(best).collect({ sum: '/1' });
  const [sum, row] = [total.watch(options), board.watch({ op: 'row', row: 'ann' }, options)];
  await Promise.all([rank.ready, sum.ready, row.ready]);
  expect([rank.getSnapshot(), sum.getSnapshot(), row.getSnapshot()]).toEqual([undefined, undefined, []]);
  await writer.create('TreeTable');
  await shows(rank, null);
  await writer.put('ann', 'points', 5);
  await shows(rank, 0);
  proxy.silence();
  await writer.putAll([
    ['bo', 'points', 7],
    ['ann', 'level', 1],
  ]);
  proxy.heal();
  await Promise.all([
    shows(rank, 1),
    shows(sum, 12),
    shows(row, [
      ['level', 1],
      ['points', 5],
    ]),
  ]);
  expect(await total.get()).toBe(12);
  await writer.drop();
  await Promise.all([shows(sum, undefined), shows(row, [])]);
  expect([sum.status, sum.revision]).toEqual(['live', 0]);
});

test('a view whose query fails has the error, and keeps its last value', async () => {
  const { board, writer } = await start();
  await writer.create();
  await writer.put('ann', 'points', 1e308);
  const sum = board.query(best).collect({ sum: '/1' }).watch();
  await sum.ready;
  await writer.put('bo', 'points', 1e308);
  await eventually(() => expect(sum.status).toBe('failed'));
  expect([sum.getSnapshot(), sum.error]).toMatchObject([1e308, { code: 'invalid_argument' }]);
});
