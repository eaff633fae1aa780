// Compiles src into dist, and bundles the console into dist/console.
import { execFileSync } from 'node:child_process';
import { chmodSync, readFileSync, rmSync } from 'node:fs';
import { build } from 'esbuild';

rmSync('dist', { recursive: true, force: true });
execFileSync(process.execPath, ['node_modules/typescript/bin/tsc'], { stdio: 'inherit' });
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
