import { readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { transformSync } from 'esbuild';
import { expect, test } from 'vitest';
import { startTestServer } from '../support/server.js';
import { projectWith, root, runNode, typeCheck } from './support.js';

const pages = ['client', 'live-views', 'locks-and-batches', 'recipes', 'guava', '../README'];

/** A page's examples, which together are one program. */
function programOf(page: string) {
  const text = readFileSync(join(root, 'docs', `${page}.md`), 'utf8');
  const blocks = [...text.matchAll(/^```tsx?\n(.*?)^```$/gms)].map(([, code]) => code);
  return blocks.join('\n');
}

/** Turns `expression; // => value` into a check. One that awaits nothing looks at a live view, and may wait. */
function withChecks(program: string) {
  const checked = program.replace(/^ *(.+); \/\/ => (.+)$/gm, (_, expression, value) => {
    const patienceMs = expression.includes('await') ? 0 : 20_000;
    return `await shows(async () => ${expression}, ${value}, ${patienceMs});`;
  });
  return `import { deepStrictEqual } from 'node:assert';
    let checks = 0;
    async function shows(look, expected, patienceMs) {
      const actual = await look();
      try {
        deepStrictEqual(actual, expected);
        checks++;
      } catch (error) {
        if (patienceMs <= 0) throw error;
        await new Promise((resolve) => setTimeout(resolve, 10));
        await shows(look, expected, patienceMs - 10);
      }
    }
    ${checked}
    process.stdout.write(checks + ' checks');`;
}

test.each(pages)('the examples in docs/%s.md give the results shown', async (page) => {
  const { url } = await startTestServer();
  const program = programOf(page).replaceAll('http://127.0.0.1:7420', url);
  const { code } = transformSync(withChecks(program), { loader: 'tsx' });
  const shown = program.split('// =>').length - 1;
  expect(shown).toBeGreaterThan(0);
  expect(await runNode(projectWith({ 'page.js': code }), 'page.js')).toEqual({
    failed: false,
    output: `${shown} checks`,
  });
});

test('the examples type-check against the built package', async () => {
  const files = Object.fromEntries(
    [...pages, 'react'].map((page) => [`${basename(page)}.tsx`, programOf(page)]),
  );
  const options = { jsx: 'react-jsx', skipLibCheck: true };
  expect(await typeCheck(files, options)).toEqual({ failed: false, output: '' });
});
