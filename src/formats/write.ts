import type { FileShape } from '../kinds/family.js';
import { invalid, quote } from '../protocol/errors.js';
import { type Json, type JsonObject, stringifyJson } from '../protocol/json.js';
import { guardFormula } from './delimited/formulas.js';
import type { Format } from './options.js';
import { endsOf } from './ranges/bounds.js';

/** The items of a whole view, a page at a time. */
export type Pages = AsyncIterable<readonly Json[]>;

/** Undefined stands for an empty cell. */
type Cells = readonly (Json | undefined)[];

/** The lines of a table, a few at a time. */
export type Lines = AsyncIterable<readonly Cells[]>;

/** The text of a file with one item to a line. */
export async function* writeItems(pages: Pages, shape: FileShape, format: Format): AsyncGenerator<string> {
  if (format === 'json') {
    let before = '[\n';
    for await (const items of pages) {
      if (items.length === 0) continue;
      yield before + items.map((item) => stringifyJson(item)).join(',\n');
      before = ',\n';
    }
    yield before === '[\n' ? '[]\n' : '\n]\n';
  } else if (format === 'jsonl') {
    for await (const items of pages) yield items.map((item) => `${stringifyJson(item)}\n`).join('');
  } else {
    yield* writeLines(longLines(pages, shape), format);
  }
}

/** The text of a table with one row to a line. `columns` must hold every column of the cells. */
export function writeWide(
  pages: Pages,
  columns: readonly Json[],
  format: 'csv' | 'tsv',
): AsyncGenerator<string> {
  return writeLines(wideLines(pages, columns), format);
}

async function* writeLines(lines: Lines, format: 'csv' | 'tsv'): AsyncGenerator<string> {
  for await (const rows of lines) yield rows.map((cells) => lineOf(cells, format)).join('');
}

/** A header, and then one item to a line. */
export async function* longLines(pages: Pages, { fields, ranged }: FileShape): Lines {
  yield [ranged ? [...fields.slice(0, 2), 'bounds', ...fields.slice(2)] : fields];
  for await (const items of pages) yield ranged ? items.map(rangedCells) : (items as Json[][]);
}

function rangedCells(item: Json): Cells {
  const [range, ...rest] = Array.isArray(item) ? item : [item];
  return [...endsOf(range as JsonObject), ...rest];
}

/** Wide lines are handed on at this many cells, since a sparse page makes far more of them than it holds. */
const pieceCells = 16 * 1024;

/** A header of `columns`, and then one row of the table to a line. */
export async function* wideLines(pages: Pages, columns: readonly Json[]): Lines {
  const places = new Map(columns.map((column, at) => [stringifyJson(column), at + 1]));
  let finished: Cells[] = [];
  let rowKey: string | undefined;
  let cells: (Json | undefined)[] = ['row', ...columns];
  for await (const items of pages) {
    for (const [row, column, value] of items as Json[][]) {
      const key = stringifyJson(row);
      if (key !== rowKey) {
        finished.push(cells);
        rowKey = key;
        cells = [row, ...columns.map(() => undefined)];
      }
      cells[places.get(stringifyJson(column)) as number] = value;
      if (finished.length * cells.length >= pieceCells) yield finished.splice(0);
    }
    yield finished;
    finished = [];
  }
  yield [cells];
}

function lineOf(cells: Cells, format: 'csv' | 'tsv'): string {
  return `${cells.map(cellOf).join(format === 'csv' ? ',' : '\t')}\n`;
}

/** Every usual delimiter is quoted, so a spreadsheet that splits at another cannot start a cell inside this one. */
const needsQuotes = /^$|^\s|\s$|[",;\t\r\n]/;
const loneSurrogate = /\p{Surrogate}/u;

function cellOf(value: Json | undefined): string {
  if (value === undefined) return '';
  const text = typeof value === 'string' ? guardFormula(value) : stringifyJson(value);
  if (loneSurrogate.test(text)) {
    throw invalid(`${quote(text)} holds half a surrogate pair, which UTF-8 cannot; export with format=jsonl`);
  }
  return needsQuotes.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}
