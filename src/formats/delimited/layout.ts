import { quote } from '../../protocol/errors.js';
import { choicesOf, type FileReading, lineFault } from '../reading.js';
import { chosenPlace, listCells, namesIn, opensWideTable, placeByName, placeOfBlocks } from './header.js';
import { type Row, usedWidth } from './row-splitter.js';

/** Where the parts of an item stand in a row. Cells at `width` and beyond must be empty. */
export type Layout =
  | { readonly type: 'long'; readonly width: number; readonly places: number[]; readonly bounds?: number }
  | { readonly type: 'wide'; readonly width: number; readonly rowPlace: number; readonly header: Row }
  | { readonly type: 'blocks'; readonly width: number; readonly place: number };

/** The places of the fields that every row must have. */
export function placesOf(layout: Layout): number[] {
  if (layout.type === 'long') return layout.places;
  return [layout.type === 'wide' ? layout.rowPlace : layout.place];
}

/** `rows` are the first rows of data. There is at least one when there is no header. */
export function layoutOf(header: Row | undefined, rows: readonly Row[], reading: FileReading): Layout {
  const { wide, domain, options } = reading;
  const names = header === undefined ? [] : namesIn(header);
  const blocks = placeOfBlocks(names, reading);
  const first = header ?? rows[0];
  if (blocks >= 0) return { type: 'blocks', width: first.cells.length, place: blocks };
  if (domain === 'ip' && first.cells.length === 1) return { type: 'blocks', width: 1, place: 0 };
  if (header !== undefined && wide && isWide(header, reading)) {
    const rowPlace = chosenPlace('row', reading) ?? Math.max(0, placeByName('row', names, reading));
    return { type: 'wide', width: header.cells.length, rowPlace, header };
  }
  if (wide && options.layout === undefined && options.header !== false) {
    refuseIfItLooksWide(first, rows.slice(header === undefined ? 1 : 0), reading);
  }
  return header === undefined ? layoutByPlace(first, reading) : layoutByName(header, reading);
}

function isWide(header: Row, reading: FileReading): boolean {
  const { layout, row, column, value } = reading.options;
  if (layout !== undefined) return layout === 'wide';
  if (column !== undefined || value !== undefined) return false;
  const names = namesIn(header);
  const longNames = ['column', 'value'].filter((name) => names.includes(name));
  if (longNames.length === 2) return false;
  if (longNames.length === 1) throw unclearLayout(header);
  return row !== undefined || opensWideTable(header, reading) || usedWidth(header) !== 3;
}

/** Two names over two columns of numbers are as likely a wide table as a long one. */
function refuseIfItLooksWide(first: Row, rest: readonly Row[], reading: FileReading): void {
  const { column, value } = reading.options;
  if (column !== undefined || value !== undefined || namesIn(first).includes('column')) return;
  const numbersIn = ({ cells }: Row): number =>
    cells.slice(1, 3).filter((cell) => /^-?\d/.test(cell || '0')).length;
  const namesOverNumbers =
    rest.length > 0 && numbersIn(first) === 0 && rest.every((row) => numbersIn(row) === 2);
  if (namesOverNumbers || usedWidth(first) > 3 || namesIn(first).includes('row')) throw unclearLayout(first);
}

function unclearLayout(row: Row): Error {
  return lineFault(
    row.line,
    `cannot tell the layout from ${listCells(row)}; give layout=wide if these name the table's columns, ` +
      'or layout=long (with row=, column=, value= if need be) if each line is one cell',
  );
}

function layoutByPlace(first: Row, reading: FileReading): Layout {
  const { fields } = reading;
  const chosen = fields.map((field) => chosenPlace(field, reading));
  const free = fields.map((_, place) => place).filter((place) => !chosen.includes(place));
  const places = chosen.map((place) => place ?? (free.shift() as number));
  const width = chosen.some((place) => place !== undefined) ? first.cells.length : fields.length;
  return { type: 'long', width, places };
}

/** Fields that the header does not name take the columns left over, if there are just enough. */
function layoutByName(header: Row, reading: FileReading): Layout {
  const names = namesIn(header);
  const { fields } = reading;
  const found = fields.map((field) => chosenPlace(field, reading) ?? placeByName(field, names, reading));
  const twice = fields.find(
    (field, at) =>
      chosenPlace(field, reading) === undefined && names.lastIndexOf(names[found[at]]) > found[at],
  );
  if (twice !== undefined) {
    const name = quote(reading.options[twice] ?? twice);
    throw lineFault(header.line, `two columns are named ${name}; give ${twice}= the place of one, from 1`);
  }
  const bounds = reading.ranged && names.includes('bounds') ? names.indexOf('bounds') : undefined;
  const free = [...names.keys()].filter(
    (place) => names[place] && !found.includes(place) && place !== bounds,
  );
  const missing = fields.filter((_, at) => found[at] < 0);
  if (missing.length > 0 && missing.length !== free.length) {
    throw lineFault(
      header.line,
      `cannot tell which of ${listCells(header)} to read; choose columns with ${choicesOf(missing)}`,
    );
  }
  const places = found.map((place) => (place < 0 ? (free.shift() as number) : place));
  return { type: 'long', width: names.length, places, bounds };
}
