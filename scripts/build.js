// Compiles src into dist, and bundles the command into dist/cli and the console into dist/console.js.
import { execFileSync } from 'node:child_process';
import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { build } from 'esbuild';
import { bundleCommand } from './bundle-command.js';

rmSync('dist', { recursive: true, force: true });
execFileSync(process.execPath, ['node_modules/typescript/bin/tsc'], { stdio: 'inherit' });

// The compiler has checked the console's types, but only the bundle ships.
rmSync('dist/console', { recursive: true });
const { outputFiles } = await build({
  entryPoints: ['index.html', 'icon.svg', 'main.tsx', 'main.css'].map((file) => `src/console/${file}`),
  outdir: 'dist/console',
  loader: { '.html': 'copy', '.svg': 'copy' },
  bundle: true,
  minify: true,
  write: false,
  format: 'esm',
  footer: { js: `/* Includes Preact.\n\n${readFileSync('node_modules/preact/LICENSE', 'utf8')}*/` },
});
// As a module, the files go along when an application that embeds the server is bundled.
const contents = Object.fromEntries(outputFiles.map(({ path, text }) => [basename(path), text]));
writeFileSync('dist/console.js', `export const contents = ${JSON.stringify(contents)};\n`);

await bundleCommand();

// Node can require an ES module, but TypeScript's node16 mode allows it only if the types say CommonJS.
for (const file of readdirSync('dist', { recursive: true }).filter((name) => name.endsWith('.d.ts'))) {
  cpSync(`dist/${file}`, `dist/commonjs/${file}`);
}
writeFileSync('dist/commonjs/package.json', '{ "type": "commonjs" }\n');
