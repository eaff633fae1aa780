// Loads Debian's package index and Unicode's script ranges, and checks the server's answers against the files.
// Usage: node examples/debian.js [--check-only] [--packages FILE] [--scripts FILE]
// The index comes from `apt-cache dumpavail` by default, and Scripts.txt from the package unicode-data.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { check, connectFromEnvironment, slices } from './checks.js';

const { values: flags } = parseArgs({
  options: {
    'check-only': { type: 'boolean' },
    packages: { type: 'string' },
    scripts: { type: 'string', default: '/usr/share/unicode/Scripts.txt' },
  },
});

/** For each package, its fields in the order of the file. */
function readPackages(text) {
  const packages = new Map();
  for (const paragraph of text.trim().split(/\n{2,}/)) {
    const fields = new Map(
      paragraph.split(/\n(?![ \t])/).map((line) => /^([^:]+):\s*(.*)$/s.exec(line).slice(1)),
    );
    packages.set(fields.get('Package'), fields);
  }
  return packages;
}

/** The names in "libc6 (>= 2.34), perl:any | python3", each once. */
function dependenciesOf(fields) {
  const clauses = ['Pre-Depends', 'Depends'].flatMap((field) => fields.get(field)?.split(/[,|]/) ?? []);
  return [...new Set(clauses.map((clause) => /[^\s:(]+/.exec(clause)[0]))];
}

function readScripts(text) {
  return [...text.matchAll(/^([0-9A-F]+)(?:\.\.([0-9A-F]+))?\s*;\s*(\w+)/gm)].map(
    ([, first, last = first, script]) => [script, { gte: Number(`0x${first}`), lte: Number(`0x${last}`) }],
  );
}

function grouped(pairs) {
  const groups = new Map();
  for (const [key, member] of pairs) {
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(member);
  }
  return [...groups];
}

const packages = readPackages(
  flags.packages === undefined
    ? execFileSync('apt-cache', ['dumpavail'], { encoding: 'utf8', maxBuffer: 2 ** 29 })
    : readFileSync(flags.packages, 'utf8'),
);
const dependencies = [...packages].map(([name, fields]) => [name, dependenciesOf(fields)]);
const entries = dependencies.flatMap(([name, needs]) => needs.map((need) => [name, need]));
const cells = [...packages].flatMap(([name, fields]) => [...fields].map((field) => [name, ...field]));
const scriptRanges = readScripts(readFileSync(flags.scripts, 'utf8'));
const scripts = grouped(scriptRanges);

const db = connectFromEnvironment();
const depends = db.multimap('debian:depends');
const table = db.table('debian:packages');
const scriptSet = (script) => db.rangeSet(`unicode:${script}`);

async function load() {
  await Promise.all(
    [depends, table, ...scripts.map(([script]) => scriptSet(script))].map((each) => each.drop()),
  );
  await depends.create('HashMultimap', { indexValues: true });
  for (const slice of slices(entries, 10_000)) await depends.putEntries(slice);
  await table.create();
  for (const slice of slices(cells, 10_000)) await table.putAll(slice);
  for (const [script, ranges] of scripts) {
    await scriptSet(script).create('integer');
    await scriptSet(script).addAll(ranges);
  }
}

async function checkPackages() {
  await check('get, of each package', dependencies, (name) => depends.get(name));
  const rows = [...packages].map(([name, fields]) => [name, [...fields]]);
  await check('row, of each package', rows, (name) => table.row(name));
  const columns = grouped(cells.map(([name, field, value]) => [field, [name, value]]));
  await check(
    'column, of each field',
    columns,
    (column) => table.query({ op: 'column', column }).toArray(),
    1,
  );
  const listed = await table.query({ op: 'cellSet' }).toArray();
  const places = Array.from({ length: Math.max(cells.length, listed.length) }, (_, at) => [at, cells[at]]);
  await check('cellSet, each cell in its place', places, (at) => listed[at]);
  const essential = [...packages].map(([name, fields]) => [name, fields.has('Essential')]);
  await check('contains, in the column Essential', essential, (name) => table.contains(name, 'Essential'));
  const users = entries.filter(([, need]) => need === 'libc6').map(([name]) => name);
  await check(`keysOf libc6, which ${users.length} packages need`, [['libc6', users.sort()]], async (name) =>
    (await depends.keysOf(name)).sort(),
  );
}

/** A wrong range shows at its ends or just outside them. */
async function checkScripts() {
  const points = scripts.flatMap(([script, ranges]) =>
    ranges
      .flatMap(({ gte, lte }) => [gte - 1, gte, lte, lte + 1])
      .map((point) => [[script, point], ranges.some(({ gte, lte }) => gte <= point && point <= lte)]),
  );
  await check('contains, around each range of a script', points, ([script, point]) =>
    scriptSet(script).contains(point),
  );
}

console.log(`${packages.size} packages with ${entries.length} dependencies and ${cells.length} fields`);
console.log(`${scripts.length} scripts with ${scriptRanges.length} ranges`);
try {
  if (!flags['check-only']) await load();
  await checkPackages();
  await checkScripts();
} finally {
  await db.close();
}
