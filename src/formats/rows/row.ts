import { quote } from '../../protocol/errors.js';

/** `null` stands for nothing at all between two delimiters, and `''` for a pair of quotes. */
export type CellText = string | null;

/** A row of delimited text or of a worksheet. */
export interface FileRow {
  /** The line on which the row starts. */
  readonly line: number;
  readonly cells: CellText[];
  /** Whether every cell that is written at all is in quotes. */
  readonly allQuoted: boolean;
  /** Whether an empty row came just before. */
  readonly afterGap: boolean;
  /** In a worksheet, which cells are text and not numbers, dates or booleans. */
  readonly isText?: readonly boolean[];
}

/** How many of a file's first rows are looked at to find its delimiter, header and columns. */
export const sampleRows = 50;
/** How many of their columns are looked at to guess what a row is. */
export const guessedColumns = 64;

/** How many cells a row has, without the empty ones at its end. */
export function usedWidth({ cells }: FileRow): number {
  return cells.findLastIndex(Boolean) + 1;
}

export function filledCells({ cells }: FileRow): number {
  return cells.filter(Boolean).length;
}

/** The cells of one column that are not empty. */
export function columnAt(rows: readonly FileRow[], place: number): string[] {
  return rows.flatMap(({ cells }) => cells[place] || []);
}

export function listCells({ cells }: { readonly cells: readonly CellText[] }): string {
  const shown = cells.slice(0, 8).map((cell) => quote(cell ?? ''));
  return `${shown.join(', ')}${cells.length > shown.length ? ', …' : ''}`;
}

/** The part of `values` that passes the test, from 0 to 1; 0 if there are none. */
export function shareOf<Value>(values: readonly Value[], test: (value: Value) => unknown): number {
  return values.length === 0 ? 0 : values.filter(test).length / values.length;
}
