// Compiles src into dist, and bundles the command into dist/cli and the console into dist/console.
import { execFileSync } from 'node:child_process';
import { chmodSync, copyFileSync, readFileSync, rmSync } from 'node:fs';
import { build } from 'esbuild';

rmSync('dist', { recursive: true, force: true });
execFileSync(process.execPath, ['node_modules/typescript/bin/tsc'], { stdio: 'inherit' });
// The command starts in half the time from a few files as from hundreds, of which zod has a third.
// Every command loads ipaddr.js too, and Node would spend 50 ms scanning it for exports.
const bundled = ['zod', 'ipaddr.js'];
const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
rmSync('dist/cli', { recursive: true });
await build({
  entryPoints: ['src/cli/main.ts'],
  outdir: 'dist/cli',
  bundle: true,
  splitting: true,
  external: Object.keys(dependencies).filter((name) => !bundled.includes(name)),
  platform: 'node',
  target: 'node20',
  format: 'esm',
});
for (const name of bundled) copyFileSync(`node_modules/${name}/LICENSE`, `dist/cli/${name}.LICENSE`);
chmodSync('dist/cli/main.js', 0o755);

// The compiler has checked the console's types, but only the bundle ships.
rmSync('dist/console', { recursive: true });
await build({
  entryPoints: ['index.html', 'icon.svg', 'main.tsx', 'main.css'].map((file) => `src/console/${file}`),
  outdir: 'dist/console',
  loader: { '.html': 'copy', '.svg': 'copy' },
  bundle: true,
  minify: true,
  format: 'esm',
  footer: { js: `/* Includes Preact.\n\n${readFileSync('node_modules/preact/LICENSE', 'utf8')}*/` },
});
