// Bundles the command into dist/cli. From one script with its bytecode cached, a server starts in a fraction of the
// time and memory that hundreds of modules take. Whatever the source loads with import() still runs only when used.
import { chmodSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';
import { cacheBytecode } from './cache-bytecode.js';

/** The addon cannot be bundled. The others are large and seldom used, and a script's text stays in memory. */
const leftInNodeModules = ['fs-native-extensions', 'pg', 'iconv-lite', 'numfmt', 'yauzl', 'yazl'];

/** Fastify and pino import these for features that the command never uses: HTTP/2, schemas, `inject` and transports. */
const unused = /^(node:http2|@fastify\/.*-compiler|light-my-request|duplexify|thread-stream)$/;

const options = { bundle: true, platform: 'node', target: 'node20', format: 'cjs', outdir: 'dist/cli' };

const trimming = {
  name: 'trimming',
  setup(bundler) {
    // esbuild drops the unused parts of zod only when it is imported as a namespace.
    bundler.onLoad({ filter: /\.ts$/ }, ({ path }) => ({
      contents: readFileSync(path, 'utf8').replace("import { z } from 'zod'", "import * as z from 'zod'"),
      loader: 'ts',
    }));
    bundler.onLoad({ filter: /zod.v4.locales.index\.js$/ }, () => ({
      contents: "export { default as en } from './en.js';",
    }));
    bundler.onResolve({ filter: unused }, ({ path, importer }) =>
      /node_modules.(fastify|@fastify|pino)\b/.test(importer) ? { path, namespace: 'unused' } : undefined,
    );
    bundler.onLoad({ filter: /./, namespace: 'unused' }, () => ({ contents: '' }));
    bundler.onResolve({ filter: /^#console$/ }, () => ({ path: './console.js', external: true }));
  },
};

export async function bundleCommand() {
  rmSync('dist/cli', { recursive: true });
  await build({
    ...options,
    entryPoints: ['src/cli/main.ts'],
    define: { 'import.meta.dirname': '__dirname' },
  });
  await build({ ...options, entryPoints: ['dist/console.js'] });
  const { metafile } = await build({
    ...options,
    entryPoints: { program: 'src/cli/entry.ts' },
    external: leftInNodeModules,
    plugins: [trimming],
    banner: { js: '(function (require, __filename) {' },
    footer: { js: '})' },
    define: { 'import.meta.url': '__filename' },
    supported: { 'dynamic-import': false },
    // Names are kept, for stack traces and profiles.
    minifySyntax: true,
    minifyWhitespace: true,
    lineLimit: 120,
    legalComments: 'none',
    metafile: true,
  });
  writeFileSync('dist/cli/program.js', inAscii(readFileSync('dist/cli/program.js', 'utf8')));
  writeFileSync('dist/cli/package.json', '{ "type": "commonjs" }\n');
  writeFileSync('dist/cli/LICENSES', licencesOf(Object.keys(metafile.inputs)));
  chmodSync('dist/cli/main.js', 0o755);
  await cacheBytecode();
}

/** esbuild leaves regular expressions as they are, and one wide character would double the text's size in memory. */
const inAscii = (text) =>
  text.replace(/[\u0080-\uffff]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);

function licencesOf(files) {
  const folders = new Set(files.map((file) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(file)?.[0]));
  folders.delete(undefined);
  const notice = (folder) => {
    const { name, version, license } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'));
    const texts = readdirSync(folder).filter((file) => /^(licen[cs]e|notice)/i.test(file));
    return [
      `== ${name} ${version} (${license})`,
      ...texts.map((file) => readFileSync(`${folder}/${file}`)),
    ].join('\n\n');
  };
  return `program.js includes these packages.\n\n${[...folders].sort().map(notice).join('\n\n')}`;
}
