// Keeps the results in bench/results.json, and writes them into the pages and the chart that show them.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { chart } from './chart.js';
import { headline, tables } from './tables.js';

export const pathOf = (file) => join(import.meta.dirname, '../..', file);
const resultsFile = pathOf('bench/results.json');
const marked = /(<!-- measured: (\w+) -->\n)[\s\S]*?(<!-- end -->)/g;

export const readResults = () =>
  existsSync(resultsFile) ? JSON.parse(readFileSync(resultsFile, 'utf8')) : {};

export function saveResults(results) {
  const rounded = (_, value) => (typeof value === 'number' ? Number(value.toPrecision(5)) : value);
  writeFileSync(resultsFile, `${JSON.stringify(results, rounded, 2)}\n`);
  for (const [file, text] of Object.entries(render(readResults()))) writeFileSync(pathOf(file), text);
}

/** Gives the text that each file should have. */
export function render(results) {
  const fill = (_, start, name, end) => `${start}${blockOf(name, results)}\n${end}`;
  const page = (file) => [file, readFileSync(pathOf(file), 'utf8').replace(marked, fill)];
  const pages = Object.fromEntries(['README.md', 'docs/performance.md'].map(page));
  return results.bulk === undefined
    ? pages
    : { ...pages, 'docs/performance.svg': chart(results.bulk.figures) };
}

const picture =
  '![Memory, load time and restart time beside Valkey, for seven shapes of data](docs/performance.svg)';

function blockOf(name, results) {
  const { bulk, clients, http, fanOut } = results;
  const shown = { machine: Object.values(results), headline: [bulk, clients, http, fanOut] }[name];
  const parts = (shown ?? [results[name]]).filter(Boolean);
  if (parts.length === 0) return 'No results are saved. `npm run bench -- --save` puts them here.';
  if (name === 'machine')
    return `The figures are from ${[...new Set(parts.map((part) => part.machine))].join('; and from ')}.`;
  const body = name === 'headline' ? [bulk && picture, headline(results)] : [tables[name](parts[0].figures)];
  const isRough = parts.some((part) => part.isBusy);
  const warning = isRough && 'The machine had other work during this run, so its times are rough.';
  return [...body, warning].filter(Boolean).join('\n\n');
}
