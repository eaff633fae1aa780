import { expect, test } from 'vitest';
import { cellsOf } from '../../src/cli/shell/table.js';
import { secret } from '../server/access/users.js';
import { create, failure, put, tempFile } from '../server/support.js';
import { callerOf, spawnCli, spawnServer } from '../support/server.js';

async function run(args: string[], env: Record<string, string> = {}) {
  const cli = spawnCli(['token', ...args], env);
  return { code: await cli.exited, output: cli.output().trim() };
}

test('manymap token signs what manymap serve takes, from the same environment', async () => {
  const env = { MANYMAP_JWT_SECRET_FILE: tempFile(`${secret}\n`), MANYMAP_JWT_ISSUER: 'us' };
  const grants = tempFile([{ role: 'edit', keys: ['ann'] }]);
  const [server, { output: token }] = await Promise.all([
    spawnServer(['--memory', '--max-user-share', '2.5%'], { env, token: 'admin-secret' }),
    run(['--subject', 'ann', '--grants', `@${grants}`, '--ttl-ms', '600000'], env),
  ]);
  await server.run(create('m'));
  expect(
    await callerOf(server.url, token).send([put('m', 'ann', 1), put('m', 'bob', 1), { op: 'info' }]),
  ).toMatchObject([{ result: true }, failure('forbidden'), { result: { limits: { maxUserShare: 2.5 } } }]);
});

test('a description without sizes can be shown as a row of a table', () => {
  expect(cellsOf({ name: 'm', locked: false }, ['name', 'size', 'locked'])).toEqual(['m', '', 'false']);
});

test('grants that cannot work are a usage error', async () => {
  const args = ['--jwt-secret-file', tempFile(secret), '--subject', 'ann', '--grants', '[{"role":"root"}]'];
  expect(await run(args)).toEqual({
    code: 2,
    output: expect.stringContaining('grants[0].role must be one of'),
  });
});
