// Fails when a folder of src imports one that is not below it. Usage: check-imports.js [folder]
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';

const declarations = ['protocol', 'kinds', 'commands'];
const belowServer = [
  ...declarations,
  'core',
  'collections',
  'storage',
  'engine',
  'client',
  'cluster',
  'formats',
];
const mayImport = {
  protocol: [],
  core: ['protocol'],
  collections: ['core', 'protocol'],
  kinds: ['collections', 'core', 'protocol'],
  commands: ['kinds', 'protocol'],
  storage: ['protocol'],
  engine: [...declarations, 'core', 'collections', 'storage'],
  client: declarations,
  cluster: [...declarations, 'engine', 'storage', 'client'],
  formats: declarations,
  server: belowServer,
  cli: [...belowServer, 'server'],
  react: ['client', 'protocol'],
  console: [...declarations, 'client'],
  'index.ts': ['server', 'protocol'],
};

const root = process.argv[2] ?? 'src';
const faults = [];
for (const file of readdirSync(root, { recursive: true }).filter((name) => /\.tsx?$/.test(name))) {
  const [layer] = file.split(sep);
  const source = readFileSync(join(root, file), 'utf8');
  for (const [, specifier] of source.matchAll(/\b(?:from|import)\s*\(?\s*['"](\.[^'"]*)['"]/g)) {
    const [target] = join(dirname(file), specifier).split(sep);
    if (target !== layer && !mayImport[layer]?.includes(target)) {
      faults.push(`${join(root, file)}: ${layer} may not import ${target}`);
    }
  }
}
for (const fault of faults) console.error(fault);
process.exitCode = faults.length > 0 ? 1 : 0;
