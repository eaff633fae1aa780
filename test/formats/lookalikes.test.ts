import { expect, test } from 'vitest';
import { itemsOf, multimap, read, table } from './support.js';

test('text that has "ustar" where a tar archive does is still text', async () => {
  const key = 'x'.repeat(255);
  expect(await itemsOf(`${key},mustard\n`, multimap)).toEqual([[key, 'mustard']]);
});

test.each([
  ['{"a":[1]}', multimap, { value: 'v' }, ['a', 1]],
  ['{"a":[1]}', multimap, { key: 'k' }, ['a', 1]],
  ['{"r":{"c":1}}', table, { value: 'v' }, ['r', 'c', 1]],
])(
  '%s is read, with a note, when an option picks a part of values that have none',
  async (file, target, options, item) => {
    const { items, detected } = await read(file, target, { format: 'json', ...options });
    expect(items).toEqual([item]);
    expect(detected.notes.join()).toContain(`${Object.keys(options)[0]}= does not apply`);
  },
);
