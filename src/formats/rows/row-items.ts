import { invalid, ManymapError, quote } from '../../protocol/errors.js';
import type { Json } from '../../protocol/json.js';
import { RangeReader } from '../ranges/range-reader.js';
import { choicesOf, type FileReading, note } from '../reading.js';
import { cellReadersFor, keyReaderFor, textAt } from './cell-types.js';
import type { Layout } from './layout.js';
import { type ValueReader, valueReaderFor } from './missing.js';
import type { RangeLayout } from './range-layout.js';
import { columnAt, type FileRow, listCells, usedWidth } from './row.js';

/** Adds a row's items to `out`. Its faults do not name the line. */
export type RowReader = (row: FileRow, out: Json[]) => void;

/** A table's header, if it has one, and its first rows of data. */
export interface Sample {
  readonly header: FileRow | undefined;
  readonly rows: readonly FileRow[];
}

interface WideColumn {
  readonly name: string;
  readonly key: Json;
  readonly read: ValueReader;
}

export function rowReaderFor(layout: Layout, sample: Sample, reading: FileReading): RowReader {
  const read = readerOf(layout, sample, reading);
  const values = layout.type === 'ranges' && layout.values.length === 1 ? layout.values : [];
  const least = Math.max(0, ...layout.places, ...values) + 1;
  const isNarrow = (reading.width ?? least) < least;
  const splitting = reading.detected.delimiter === undefined ? '' : ' or delimiter= if it is split wrongly';
  return (row, out) => {
    const { length } = row.cells;
    // A worksheet does not store the empty cells at the end of a row.
    if (length < least && (row.isText === undefined || isNarrow || (length === 1 && row.afterGap))) {
      throw invalid(
        `expected ${least} cells but found ${length}: ${listCells(row)}; ` +
          `mend the line, or give skip= if it is a title${splitting}`,
      );
    }
    if (length > layout.width && usedWidth(row) > layout.width) {
      const choice =
        sample.header === undefined
          ? `choose columns with ${choicesOf(reading.fields)}`
          : 'give skip= to pass a title';
      const mend =
        splitting === '' ? 'clear the others' : 'put quotes around a cell that holds the delimiter';
      throw invalid(
        `expected ${layout.width} cells but found ${usedWidth(row)}: ${listCells(row)}; ${mend}, or ${choice}`,
      );
    }
    read(row, out);
  };
}

function readerOf(layout: Layout, sample: Sample, reading: FileReading): RowReader {
  if (layout.type === 'wide') return wideReader(layout.header, layout.places[0], sample, reading);
  if (layout.type === 'long') return longReader(layout.places, sample, reading);
  return rangesReader(layout, sample, reading);
}

/** An export must bring back its strings, "NA" too. Only a table has cells that can be absent. */
function keepsText({ header }: Sample, { wide }: FileReading): boolean {
  return wide === undefined || (header?.cells[0] === 'row' && !header.allQuoted);
}

function noteEmpty(field: string, reading: FileReading): void {
  if (reading.noted.has('empty')) return;
  note(
    reading,
    'empty',
    `empty cells were read as an empty string, first for ${field} on line ${reading.line}`,
  );
}

function longReader(places: readonly number[], sample: Sample, reading: FileReading): RowReader {
  const { fields } = reading;
  const names = places.map((place, at) => sample.header?.cells[place] ?? fields[at]);
  const readerOf = cellReadersFor(reading, [...fields, ...names]);
  const readers = fields.map((field, at): ValueReader => {
    const reader = readerOf(field, names[at]);
    if (field !== 'value') return keyReaderFor(reader, field, reading);
    return valueReaderFor(reader, sample.rows, places[at], keepsText(sample, reading), reading);
  });
  return (row, out) => {
    const item = places.map((place, at) => readers[at](row, place));
    if (item[item.length - 1] === undefined) return;
    out.push(item as Json[]);
    for (let at = 0; at < item.length; at++) {
      if (item[at] === '' && row.cells[places[at]] !== '') noteEmpty(fields[at], reading);
    }
  };
}

function namesOnce(header: FileRow, places: readonly number[]): string[] {
  const names = places.map((place) => textAt(header, place));
  const seen = new Set<string>();
  for (const name of names) {
    if (seen.has(name)) throw invalid(`two columns are named ${quote(name)}; rename one`);
    seen.add(name);
  }
  return names;
}

