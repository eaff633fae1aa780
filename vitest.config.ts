import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { defineConfig } from 'vitest/config';

/** How a test starts another program. Give a new helper that does so a name like `spawnThing`. */
const startsProgram = /child_process|\b(?:spawn\w+|launchBrowser|runNode|typeCheck|makeCertificate)\(/;

/** Whether a file imports the tests' PostgreSQL, itself or through the `support.ts` of its suite. */
function needsDatabase(path: string): boolean {
  const source = readFileSync(path, 'utf8');
  const supports = [...source.matchAll(/from '([\w./]*\/support)\.js'/g)].map(([, name]) =>
    join(dirname(path), `${name}.ts`),
  );
  return source.includes('support/postgres') || supports.some(needsDatabase);
}

/** `npm run test:quick` runs each file that stays inside one process, and so needs no build, database or browser. */
function quickFiles(): string[] {
  return readdirSync('test', { recursive: true, encoding: 'utf8' })
    .map((name) => join('test', name))
    .filter((path) => path.endsWith('.test.ts'))
    .filter((path) => !startsProgram.test(readFileSync(path, 'utf8')) && !needsDatabase(path))
    .map((path) => path.replaceAll(sep, '/'));
}

export default defineConfig(({ mode }) => ({
  test: {
    include: ['test/**/*.test.ts'],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    maxWorkers: 2,
    // Random tests make fewer rounds, and a third worker uses the time that the others spend waiting.
    ...(mode === 'quick' && {
      include: quickFiles(),
      env: { SEEDS: '2', SEED: '1', FUZZ_RUNS: '60', RUNS: '300', CRASHES: '40' },
      maxWorkers: 3,
      isolate: false,
      setupFiles: ['test/support/fresh-modules.ts'],
    }),
  },
}));
