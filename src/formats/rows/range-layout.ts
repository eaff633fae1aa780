import { bitsOf, prefixOfMask } from '../ranges/addresses.js';
import { isBounds } from '../ranges/bounds.js';
import { endNamedBy, hasTypedEnds, namesMask, type Spelling, spellingOf } from '../ranges/spellings.js';
import { choicesOf, type FileReading, foldName, lineFault, note } from '../reading.js';
import { isBlockName, placeOf } from './header.js';
import { isMissing } from './missing.js';
import { columnAt, listCells, type Row, shareOf, usedWidth } from './row.js';

export type RangeLayout =
  | {
      readonly type: 'ranges';
      readonly width: number;
      /** The two ends of each range, or the one cell that holds all of it. */
      readonly places: number[];
      readonly bounds?: number;
      /** The column of a range's value, or the several that make an object. */
      readonly values: number[];
    }
  /** Every cell is a range, as in `22,80,8000-8080`. */
  | { readonly type: 'list'; readonly width: number; readonly places: [] };

interface Column {
  readonly place: number;
  readonly name: string;
  readonly cells: readonly string[];
  readonly holds: Spelling | 'text' | 'nothing';
}

/** Finds the columns of ranges: by the user's choice, by their names, or else by what they hold. */
export function rangeLayoutOf(
  header: Row | undefined,
  rows: readonly Row[],
  reading: FileReading,
): RangeLayout {
  const { fields } = reading;
  if (header === undefined && isList(rows, reading)) {
    note(
      reading,
      'list',
      'each cell was read as a range of its own; to read two as its ends, give from= and to=',
    );
    return { type: 'list', width: Infinity, places: [] };
  }
  const first = header ?? rows[0];
  const width = header === undefined ? usualWidth(rows) : header.cells.length;
  const columns = Array.from({ length: width }, (_, place): Column => {
    const cells = columnAt(rows, place);
    return { place, name: header?.cells[place] ?? '', cells, holds: contentOf(cells, reading) };
  });
  const bounds = columns.find(({ name, cells }) =>
    header === undefined ? shareOf(cells, isBounds) === 1 : foldName(name) === 'bounds',
  )?.place;
  const [from, to, value = -1] = fields.map((field) => placeOf(field, header, reading));
  const open = columns.filter(({ place }) => ![from, to, value, bounds].includes(place));
  const hasValue = fields.length > 2;
  const unclear = (missing: readonly string[]): Error =>
    lineFault(
      first.line,
      `cannot tell which of ${listCells(first)} to read; choose columns with ${choicesOf(missing)}`,
    );
  // The last column is kept for the value, when the ends could take them all.
  const spare =
    hasValue && value < 0 && open.filter(isUsed).length + Number(from >= 0) + Number(to >= 0) === 2;
  const places = placesOfEnds(columns[from], columns[to], open, spare, reading);
  if (places === undefined) throw unclear(fields.slice(0, 2).filter((_, at) => [from, to][at] < 0));
  const further = open.filter((column) => !places.includes(column.place) && isUsed(column));
  const values = !hasValue ? [] : value >= 0 ? [value] : further.map(({ place }) => place);
  if (hasValue && values.length === 0) {
    throw lineFault(
      first.line,
      `${listCells(first)} has no column for the value of a range; add one, or give value=`,
    );
  }
  if (values.length > 1 && further.some(({ name }) => name === '')) throw unclear(['value']);
  return { type: 'ranges', width, places, bounds, values };
}

function isUsed({ name, holds }: Column): boolean {
  return name !== '' || holds !== 'nothing';
}

/** The width of the first row, unless most rows are wider. */
function usualWidth(rows: readonly Row[]): number {
  const widths = rows.map(({ cells }) => cells.length).sort((left, right) => left - right);
  return Math.max(rows[0].cells.length, widths[(widths.length - 1) >> 1]);
}

/** A column with a few bad cells is still one of ranges, so that those cells are blamed. */
function contentOf(cells: readonly string[], reading: FileReading): Column['holds'] {
  if (cells.length === 0) return 'nothing';
  if (!hasTypedEnds(reading)) return 'end';
  const spellings = cells.map((cell) => spellingOf(cell, reading));
  const standsForEnd = (cell: string): boolean =>
    isMissing(cell, true) || /^[+-]?(?:inf|infinity|∞|\*)$/i.test(cell);
  if (shareOf(cells, standsForEnd) + shareOf(spellings, Boolean) < 0.5) return 'text';
  return (['range', 'end', 'number'] as const).find((spelling) => spellings.includes(spelling)) ?? 'end';
}

function isList(rows: readonly Row[], reading: FileReading): boolean {
  const { fields, options } = reading;
  if (!hasTypedEnds(reading) || fields.length > 2 || (options.from ?? options.to) !== undefined) return false;
  const spellings = rows.flatMap(({ cells }) =>
    cells.flatMap((cell) => (cell ? [spellingOf(cell, reading)] : [])),
  );
  if (!spellings.every((spelling) => spelling === 'end' || spelling === 'range')) return false;
  if (rows.length === 1 && spellings.length > 2) return true;
  // A block with its two ends beside it is one range, not three.
  const hasSpanBeside = (row: Row): boolean =>
    usedWidth(row) > 1 && row.cells.some((cell) => spellingOf(cell ?? '', reading) === 'range');
  return (
    rows.some(hasSpanBeside) &&
    !(
      rows.length > 1 &&
      rows.every((row) => usedWidth(row) === 3 && hasSpanBeside(row)) &&
      reading.domain === 'ip'
    )
  );
}