/** A type that was meant for the figures may meet a column of remarks, so a fault names its column. */
function readNaming({ name, read }: WideColumn, row: FileRow, place: number): Json | undefined {
  try {
    return read(row, place);
  } catch (error) {
    if (!(error instanceof ManymapError)) throw error;
    throw new ManymapError(error.code, `${error.message} (in the column ${quote(name)}; see types=)`);
  }
}

function wideReader(header: FileRow, rowPlace: number, sample: Sample, reading: FileReading): RowReader {
  const places = [...header.cells.keys()].filter(
    (place) => place !== rowPlace && header.cells[place] !== null,
  );
  const names = namesOnce(header, places);
  const corner = textAt(header, rowPlace);
  const readerOf = cellReadersFor(reading, [...reading.fields, corner, ...names]);
  const readRow = keyReaderFor(readerOf('row', corner), 'row', reading);
  const readColumn = keyReaderFor(readerOf('column'), 'column', reading);
  const columns: (WideColumn | undefined)[] = header.cells.map(() => undefined);
  for (const [at, place] of places.entries()) {
    const reader = readerOf(names[at], 'value');
    const read = valueReaderFor(reader, sample.rows, place, keepsText(sample, reading), reading);
    columns[place] = { name: names[at], key: readColumn(header, place), read };
  }
  return (row, out) => {
    const { cells } = row;
    if ((cells[rowPlace] ?? null) === null)
      throw invalid('the row has no key; fill it in, or give skip= to pass a title');
    const key = readRow(row, rowPlace);
    for (let place = 0; place < cells.length && place < columns.length; place++) {
      if (cells[place] === null || place === rowPlace) continue;
      const column = columns[place];
      if (column === undefined) {
        throw invalid(
          `column ${place + 1} has no name on line ${header.line}; name it, or give skip= to pass a title`,
        );
      }
      const value = readNaming(column, row, place);
      if (value === '') noteEmpty('value', reading);
      if (value !== undefined) out.push([key, column.key, value]);
    }
  };
}

function rangesReader(layout: RangeLayout, sample: Sample, reading: FileReading): RowReader {
  const ranges = new RangeReader(reading);
  if (layout.type === 'list') {
    return ({ cells }, out) => {
      for (const cell of cells) if (cell) out.push(ranges.whole(cell));
    };
  }
  const { places, bounds, values } = layout;
  const [from, to] = places;
  if (to !== undefined) ranges.survey(sample.header?.cells[to] ?? '', columnAt(sample.rows, to));
  const endAt = (row: FileRow, place: number): Json =>
    (row.cells[place] ?? null) === null ? null : textAt(row, place);
  const isEmpty = (end: Json): boolean => end === null || (end === '' && reading.domain !== 'string');
  const rangeIn = (row: FileRow): Json => {
    if (to === undefined) return ranges.whole(textAt(row, from));
    const lower = endAt(row, from);
    const upper = endAt(row, to);
    const written = (bounds !== undefined && row.cells[bounds]) || undefined;
    if (isEmpty(lower) && isEmpty(upper) && !written) throw invalid('both ends of the range are empty');
    return ranges.between(lower, upper, written);
  };
  if (values.length === 0) return (row, out) => out.push(rangeIn(row));
  const valueIn = rangeValueReader(values, sample, reading);
  return (row, out) => {
    const range = rangeIn(row);
    const value = valueIn(row);
    if (value !== undefined) out.push([range, value]);
  };
}

/** One column is the value. Several make an object, which has no member for an empty cell. */
function rangeValueReader(
  places: readonly number[],
  { header, rows }: Sample,
  reading: FileReading,
): (row: FileRow) => Json | undefined {
  const names = header === undefined ? ['value'] : namesOnce(header, places);
  const readerOf = cellReadersFor(reading, ['value', ...names]);
  const readers = places.map((place, at) =>
    valueReaderFor(readerOf(names[at], 'value'), rows, place, true, reading),
  );
  if (places.length === 1) {
    return (row) => {
      const value = readers[0](row, places[0]);
      if (value === '' && row.cells[places[0]] !== '') noteEmpty('value', reading);
      return value;
    };
  }
  return (row) => {
    const members = places.flatMap((place, at) => {
      const value = (row.cells[place] ?? null) === null ? undefined : readers[at](row, place);
      return value === undefined ? [] : [[names[at], value] as const];
    });
    return Object.fromEntries(members);
  };
}
