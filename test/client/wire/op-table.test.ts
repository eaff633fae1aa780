import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tempFolder } from '../../support/server.js';
import { root, runNode } from '../support.js';

const table = join(root, 'src/client/wire/op-table.ts');
const generate = (...args: string[]) => runNode(root, 'scripts/generate-op-table.js', ...args);

test("the client's table of ops is current", async () => {
  expect(await generate('--check', table)).toEqual({ failed: false, output: '' });
});

test('a table that lacks an op is caught, and mended', async () => {
  const stale = join(tempFolder(), 'op-table.ts');
  writeFileSync(stale, readFileSync(table, 'utf8').replace(/^ {2}drop: .*\n/m, ''));
  expect(await generate('--check', stale)).toEqual({
    failed: true,
    output: expect.stringContaining('out of date'),
  });
  await generate(stale);
  expect(readFileSync(stale, 'utf8')).toBe(readFileSync(table, 'utf8'));
});
