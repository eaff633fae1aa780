import type { FileShape } from '../kinds/family.js';
import { invalid, quote } from '../protocol/errors.js';
import { type Json, type JsonObject, stringifyJson } from '../protocol/json.js';
import { guardFormula } from './delimited/formulas.js';
import type { Format } from './options.js';
import { endsOf } from './ranges.js';

/** The items of a whole view, a page at a time. */
export type Pages = AsyncIterable<readonly Json[]>;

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
    let header = lineOf(shape.ranged ? [...shape.fields, 'bounds'] : shape.fields, format);
    for await (const items of pages) {
      const rows = shape.ranged ? items.map(rangedCells) : (items as Json[][]);
      yield header + rows.map((cells) => lineOf(cells, format)).join('');
      header = '';
    }
    yield header;
  }
}

function rangedCells(item: Json): (Json | undefined)[] {
  const [range, ...rest] = Array.isArray(item) ? item : [item];
  const [from, to, bounds] = endsOf(range as JsonObject);
  return [from, to, ...rest, bounds];
}

/** Wide text is handed on at this length, since a sparse page makes far more of it than it holds. */
const pieceLength = 64 * 1024;

/** The text of a table with one row to a line. `columns` must hold every column of the cells. */
export async function* writeWide(
  pages: Pages,
  columns: readonly Json[],
  format: 'csv' | 'tsv',
): AsyncGenerator<string> {
  const places = new Map(columns.map((column, at) => [stringifyJson(column), at + 1]));
  let text = lineOf(['row', ...columns], format);
  let rowKey: string | undefined;
  let cells: (Json | undefined)[] = [];
  for await (const items of pages) {
    for (const [row, column, value] of items as Json[][]) {
      const key = stringifyJson(row);
      if (key !== rowKey) {
        if (rowKey !== undefined) text += lineOf(cells, format);
        rowKey = key;
        cells = [row, ...columns.map(() => undefined)];
      }
      cells[places.get(stringifyJson(column)) as number] = value;
      if (text.length < pieceLength) continue;
      yield text;
      text = '';
    }
  }
  yield rowKey === undefined ? text : text + lineOf(cells, format);
}

function lineOf(cells: readonly (Json | undefined)[], format: 'csv' | 'tsv'): string {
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
