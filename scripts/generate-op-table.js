// Writes what the client needs to know of each op, since it cannot load the declarations and zod with them.
// Run it after a build. Usage: generate-op-table.js [--check] [file]
import { readFileSync, writeFileSync } from 'node:fs';
import { inspect, parseArgs } from 'node:util';
import { allCommands, commandsOf } from '../dist/commands/index.js';
import { pathsOf } from '../dist/protocol/commands/paths.js';

function traitsOf(op) {
  const declarations = commandsOf(op).map(({ declaration }) => declaration);
  const [{ scope, role, holds, waits, overtakes }] = declarations;
  const listed = (itemsOf) => {
    const items = new Map(declarations.flatMap(itemsOf).map((item) => [String(item), item]));
    return items.size > 0 && [...items.values()];
  };
  const marked = (mark) =>
    listed(({ fields }) => Object.entries(fields).flatMap(([name, field]) => pathsOf(field, mark, [name])));
  const single = commandsOf(op).filter(({ declaration }) => role === 'read' && !declaration.items);
  const traits = {
    scope: scope !== 'contents' && scope,
    writes: role === 'edit' || role === 'write',
    holds: holds !== undefined,
    waits,
    overtakes,
    single: scope === 'contents' && single.length > 0 && single.map(({ section }) => section),
    each: listed(({ each }) => (each === undefined ? [] : [each])),
    sources: scope === 'contents' && marked('structure'),
    targets: role === 'read' && marked('target'),
  };
  return Object.fromEntries(Object.entries(traits).filter(([, value]) => value));
}

const rows = [...new Set(allCommands.map(({ op }) => op))]
  .map(
    (op) => `  ${op}: ${inspect(traitsOf(op), { breakLength: Number.POSITIVE_INFINITY, compact: true })},\n`,
  )
  .filter((row) => !row.endsWith('{},\n'))
  .map((row) => row.replaceAll('[ ', '[').replaceAll(' ]', ']'));
const start = 'const table: Record<string, OpTraits> = {\n';

const { values, positionals } = parseArgs({
  options: { check: { type: 'boolean' } },
  allowPositionals: true,
});
const path = positionals[0] ?? 'src/client/wire/op-table.ts';
const text = readFileSync(path, 'utf8');
const from = text.indexOf(start) + start.length;
const fresh = text.slice(0, from) + rows.join('') + text.slice(text.indexOf('\n};', from - 1) + 1);
if (fresh !== text && values.check) {
  console.error(`${path} is out of date; run "npm run docs"`);
  process.exitCode = 1;
} else if (fresh !== text) {
  writeFileSync(path, fresh);
}
