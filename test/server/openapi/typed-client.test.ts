import { execFile } from 'node:child_process';
import { symlinkSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { startTestServer, tempFolder } from '../../support/server.js';

/** openapi-typescript prints through the compiler API of TypeScript 5, which ours no longer has. */
async function typesOf(document: object): Promise<string> {
  const require = createRequire(import.meta.url);
  require.cache[require.resolve('typescript')] = {
    loaded: true,
    exports: require('@ts-morph/common').ts,
  } as never;
  const generator = require('openapi-typescript');
  return generator.astToString(await generator.default(document));
}

const program = `
import createClient from 'openapi-fetch';
import type { paths } from './api.js';

const api = createClient<paths>({ baseUrl: process.argv[2] });
const path = { name: 'scores' };
await api.PUT('/v1/structures/{name}', { params: { path }, body: { kind: 'Table' } });
await api.POST('/v1/structures/{name}/cells', { params: { path }, body: [['ann', 'math', 90], ['bo', 'math', 70]] });

const rows: unknown[] = [];
let cursor: string | undefined;
do {
  const { data, error } = await api.GET('/v1/structures/{name}/cells', { params: { path, query: { limit: 1, cursor } } });
  if (error) throw new Error(error.error.code);
  rows.push(...data.result.map((cell) => cell[0]));
  cursor = data.cursor;
} while (cursor !== undefined);

const { data } = await api.GET('/v1/structures');
// @ts-expect-error: the types are real ones
data?.result[0].nothing;
console.log(JSON.stringify([rows, data?.result.map(({ name }) => name)]));
`;

test('a program on openapi-typescript and openapi-fetch compiles, and pages', async () => {
  const server = await startTestServer({ memory: true });
  const document = (await server.request('GET', '/openapi.json')).body;
  const pagedReads = Object.keys(document.paths)
    .filter((path) => document.paths[path].get?.parameters.some(({ name }) => name === 'cursor'))
    .map((path) => `(await api.GET('${path}', { params: null as never })).data?.result.length;`);
  expect(pagedReads.length).toBeGreaterThan(8);

  const folder = tempFolder();
  symlinkSync(resolve('node_modules'), join(folder, 'node_modules'));
  writeFileSync(join(folder, 'package.json'), '{"type":"module"}');
  writeFileSync(join(folder, 'api.d.ts'), await typesOf(document));
  writeFileSync(
    join(folder, 'main.ts'),
    `${program}\nexport async function unused() {\n${pagedReads.join('\n')}\n}`,
  );
  const node = (...args: string[]) =>
    promisify(execFile)(process.execPath, args, { cwd: folder }).catch((failure) => failure);
  const flags = '--strict --skipLibCheck --target es2022 --module nodenext --types node'.split(' ');
  expect(await node('node_modules/typescript/bin/tsc', ...flags, 'main.ts')).toEqual({
    stdout: '',
    stderr: '',
  });
  expect(await node('main.js', server.url)).toEqual({ stdout: '[["ann","bo"],["scores"]]\n', stderr: '' });
});
