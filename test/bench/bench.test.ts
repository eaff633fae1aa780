// The benchmark's data and arithmetic. Nothing here is timed.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { pathOf, readResults, render } from '../../bench/report/pages.js';
import { summarise } from '../../bench/report/ratios.js';
import { batchesOf, shapes } from '../../bench/support/shapes.js';
import { commandsOf } from '../../bench/support/valkey.js';

test.each(Object.entries(shapes))('both sides get the same distinct items of the shape %s', (_, shape) => {
  const count = 30_000;
  const batches = [...batchesOf(shape, count)];
  const items = batches.flat();
  expect(new Set(items.map((item) => JSON.stringify(item.slice(0, 2)))).size).toBe(count);
  expect(items).toHaveLength(count);
  expect(JSON.stringify([...batchesOf(shape, count)])).toBe(JSON.stringify(batches));

  const commands = batches.flatMap((batch) => [...commandsOf(shape, batch)]);
  const sent = commands.flatMap(([, key, ...words]) => words.map((word) => `${key} ${word}`));
  const wanted = items.flatMap((item) => shape.words(item).map((word) => `${item[0]} ${word}`));
  expect(sent.join()).toBe(wanted.join());
});

test('the summary is a geometric mean, and keeps the worst loss', () => {
  const rows = [1, 4, 16].map((ours) => ({ bytes: { ours, theirs: 8 } }));
  expect(summarise(rows, 'bytes')).toEqual({ mean: expect.closeTo(2), worst: 0.5 });
});

test('the pages and the chart show the saved results', () => {
  const files = render(readResults());
  for (const [file, text] of Object.entries(files)) expect(readFileSync(pathOf(file), 'utf8')).toBe(text);
});
