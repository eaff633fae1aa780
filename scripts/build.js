// Compiles src into dist, and bundles the command into dist/cli and the console into dist/console.js.
import { execFileSync } from 'node:child_process';
import { chmodSync, copyFileSync, cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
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
  external: [...Object.keys(dependencies).filter((name) => !bundled.includes(name)), '#console'],
  platform: 'node',
  target: 'node20',
  format: 'esm',
});
for (const name of bundled) copyFileSync(`node_modules/${name}/LICENSE`, `dist/cli/${name}.LICENSE`);
chmodSync('dist/cli/main.js', 0o755);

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

// Node can require an ES module, but TypeScript's node16 mode allows it only if the types say CommonJS.
for (const file of readdirSync('dist', { recursive: true }).filter((name) => name.endsWith('.d.ts'))) {
  cpSync(`dist/${file}`, `dist/commonjs/${file}`);
}
writeFileSync('dist/commonjs/package.json', '{ "type": "commonjs" }\n');
