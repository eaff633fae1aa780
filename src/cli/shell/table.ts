import stringWidth from 'string-width';
import { endsOf } from '../../formats/ranges.js';
import { isJsonObject, type Json, type JsonObject, stringifyJson } from '../../protocol/json.js';
import { escapeControls } from '../terminal-text.js';

/** How the items of a result are laid out: as ranges, or under these headings. */
export type Headings = 'ranges' | readonly string[] | undefined;

const headingsByOp = new Map<string, Headings>([
  ['entries', ['key', 'value']],
  ['asMap', ['key', 'values']],
  ['row', ['column', 'value']],
  ['removeRow', ['column', 'value']],
  ['column', ['row', 'value']],
  ['removeColumn', ['row', 'value']],
  ['cellSet', ['row', 'column', 'value']],
  ['rowMap', ['row', 'cells']],
  ['columnMap', ['column', 'cells']],
  ['list', ['name', 'kind', 'size', 'bytes', 'immutable', 'locked']],
  ...['asRanges', 'subRangeSet', 'complement', 'span', 'rangeContaining'].map(
    (op) => [op, 'ranges'] as const,
  ),
]);

export function headingsOf(op: string): Headings {
  return headingsByOp.get(op);
}

/** A longer cell pushes the rest of its own line aside rather than widen the column. */
const widestColumn = 48;
const readsAsOther = /^$|^[\s"[{]|\s$|^(?:true|false|null|-?\d+(?:\.\d+)?(?:e[+-]?\d+)?)$/i;

/** A string is shown bare unless it could be taken for other JSON, or holds something invisible. */
export function show(value: Json): string {
  if (typeof value === 'string' && !readsAsOther.test(value) && escapeControls(value) === value) return value;
  return escapeControls(stringifyJson(value));
}

export function cellsOf(item: Json, headings: Headings): string[] {
  if (headings === undefined || item === null || typeof item !== 'object') return [show(item)];
  if (headings === 'ranges') {
    const [from, to, bounds] = endsOf(item as JsonObject);
    const [opening, closing] = bounds as string;
    return [
      `${opening}${from === undefined ? '-∞' : show(from)}, ${to === undefined ? '+∞' : show(to)}${closing}`,
    ];
  }
  return (isJsonObject(item) ? headings.map((name) => item[name]) : (item as Json[])).map(show);
}

/** Lines up rows that come a page at a time. Columns only ever widen. */
export class Columns {
  private readonly widths: number[] = [];

  format(rows: readonly (readonly string[])[]): string {
    const measured = rows.map((cells) => cells.slice(0, -1).map((cell) => stringWidth(cell)));
    for (const widths of measured) {
      for (const [at, width] of widths.entries()) {
        this.widths[at] = Math.max(this.widths[at] ?? 0, Math.min(width, widestColumn));
      }
    }
    const padded = (cell: string, width: number | undefined, at: number): string =>
      width === undefined ? cell : cell + ' '.repeat(Math.max(0, this.widths[at] - width) + 2);
    return rows
      .map((cells, row) => `${cells.map((cell, at) => padded(cell, measured[row][at], at)).join('')}\n`)
      .join('');
  }
}

/** An object as a line for each member, with those of the objects inside it. */
export function formatRecord(record: JsonObject): string {
  const rows = Object.entries(record).flatMap(([name, value]) =>
    isJsonObject(value)
      ? Object.entries(value).map(([inner, part]) => [show(`${name}.${inner}`), show(part)])
      : [[show(name), show(value)]],
  );
  return new Columns().format(rows);
}
