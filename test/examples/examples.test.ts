import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { spawnScript } from '../support/script.js';
import { startTestServer, tempFolder } from '../support/server.js';

const folder = tempFolder();
const files = {
  packages:
    'Package: a\nEssential: yes\nDepends: libc6 (>= 2), b:any | c\nTag: x,\n y\n\nPackage: b\nPre-Depends: libc6\n',
  scripts: '# Scripts\n0041..005A ; Latin # A..Z\n005B ; Latin\n0391..03A1 ; Greek\n',
  geoip: '# ranges\n3221225984,3221226239,DE\n3221226240,3221226495,FR\n',
  geoip6: '2001:db8::,2001:db8::ffff,DE\n',
};
for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);

test.each([
  [
    'debian',
    ['--packages', join(folder, 'packages'), '--scripts', join(folder, 'scripts')],
    { op: 'remove', name: 'debian:depends', key: 'b', value: 'libc6' },
    'keysOf libc6, which 2 packages need: 1 checked, 1 wrong',
  ],
  ['geoip', [folder], { op: 'remove', name: 'geoip:DE', range: '192.0.2.0/32' }, 'wrong for "192.0.2.0"'],
  [
    'geoip',
    [folder],
    { op: 'put', name: 'geoip:countries', range: '192.0.3.0', value: 'DE' },
    'wrong for "192.0.3.0"',
  ],
])('%s.js passes on what it loaded, and notices a change', async (example, args, change, complaint) => {
  const server = await startTestServer({ memory: true });
  const run = (...flags) =>
    spawnScript(`examples/${example}.js`, [...args, ...flags], { MANYMAP_URL: server.url }).ended;
  expect(await run()).toMatchObject({ code: 0, output: expect.stringContaining('checked, 0 wrong') });
  await server.run(change);
  expect(await run('--check-only')).toMatchObject({ code: 1, output: expect.stringContaining(complaint) });
});
