import stringWidth from 'string-width';
import { endsOf } from '../../formats/ranges/bounds.js';
import { isJsonObject, type Json, type JsonObject, stringifyJson } from '../../protocol/json.js';
import { escapeControls } from '../terminal-text.js';

/** A longer cell pushes the rest of its own line aside rather than widen the column. */
const widestColumn = 48;
const readsAsOther = /^$|^[\s"[{]|\s$|^(?:true|false|null|-?\d+(?:\.\d+)?(?:e[+-]?\d+)?)$/i;

/** A string is shown bare unless it could be taken for other JSON, or holds something invisible. */
export function show(value: Json): string {
  if (typeof value === 'string' && !readsAsOther.test(value) && escapeControls(value) === value) return value;
  return escapeControls(stringifyJson(value));
}

/** The parts of an item, as its declaration's `headings` name them. One heading stands for all of it. */
export function cellsOf(item: Json, headings: readonly string[] = []): string[] {
  if (headings.length === 0 || item === null || typeof item !== 'object') return [show(item)];
  const parts = isJsonObject(item) ? headings.map((name) => item[name]) : (item as Json[]);
  return (headings.length === 1 ? [item] : parts).map((part, at) =>
    part === undefined ? '' : headings[at] === 'range' ? intervalOf(part as JsonObject) : show(part),
  );
}

function intervalOf(range: JsonObject): string {
  const [from, to, bounds] = endsOf(range);
  const [opening, closing] = bounds as string;
  return `${opening}${from === undefined ? '-∞' : show(from)}, ${to === undefined ? '+∞' : show(to)}${closing}`;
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
