import { quote } from '../../protocol/errors.js';
import type { Json } from '../../protocol/json.js';
import { type FileReading, note } from '../reading.js';
import type { CellReader } from './cell-types.js';
import { columnAt, type FileRow, shareOf } from './row.js';

const longestMark = 7;

/** Whether a cell says that it has no value. Tables of statistics have more ways to say so. */
export function isMissing(text: string, inTable: boolean): boolean {
  const first = text.charCodeAt(0);
  if (text.length > longestMark || (first >= 0x30 && first <= 0x39)) return false;
  return (
    /^(?:NA|#?N\/A)?$/.test(text) ||
    (inTable && /^(?:n\/?a|n\.a\.|NaN|#(?:DIV\/0|NUM|REF|VALUE)!|\.{2,3}|[-–—:])$/i.test(text))
  );
}

function isNumeric(text: string): boolean {
  return /^[+-]?[.,]?\d[\d.,'\s]*(?:e[+-]?\d+)?$/i.test(text);
}

/** Gives undefined for a cell that has no value. */
export type ValueReader = (row: FileRow, place: number) => Json | undefined;

/**
 * Reads a column of values. In a column of numbers, `NA` and the like are no value; anywhere else they are text,
 * such as the code of Namibia. `keepsText` asks for that text even among numbers, unless types are given.
 */
export function valueReaderFor(
  { type, read }: CellReader,
  sample: readonly FileRow[],
  column: number,
  keepsText: boolean,
  reading: FileReading,
): ValueReader {
  if (type === 'string' || type === 'json') return read;
  const inTable = reading.wide !== undefined;
  const isTyped = type === 'number' || type === 'boolean';
  const filled = columnAt(sample, column).filter((cell) => !isMissing(cell, inTable));
  const numbers = shareOf(filled, isNumeric);
  if (!isTyped && filled.length > 0 && numbers < 0.5) return read;
  // A column whose first rows hold nothing shows what it is by its first value.
  let isNumbers = isTyped || numbers >= 0.9 ? true : filled.length > 0 ? false : undefined;
  let isAmongNumbers = filled.length > 0;
  let kept: string | undefined;
  const drops = type !== undefined || !keepsText;
  return (row, place) => {
    const text = row.cells[place] ?? '';
    if (!isMissing(text, inTable)) {
      if (isNumbers === undefined) isNumbers = isAmongNumbers = isNumeric(text);
    } else if (isNumbers && drops) {
      if (!reading.noted.has('missing')) noteDropped(text, isTyped, reading);
      return undefined;
    } else if (row.cells[place] !== null) {
      kept ??= `${quote(text)} was stored as text among numbers, first on line ${row.line}`;
    }
    if (kept !== undefined && isAmongNumbers && !reading.noted.has('kept')) {
      note(reading, 'kept', `${kept}; to leave out such cells, give types=value:number or the like`);
    }
    return read(row, place);
  };
}

function noteDropped(text: string, isTyped: boolean, reading: FileReading): void {
  const advice = isTyped ? '' : '; to keep them as text, give types=string';
  note(
    reading,
    'missing',
    `cells without a value were left out, first ${quote(text)} on line ${reading.line}${advice}`,
  );
}
