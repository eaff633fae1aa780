import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { spawnScript } from '../support/script.js';
import { callerOf, eventually, spawnServer, tempFolder } from '../support/server.js';

test('the example app writes to a server set up as in the compose file, and sees what others write', async () => {
  const token = 'sidecar-0123456789abcdef';
  const MANYMAP_TOKEN_FILE = join(tempFolder(), 'token');
  writeFileSync(MANYMAP_TOKEN_FILE, `${token}\n`);
  const { url } = await spawnServer([], {
    env: { MANYMAP_TOKEN_FILE, MANYMAP_INIT: 'docker/example/init.json' },
  });
  const app = spawnScript('docker/example/app.js', [], { MANYMAP_URL: url, MANYMAP_TOKEN_FILE });
  await eventually(() => expect(app.output()).toMatch(/blue (?!3,)\d+, green \d+, red \d+\n/));
  await callerOf(url, token).run({ op: 'put', name: 'scores', row: 'amber', column: 'chess', value: 9 });
  await eventually(() => expect(app.output()).toContain('amber 9, blue'));
  app.child.kill('SIGTERM');
  expect((await app.ended).code).toBe(0);
});

test('the health check needs no token, and fails once the server is gone', async () => {
  const server = await spawnServer(['--memory'], { token: 'sidecar-0123456789abcdef' });
  const probe = () =>
    spawnScript('docker/healthcheck.js', [], { MANYMAP_PORT: new URL(server.url).port }).ended;
  expect((await probe()).code).toBe(0);
  await server.stop();
  expect((await probe()).code).toBe(1);
});
