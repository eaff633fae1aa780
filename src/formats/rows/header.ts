import type { FileField } from '../../kinds/family.js';
import { invalid, quote } from '../../protocol/errors.js';
import { hasTypedEnds, spellingOf } from '../ranges/spellings.js';
import { choicesOf, type FileReading, foldName, lineFault, note } from '../reading.js';
import { isPeriod, isWords, judgeHeader, startOfTable } from './guess-header.js';
import { columnAt, type FileRow, filledCells, listCells, usedWidth } from './row.js';

/** Headers under which lists of IP blocks are published. */
const blockNames = ['cidr', 'network', 'range', 'prefix', 'ip', 'address'];

/** How a file's first rows begin. */
export interface Opening {
  readonly header?: FileRow;
  /** Whether the header was told by its looks, and not by its names or an option. */
  readonly isGuess?: boolean;
  /** The place of the first row of data. */
  readonly start: number;
}

/** The place of a column that the user chose by number. A number past the last column, such as 2024, is a name. */
export function chosenPlace(field: FileField, { options, width }: FileReading): number | undefined {
  const choice = options[field] ?? '';
  return /^[1-9]\d*$/.test(choice) && Number(choice) <= (width ?? Infinity) ? Number(choice) - 1 : undefined;
}

/** A header is sometimes written as a comment. */
function headerName(text: string): string {
  return foldName(text).replace(/^#\s*(?=\S)/, '');
}

export function namesIn(row: FileRow): string[] {
  return row.cells.map((cell, place) => (place === 0 ? headerName : foldName)(cell ?? ''));
}

/** The place of a field's column among the names of a header, or -1. */
export function placeByName(field: FileField, names: readonly string[], reading: FileReading): number {
  const name = reading.options[field] ?? field;
  const place = names.indexOf(foldName(name));
  return place < 0 && names[0] === headerName(name) ? 0 : place;
}

/** The place of a field's column, by the user's choice or by its name, or -1. */
export function placeOf(field: FileField, header: FileRow | undefined, reading: FileReading): number {
  const chosen = chosenPlace(field, reading);
  if (chosen !== undefined || header === undefined) return chosen ?? -1;
  const names = namesIn(header);
  const place = placeByName(field, names, reading);
  if (place < 0 || names.lastIndexOf(names[place]) === place) return place;
  const name = quote(reading.options[field] ?? field);
  throw lineFault(header.line, `two columns are named ${name}; give ${field}= the place of one, from 1`);
}

export function isBlockName(name: string): boolean {
  return blockNames.includes(name);
}

/** Whether a row holds the names of the fields, or those of the columns that the user chose. */
export function holdsNames(row: FileRow, reading: FileReading): boolean {
  const names = namesIn(row);
  const { fields, ranged, domain, options } = reading;
  const has = (field: FileField): boolean => placeByName(field, names, reading) >= 0;
  const named = fields.filter((field) => chosenPlace(field, reading) === undefined);
  if (options.layout === 'wide') return named.includes('row') && has('row') && names.length > 1;
  const chosen = named.filter((field) => options[field] !== undefined);
  if (chosen.length > 0) return chosen.every(has);
  if (domain === 'ip' && named.length === fields.length && names.some(isBlockName))
    return isWords(row, reading);
  // The value of a range may be in a column of any name.
  const needed = ranged ? named.filter((field) => field !== 'value') : named;
  return needed.length > 0 && needed.every(has);
}

/** Finds the header among a file's first rows. Whatever stands above it is a title. */
export function findOpening(rows: readonly FileRow[], reading: FileReading): Opening {
  const { fields, wide, options } = reading;
  const chosen = fields.filter(
    (field) => options[field] !== undefined && chosenPlace(field, reading) === undefined,
  );
  if (options.header === false) {
    if (options.layout === 'wide')
      throw invalid('layout=wide takes column names from a header; drop header=false');
    if (chosen.length === 0) return { start: 0 };
    throw invalid(
      `with header=false, give ${choicesOf(chosen)} the place of a column, from 1 to ${reading.width}`,
    );
  }
  const top = rows[startOfTable(rows, reading)];
  const under = (header: FileRow): Opening => ({ header, start: rows.indexOf(header) + 1 });
  const mayBeWide = wide && chosen.length === 0;
  const named =
    rows.find((row) => holdsNames(row, reading)) ??
    (mayBeWide && !opensWideTable(top, reading)
      ? rows.find((row) => row.cells[0] && opensWideTable(row, reading))
      : undefined);
  if (named !== undefined) {
    if (options.header === true || isBelowTitle(named, rows)) return under(named);
    throw lineFault(
      named.line,
      'this looks like a header, but the lines above it look like data; ' +
        'give header=true to start here, or header=false to read every line as data',
    );
  }
  if (chosen.length > 0) {
    const missing = chosen.find((field) => placeByName(field, namesIn(top), reading) < 0) ?? chosen[0];
    throw lineFault(
      top.line,
      `no column is named ${quote(options[missing] ?? '')}; the line holds ${listCells(top)}`,
    );
  }
  if (hasTypedEnds(reading)) return openingOfRanges(rows, rows.indexOf(top), reading);
  if (options.header === true || options.layout === 'wide') return under(top);
  if (mayBeWide && opensWideTable(top, reading)) return under(top);
  return guessOpening(rows, rows.indexOf(top), reading);
}

/** Words cannot be a range, so the rows of words at the top are titles, and the last of them may be a header. */
function openingOfRanges(rows: readonly FileRow[], top: number, reading: FileReading): Opening {
  const isRange = (cell: string | null): boolean => spellingOf(cell ?? '', reading) !== undefined;
  // Details such as "Year,2026" are a title only above a header, and only if they start with no range.
  const first =
    isWords(rows[top], reading) && !rows.slice(0, top).some(({ cells }) => isRange(cells[0])) ? top : 0;
  const start = rows.findIndex((row, at) => at >= first && !isWords(row, reading));
  if (start <= first) {
    const isHeader = reading.options.header === true || judgeHeader(rows[first], [], reading) === 'sure';
    return isHeader ? { header: rows[first], start: first + 1 } : { start: start < 0 ? 0 : first };
  }
  const last = rows[start - 1];
  const isHeader = filledCells(last) > 1 || usedWidth(rows[start]) === 1;
  return isHeader ? { header: last, start, isGuess: reading.options.header === undefined } : { start };
}

function guessOpening(rows: readonly FileRow[], top: number, reading: FileReading): Opening {
  const { fields, ranged, wide, options } = reading;
  const row = rows[top];
  const below = rows.slice(top + 1);
  const isPeriods = wide && options.layout === undefined && namesPeriods(row, below);
  const verdict = isPeriods ? 'sure' : judgeHeader(row, below, reading);
  const titles = rows.slice(0, top);
  const least = Math.max(fields.length, ...fields.map((field) => (chosenPlace(field, reading) ?? 0) + 1));
  const isSetApart = !ranged && usedWidth(rows[0]) === 1 && rows[1]?.afterGap;
  // Unless the titles could be data, the file is of no use without passing over them.
  const hasTitle = top > 0 && (isSetApart || titles.some(({ cells }) => cells.length < least));
  const mustBeWide =
    wide && usedWidth(row) > 3 && (options.column ?? options.value ?? options.layout) === undefined;
  if (verdict === 'sure' || (verdict === 'likely' && (hasTitle || mustBeWide)))
    return { header: row, start: top + 1, isGuess: true };
  if (
    hasTitle &&
    below.length > 0 &&
    (row.afterGap || titles.every(({ cells }) => /\s/.test(cells[0] ?? '')))
  ) {
    return { start: top };
  }
  if (isSetApart) {
    throw lineFault(
      rows[0].line,
      `${listCells(rows[0])} may be a title; give skip=${rows[0].line} to pass over it, or header=false to read it as data`,
    );
  }
  const suspect = verdict === 'likely' ? row : rows[0];
  if (verdict === 'likely' || namesIn(suspect).some((name) => fields.some((field) => field === name))) {
    note(
      reading,
      'header',
      `line ${suspect.line} holds ${listCells(suspect)} and was read as data; if it is a header, give header=true`,
    );
  }
  return { start: 0 };
}

/** Whether a row such as `station,2024,2025` names the columns of a wide table. */
export function namesPeriods({ cells }: FileRow, below: readonly FileRow[]): boolean {
  const periods = cells.slice(1, cells.findLastIndex(Boolean) + 1);
  const keys = columnAt(below, 0);
  return (
    periods.length > 1 &&
    periods.every(isPeriod) &&
    new Set(periods).size === periods.length &&
    keys.length > 1 &&
    new Set([cells[0], ...keys]).size > keys.length &&
    !columnAt(below, 1).every(isPeriod)
  );
}

/** A title is narrower than its table, or an empty row sets it apart. */
function isBelowTitle(header: FileRow, rows: readonly FileRow[]): boolean {
  const above = rows.slice(0, rows.indexOf(header));
  return header.afterGap || above.every((row) => filledCells(row) < Math.max(2, filledCells(header)));
}

/** The corner of a wide table is empty or says "row". */
export function opensWideTable(row: FileRow, { options }: FileReading): boolean {
  const corner = foldName(row.cells[0] ?? '');
  return options.layout === undefined && (corner === '' || corner === 'row');
}
