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

function blockOf(name, results) {
  const all = Object.values(results);
  if (name === 'machine')
    return `The figures are from ${[...new Set(all.map((each) => each.machine))].join('; and from ')}.`;
  if (name === 'headline') {
    const { bulk, clients, http, fanOut } = results;
    return headline(results) + warning([bulk, clients, http, fanOut]);
  }
  return name in results ? tables[name](results[name].figures) + warning([results[name]]) : 'Not measured.';
}

const warning = (parts) =>
  parts.some((part) => part?.isBusy)
    ? '\n\nThe machine had other work during this run, so its times are rough.'
    : '';
