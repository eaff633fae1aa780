import { execFile, spawnSync } from 'node:child_process';
import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { errorStatus } from '../../src/protocol/errors.js';
import { startTestServer, tempFolder } from '../support/server.js';

const page = (name: string) => readFileSync(join('docs', name), 'utf8');
const check = (folder: string) =>
  spawnSync(process.execPath, ['scripts/generate-docs.js', '--check', folder], { encoding: 'utf8' });

test('the generated tables are current', () => {
  expect(check('docs')).toMatchObject({ status: 0, stderr: '' });
});

test('a table that is out of date is caught', () => {
  const folder = tempFolder();
  cpSync('docs', folder, { recursive: true });
  writeFileSync(join(folder, 'limits.md'), page('limits.md').replace('64 KiB', '65 KiB'));
  expect(check(folder)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('limits.md is out of date'),
  });
});

const manual = readdirSync('docs')
  .filter((name) => name.endsWith('.md'))
  .map((name) => join('docs', name));
const proseOf = (path: string) => readFileSync(path, 'utf8').replace(/^```.*?^```/gms, '');
const anchorsOf = (path: string) =>
  [...proseOf(path).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test('the README leads to every page', () => {
  expect(manual.filter((path) => !proseOf('README.md').includes(`(${path})`))).toEqual([]);
});

test.each([...manual, 'README.md', 'CONTRIBUTING.md', 'examples/README.md'])(
  'the links in %s lead somewhere',
  (path) => {
    const broken = [...proseOf(path).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].filter(
      ([, file, anchor]) => {
        const target = file === '' ? path : join(dirname(path), file);
        return !existsSync(target) || (anchor !== '' && !anchorsOf(target).includes(anchor));
      },
    );
    expect(broken.map(([link]) => link)).toEqual([]);
  },
);

test('the protocol page has every error with its status', () => {
  for (const [code, status] of Object.entries(errorStatus))
    expect(page('protocol.md').replace(/ +/g, ' ')).toContain(`| ${status} | \`${code}\` |`);
});

test("the REST page's curl lines print what it says", async () => {
  const { url } = await startTestServer({ memory: true });
  const [, script, printed] = /```sh\n(.*?)```\s+The last line prints `(.*?)`/s.exec(page('rest.md')) ?? [];
  const { stdout } = await promisify(execFile)('sh', ['-c', script.replaceAll('localhost:7420', url)], {
    env: { PATH: process.env.PATH },
  });
  expect(stdout.slice(-printed.length)).toBe(printed);
});
