import type { FileField } from '../../kinds/family.js';
import { invalid, quote } from '../../protocol/errors.js';
import { choicesOf, type FileReading, foldName, lineFault } from '../reading.js';
import { filledCells, type Row, usedWidth } from './row-splitter.js';

/** How many of a file's first rows are looked at to find its delimiter and header. */
export const sampleRows = 50;

/** Headers under which lists of IP blocks are published. */
const blockNames = ['cidr', 'network', 'range', 'prefix', 'ip', 'address'];

/** The place of a column that the user chose by number. */
export function chosenPlace(field: FileField, { options }: FileReading): number | undefined {
  const choice = options[field];
  return choice !== undefined && /^[1-9]\d*$/.test(choice) ? Number(choice) - 1 : undefined;
}

export function namesIn(row: Row): string[] {
  return row.cells.map((cell) => foldName(cell ?? ''));
}

/** The place of a field's column among the names of a header, or -1. */
export function placeByName(field: FileField, names: readonly string[], reading: FileReading): number {
  return names.indexOf(foldName(reading.options[field] ?? field));
}

/** The place of the one column that holds whole IP blocks, or -1. */
export function placeOfBlocks(names: readonly string[], reading: FileReading): number {
  const { domain, options } = reading;
  if (domain !== 'ip' || options.to !== undefined || names.includes('to')) return -1;
  if (options.from !== undefined) return chosenPlace('from', reading) ?? placeByName('from', names, reading);
  return names.findIndex((name) => blockNames.includes(name));
}

/** Whether a row holds the names of the fields, or those of the columns that the user chose. */
export function holdsNames(row: Row, reading: FileReading): boolean {
  const names = namesIn(row);
  const { fields, options } = reading;
  const has = (field: FileField): boolean => placeByName(field, names, reading) >= 0;
  const named = fields.filter((field) => chosenPlace(field, reading) === undefined);
  if (options.layout === 'wide') return named.includes('row') && has('row') && names.length > 1;
  const chosen = named.filter((field) => options[field] !== undefined);
  if (chosen.length > 0) return chosen.every(has);
  if (named.length === fields.length && placeOfBlocks(names, reading) >= 0) return true;
  return named.length > 0 && named.every(has);
}

/** Finds the header among a file's first rows. Whatever stands above it is a title. */
export function findHeader(rows: readonly Row[], reading: FileReading): Row | undefined {
  const { fields, ranged, wide, options } = reading;
  const chosen = fields.filter(
    (field) => options[field] !== undefined && chosenPlace(field, reading) === undefined,
  );
  if (options.header === false) {
    if (options.layout === 'wide')
      throw invalid('layout=wide takes column names from a header; drop header=false');
    if (chosen.length === 0) return undefined;
    throw invalid(`with header=false, give ${choicesOf(chosen)} the place of a column, from 1`);
  }
  const firstOfTable = rows.find((row) => usedWidth(row) > 1) ?? rows[0];
  const mayBeWide = wide && chosen.length === 0;
  const named =
    rows.find((row) => holdsNames(row, reading)) ??
    (mayBeWide && !opensWideTable(firstOfTable, reading)
      ? rows.find((row) => row.cells[0] && opensWideTable(row, reading))
      : undefined);
  if (named !== undefined) {
    if (options.header === true || isBelowTitle(named, rows)) return named;
    throw lineFault(
      named.line,
      'this looks like a header, but the lines above it look like data; ' +
        'give header=true to start here, or header=false to read every line as data',
    );
  }
  if (chosen.length > 0) {
    const names = namesIn(firstOfTable);
    const missing = chosen.find((field) => placeByName(field, names, reading) < 0) ?? chosen[0];
    throw lineFault(
      firstOfTable.line,
      `no column is named ${quote(options[missing] ?? '')}; the line holds ${listCells(firstOfTable)}`,
    );
  }
  if (options.header === true || options.layout === 'wide') return firstOfTable;
  if (mayBeWide && opensWideTable(firstOfTable, reading)) return firstOfTable;
  if (ranged || usedWidth(rows[0]) > 1 || !rows[1]?.afterGap) return undefined;
  throw lineFault(
    rows[0].line,
    `${listCells(rows[0])} may be a title; give skip=${rows[0].line} to pass over it, or header=false to read it as data`,
  );
}

/** A title is narrower than its table, or an empty row sets it apart. */
function isBelowTitle(header: Row, rows: readonly Row[]): boolean {
  const above = rows.slice(0, rows.indexOf(header));
  return header.afterGap || above.every((row) => filledCells(row) < Math.max(2, filledCells(header)));
}

/** The corner of a wide table is empty or says "row". */
export function opensWideTable(row: Row, { options }: FileReading): boolean {
  const corner = foldName(row.cells[0] ?? '');
  return options.layout === undefined && (corner === '' || corner === 'row');
}

export function listCells({ cells }: Row): string {
  const shown = cells.slice(0, 8).map((cell) => quote(cell ?? ''));
  return `${shown.join(', ')}${cells.length > shown.length ? ', …' : ''}`;
}
