import { choicesOf, type FileReading, lineFault, note } from '../reading.js';
import { isPeriod } from './guess-header.js';
import {
  chosenPlace,
  namesIn,
  namesPeriods,
  type Opening,
  opensWideTable,
  placeByName,
  placeOf,
} from './header.js';
import { type RangeLayout, rangeLayoutOf } from './range-layout.js';
import { columnAt, type FileRow, listCells, usedWidth } from './row.js';

/**
 * Where the parts of an item stand in a row. Every row must have the cells at `places`, which follow the order of
 * the fields. Cells at `width` and beyond must be empty.
 */
export type Layout =
  | { readonly type: 'long'; readonly width: number; readonly places: number[] }
  | {
      readonly type: 'wide';
      readonly width: number;
      readonly places: [row: number];
      readonly header: FileRow;
    }
  | RangeLayout;

/** `rows` are the first rows of data. There is at least one when there is no header. */
export function layoutOf(
  { header, isGuess }: Opening,
  rows: readonly FileRow[],
  reading: FileReading,
): Layout {
  const { ranged, wide, options } = reading;
  if (ranged) return rangeLayoutOf(header, rows, reading);
  if (header !== undefined && wide && isWide(header, isGuess, rows, reading)) {
    const place = chosenPlace('row', reading) ?? Math.max(0, placeByName('row', namesIn(header), reading));
    return { type: 'wide', width: header.cells.length, places: [place], header };
  }
  const first = header ?? rows[0];
  const isOpen = [options.layout, options.column, options.value].every((given) => given === undefined);
  if (wide && isOpen && options.header !== false && !namesIn(first).includes('column')) {
    checkNotWide(first, header === undefined ? rows.slice(1) : rows, reading);
  }
  return header === undefined ? layoutByPlace(first, reading) : layoutByName(header, reading);
}

function isWide(
  header: FileRow,
  isGuess: boolean | undefined,
  rows: readonly FileRow[],
  reading: FileReading,
): boolean {
  const { layout, row, column, value } = reading.options;
  if (layout !== undefined) return layout === 'wide';
  if (column !== undefined || value !== undefined) return false;
  if (row === undefined && !opensWideTable(header, reading) && namesPeriods(header, rows)) {
    const reason = `line ${header.line} names years or dates, so it was read as the header of a wide table`;
    note(reading, 'layout', `${reason}; if each line is one cell, give layout=long`);
    return true;
  }
  const names = namesIn(header);
  const longNames = ['column', 'value'].filter((name) => names.includes(name));
  if (longNames.length === 2 || (isGuess && row === undefined)) return false;
  if (longNames.length === 1) throw unclearLayout(header);
  return row !== undefined || opensWideTable(header, reading) || usedWidth(header) !== 3;
}

/** A table of three columns can have either layout. It is refused, or noted, when there are signs of a wide one. */
function checkNotWide(first: FileRow, rest: readonly FileRow[], reading: FileReading): void {
  const numbersIn = ({ cells }: FileRow): number =>
    cells.slice(1, 3).filter((cell) => /^-?\d/.test(cell || '0')).length;
  const overNumbers = rest.length > 0 && rest.every((row) => numbersIn(row) === 2);
  if ((overNumbers && numbersIn(first) === 0) || usedWidth(first) > 3 || namesIn(first).includes('row')) {
    throw unclearLayout(first);
  }
  // A long table names its rows or its columns again and again.
  const [rowsRepeat, columnsRepeat] = [0, 1].map((place) => {
    const keys = columnAt([first, ...rest], place);
    return new Set(keys).size < keys.length;
  });
  const hasHeader = reading.detected.header || reading.noted.has('header');
  const isOdd = hasHeader || first.cells.slice(1, 3).every(isPeriod) || (rest.length > 1 && !columnsRepeat);
  if (rowsRepeat || rest.length === 0 || !isOdd) return;
  note(
    reading,
    'layout',
    `each line was read as one cell: its row, column and value; if line ${first.line} names the table's ` +
      'columns, give layout=wide, or else layout=long',
  );
}

function unclearLayout(row: FileRow): Error {
  return lineFault(
    row.line,
    `cannot tell the layout from ${listCells(row)}; give layout=wide if these name the table's columns, ` +
      'or layout=long (with row=, column=, value= if need be) if each line is one cell',
  );
}

function layoutByPlace(first: FileRow, reading: FileReading): Layout {
  const { fields } = reading;
  const chosen = fields.map((field) => chosenPlace(field, reading));
  const free = fields.map((_, place) => place).filter((place) => !chosen.includes(place));
  const places = chosen.map((place) => place ?? (free.shift() as number));
  const width = chosen.some((place) => place !== undefined) ? first.cells.length : fields.length;
  return { type: 'long', width, places };
}

/** Fields that the header does not name take the columns left over, if there are just enough. */
function layoutByName(header: FileRow, reading: FileReading): Layout {
  const names = namesIn(header);
  const { fields } = reading;
  const found = fields.map((field) => placeOf(field, header, reading));
  const free = [...names.keys()].filter((place) => names[place] && !found.includes(place));
  const missing = fields.filter((_, at) => found[at] < 0);
  if (missing.length > 0 && missing.length !== free.length) {
    throw lineFault(
      header.line,
      `cannot tell which of ${listCells(header)} to read; choose columns with ${choicesOf(missing)}`,
    );
  }
  const places = found.map((place) => (place < 0 ? (free.shift() as number) : place));
  return { type: 'long', width: names.length, places };
}
