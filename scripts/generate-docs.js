// Writes the parts of docs/ that come from declarations. Run it after a build.
// Usage: generate-docs.js [--check] [folder]
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { z } from 'zod';
import { sections, titleOf } from '../dist/commands/index.js';
import { kinds } from '../dist/kinds/registry.js';
import { flagOf, limitDeclarations } from '../dist/protocol/limits.js';
import { restRoutes, routesAt } from '../dist/server/rest/table.js';
import { settingDeclarations, variableOf } from '../dist/server/settings.js';

const code = (text) => `\`${text}\``;

function table(heads, rows) {
  const line = (cells) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
  return [heads, heads.map(() => '---'), ...rows].map(line).join('\n');
}

function typeOf(schema) {
  const { anyOf, type, items, prefixItems, properties } = schema;
  if ('const' in schema) return JSON.stringify(schema.const);
  if (schema.enum) return schema.enum.map((choice) => JSON.stringify(choice)).join(' | ');
  if (anyOf) return anyOf.map(typeOf).join(' | ');
  if (prefixItems) return `[${prefixItems.map(typeOf).join(', ')}]`;
  if (type === 'array') return items.anyOf ? `(${typeOf(items)})[]` : `${typeOf(items)}[]`;
  if (properties) return 'gte' in properties ? 'range' : `{${Object.keys(properties).join(', ')}}`;
  return [type ?? 'JSON'].flat().join(' | ');
}

const jsonSchemaOf = (schema) => z.toJSONSchema(schema, { io: 'input', unrepresentable: 'any' });
const isOptional = (schema) => schema instanceof z.ZodOptional;
const fieldName = ([name, schema]) => code(isOptional(schema) ? `${name}?` : name);

function commandRow([op, declaration], sectionKinds) {
  const { summary, cost, role, items, fields, common, oneOf, result } = declaration;
  const own = Object.entries('name' in common ? { name: common.name, ...fields } : fields);
  const choice = oneOf?.map((group) => group.map(code).join(' and ')).join(', or ');
  const listed = own.filter(([name]) => !oneOf?.flat().includes(name)).map(fieldName);
  const isNarrow = declaration.kinds !== undefined && declaration.kinds.length < sectionKinds;
  return [
    code(op),
    [listed.join(', '), choice].filter(Boolean).join('; '),
    `${items ? 'items: ' : ''}${code(typeOf(jsonSchemaOf(result)))}`,
    `${summary}.${isNarrow ? ` Only ${declaration.kinds.map(code).join(', ')}.` : ''}`,
    role,
    cost,
  ];
}

function commands() {
  return Object.entries(sections)
    .map(([section, declarations]) => {
      const widest = Math.max(...Object.values(declarations).map((each) => (each.kinds ?? kinds).length));
      const rows = Object.entries(declarations).map((command) => commandRow(command, widest));
      return `## ${titleOf(section)}\n\n${table(['op', 'fields', 'result', 'meaning', 'role', 'cost'], rows)}`;
    })
    .join('\n\n');
}

function fields() {
  const rows = new Map();
  for (const declaration of Object.values(sections).flatMap(Object.values)) {
    for (const [name, declared] of Object.entries({ ...declaration.common, ...declaration.fields })) {
      const schema = jsonSchemaOf(declared);
      const type = typeOf(schema);
      const row = [code(name), code(type), schema.description ?? ''];
      rows.set(row.join(), row);
    }
  }
  return table(
    ['field', 'type', 'meaning'],
    [...rows.keys()].sort().map((key) => rows.get(key)),
  );
}

function routes() {
  const methods = ['GET', 'PUT', 'POST', 'DELETE'];
  const cell = (route) => {
    const required = Object.keys(route.declaration.fields).filter(
      (name) => !isOptional(route.declaration.fields[name]),
    );
    const body = route.body === '*' ? `{${required.join(', ')}, …}` : route.body;
    return code(route.op) + (body === undefined ? '' : `, body ${code(body)}`);
  };
  const rows = [...new Set(restRoutes.map(({ path }) => path))].map((path) => [
    path === '' ? '(none)' : code(path),
    ...methods.map((method) => [...new Set(routesAt(method, path).map(cell))].join('; ')),
  ]);
  return table(['path', ...methods], rows);
}

function settings() {
  const rows = Object.entries(settingDeclarations).map(([name, { placeholder, summary, schema }]) => {
    const standard = String(schema.parse(undefined) || '');
    const flag = placeholder === undefined ? flagOf(name) : `${flagOf(name)} <${placeholder}>`;
    return [code(flag), code(variableOf(name)), standard && code(standard), summary];
  });
  return table(['flag', 'variable', 'default', 'meaning'], rows);
}

function amount(name, value) {
  if (name.endsWith('Share')) return `${value}%`;
  if (name.endsWith('Ms')) return `${(value / 1000).toLocaleString('en-US')} s`;
  if (value === 0 || !name.endsWith('Bytes')) return value.toLocaleString('en-US');
  return value % 2 ** 20 === 0 ? `${value / 2 ** 20} MiB` : `${value / 2 ** 10} KiB`;
}

function limits() {
  const rows = Object.entries(limitDeclarations).map(([name, limit]) => [
    code(name),
    amount(name, limit.default),
    limit.summary,
  ]);
  return table(['limit', 'default', 'what it bounds'], rows);
}

const parts = { commands, fields, routes, settings, limits };
const pages = ['commands.md', 'rest.md', 'configuration.md', 'limits.md'];
const marked = /(<!-- generated: (\w+) -->\n)[\s\S]*?(<!-- end -->)/g;

/** The formatter lines up the columns afterwards. */
const unpadded = (text) => text.replace(/\s+|-{3,}/g, '');

const { values, positionals } = parseArgs({
  options: { check: { type: 'boolean' } },
  allowPositionals: true,
});
for (const page of pages) {
  const path = join(positionals[0] ?? 'docs', page);
  const text = readFileSync(path, 'utf8');
  const fresh = text.replace(marked, (_, start, part, end) => `${start}${parts[part]()}\n${end}`);
  if (unpadded(fresh) === unpadded(text)) continue;
  if (values.check) {
    console.error(`${path} is out of date; run "npm run docs"`);
    process.exitCode = 1;
  } else {
    writeFileSync(path, fresh);
  }
}