/** Undefined if it cannot be told. With `spare`, there is room for only one column of ranges. */
function placesOfEnds(
  from: Column | undefined,
  to: Column | undefined,
  open: readonly Column[],
  spare: boolean,
  reading: FileReading,
): number[] | undefined {
  if (from !== undefined && to !== undefined) return [from.place, to.place];
  const { domain, options } = reading;
  const fitting = open.filter(({ holds }) => holds !== 'text');
  const only = (test: (column: Column) => boolean): Column | undefined => {
    const found = fitting.filter(test);
    return found.length === 1 ? found[0] : undefined;
  };
  const named = (end: string): Column | undefined => only(({ name }) => endNamedBy(name) === end);
  if (domain === 'ip' && to === undefined) {
    const blocks =
      options.from === undefined ? fitting.find(({ name }) => isBlockName(foldName(name))) : from;
    if (blocks !== undefined) return withMask(blocks, fitting, spare, reading);
  }
  const [lower, upper] = [from ?? named('from'), to ?? named('to')];
  if (lower !== undefined && upper !== undefined) return [lower.place, upper.place];
  const ends = endsAmong(
    fitting.filter((column) => isUsed(column) || column.place === 1 || column.place === 0),
    reading,
  );
  if (from !== undefined || to !== undefined) {
    const other =
      ends.find(({ place }) => place < 2 && ends.every(({ name }) => name === '')) ??
      (ends.length === 1 ? ends[0] : undefined);
    if (other !== undefined && from?.holds !== 'range' && !spare)
      return [(from ?? other).place, (to ?? other).place];
    return from !== undefined &&
      hasTypedEnds(reading) &&
      (ends.length === 0 || from.holds === 'range' || spare)
      ? [from.place]
      : undefined;
  }
  return guessEnds(ends, open, spare, reading);
}

/** Among addresses, whole numbers count only when nothing else does. */
function endsAmong(columns: readonly Column[], { domain }: FileReading): readonly Column[] {
  const spelled = columns.filter(({ holds }) => holds !== 'number');
  return domain === 'ip' && spelled.some(({ holds }) => holds !== 'nothing') ? spelled : columns;
}

function guessEnds(
  ends: readonly Column[],
  open: readonly Column[],
  spare: boolean,
  reading: FileReading,
): number[] | undefined {
  const [first, second] = ends;
  const whole =
    ends.find(({ holds }) => holds === 'range') ?? (ends.length === 1 || spare ? first : undefined);
  const used = open.filter(isUsed);
  // With nothing that looks like a range, the usual columns are read, and their first cell is blamed.
  if (first === undefined || (!hasTypedEnds(reading) && whole !== undefined)) {
    return hasTypedEnds(reading) && open.length < reading.fields.length ? [0] : [0, 1];
  }
  if (whole !== undefined) {
    const isBadEnd =
      reading.fields.length === 2 &&
      reading.domain !== 'ip' &&
      whole.holds === 'end' &&
      used.length === 2 &&
      whole.cells.length < 2 &&
      whole.name === '';
    return isBadEnd ? [0, 1] : withMask(whole, open, spare, reading);
  }
  const isPlain = open.length <= reading.fields.length || used.length <= reading.fields.length;
  const isPair = second.place === first.place + 1 && (ends.length === 2 || isPlain);
  if (!isPair && !(ends.length === 2 && used.length === 2)) return undefined;
  if (reading.options.header === undefined && first.name !== '' && !namesMask(second.name)) {
    const names = listCells({ cells: [first.name, second.name] });
    note(
      reading,
      'ends',
      `${names} were read as the ends of each range; to choose others, give from= and to=`,
    );
  }
  return [first.place, second.place];
}

/** A column of addresses may have another beside it that holds their netmasks or prefix lengths. */
function withMask(
  addresses: Column,
  others: readonly Column[],
  spare: boolean,
  reading: FileReading,
): number[] {
  const { domain, fields, options } = reading;
  const fits = ({ name, cells, place }: Column): boolean => {
    const isMask = (cell: string): boolean => /^\/?\d{1,3}$/.test(cell) || prefixOfMask(cell) !== undefined;
    if (place === addresses.place || shareOf(cells, isMask) < 0.5) return false;
    if (namesMask(name) || cells.every((cell) => /^\/|^255\./.test(cell))) return true;
    // A count beside an address is no prefix length, which leaves the last bits of its address empty.
    const isAligned = (cell: string, at: number): boolean =>
      Number(cell) <= 32 && (bitsOf(addresses.cells[at] ?? '') ?? 1) % 2 ** (32 - Number(cell)) === 0;
    return name === '' && place === addresses.place + 1 && cells.every(isAligned);
  };
  const mayHaveMask = domain === 'ip' && addresses.holds === 'end' && options.masks !== false;
  const mask = mayHaveMask && !(spare && fields.length > 2) ? others.find(fits) : undefined;
  return mask === undefined ? [addresses.place] : [addresses.place, mask.place];
}
