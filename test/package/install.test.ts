import { execFile } from 'node:child_process';
import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { build } from 'esbuild';
import { expect, test } from 'vitest';
import { projectWith, root, runNode } from '../client/support.js';
import { tempFolder } from '../support/server.js';

const { version } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));

/** An application that uses both entry points, a data folder, the console and the OpenAPI document. */
const app = `import { startServer } from 'manymap';
  import { connect } from 'manymap/client';
  async function main() {
    const server = await startServer({ port: 0, logLevel: 'silent' });
    const db = connect(server.url);
    const tags = db.multimap('tags');
    await tags.create();
    console.log(await tags.put('k', 'v'), (await db.info()).version);
    for (const path of ['/', '/console/main.js', '/openapi.json']) console.log((await fetch(server.url + path)).status);
    await db.close();
    await server.close();
  }
  main();`;
const ran = { failed: false, output: `true ${version}\n200\n200\n200\n` };

test.each(['commonjs', 'node16'])(
  'a CommonJS project in TypeScript compiles and runs with module %s',
  async (module) => {
    const compilerOptions = { strict: true, target: 'es2022', module, types: ['node'] };
    const folder = projectWith({
      'package.json': '{}',
      'tsconfig.json': JSON.stringify({ compilerOptions }),
      'app.ts': `${app}\n// @ts-expect-error\nconst misuse = () => connect(7420);`,
    });
    expect(await runNode(folder, join(root, 'node_modules/typescript/bin/tsc'))).toEqual({
      failed: false,
      output: '',
    });
    expect(await runNode(folder, 'app.js')).toEqual(ran);
  },
);

test('the fields that older resolvers read in place of exports name the same files', () => {
  const { exports, main, types, typesVersions } = JSON.parse(
    readFileSync(join(root, 'package.json'), 'utf8'),
  );
  expect({ default: main, types }).toEqual(exports['.'].require);
  expect(typesVersions['*']).toEqual({
    client: [exports['./client'].require.types],
    react: [exports['./react'].require.types],
  });
});

test.each([
  ['esm', 'app.mjs', false],
  ['esm', 'app.mjs', true],
  ['cjs', 'app.cjs', false],
] as const)(
  'an application bundled as %s into %s (minified: %s) runs with no other file',
  async (format, file, minify) => {
    const folder = tempFolder();
    await build({
      absWorkingDir: projectWith({ 'app.js': app }),
      entryPoints: ['app.js'],
      outfile: join(folder, file),
      bundle: true,
      platform: 'node',
      format,
      minify,
      logLevel: 'error',
    });
    expect(await runNode(folder, file)).toEqual(ran);
  },
);

test('the package holds the manual', async () => {
  const tree = tempFolder();
  const { scripts: _, ...manifest } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  writeFileSync(join(tree, 'package.json'), JSON.stringify(manifest));
  cpSync(join(root, 'docs'), join(tree, 'docs'), { recursive: true });
  const { stdout } = await promisify(execFile)('npm', ['pack', '--dry-run', '--json'], { cwd: tree });
  const packed = JSON.parse(stdout)[0].files.map(({ path }) => path);
  expect(packed).toEqual(
    expect.arrayContaining(readdirSync(join(root, 'docs')).map((page) => `docs/${page}`)),
  );
});

test('in a built tree, npm ci --omit=dev installs all that the package needs', async () => {
  const tree = tempFolder();
  for (const name of ['package.json', 'package-lock.json', 'tsconfig.json', 'scripts', 'src', 'dist']) {
    cpSync(join(root, name), join(tree, name), { recursive: true });
  }
  writeFileSync(join(tree, 'app.js'), app);
  await promisify(execFile)('npm', ['ci', '--omit=dev', '--prefer-offline', '--no-audit'], { cwd: tree });
  expect(existsSync(join(tree, 'node_modules/typescript'))).toBe(false);
  expect(await runNode(tree, 'app.js')).toEqual(ran);
  expect(await runNode(tree, 'dist/cli/main.js', '--version')).toEqual({
    failed: false,
    output: `${version}\n`,
  });
});
