import { bitsOf, prefixOfMask } from '../ranges/addresses.js';
import { isBounds } from '../ranges/bounds.js';
import { endNamedBy, hasTypedEnds, namesMask, type Spelling, spellingOf } from '../ranges/spellings.js';
import { choicesOf, type FileReading, foldName, lineFault, note } from '../reading.js';
import { isBlockName, placeOf } from './header.js';
import { columnAt, type FileRow, guessedColumns, listCells, shareOf } from './row.js';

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

/** The columns that could still be chosen, and whether one of only two must be kept for the value. */
interface Choice {
  readonly open: readonly Column[];
  readonly hasRoomForOne: boolean;
}

/** Finds the columns of ranges: by the user's choice, by their names, or else by what they hold. */
export function rangeLayoutOf(
  header: FileRow | undefined,
  rows: readonly FileRow[],
  reading: FileReading,
): RangeLayout {
  const { fields } = reading;
  if (header === undefined && isList(rows, reading)) {
    note(
      reading,
      'list',
      'each cell was read as a range of its own; to read two as ends, give from= and to=',
    );
    return { type: 'list', width: Infinity, places: [] };
  }
  const columns = columnsOf(header, rows, reading);
  const bounds = columns.find(({ name, cells }) =>
    header === undefined ? shareOf(cells, isBounds) === 1 : foldName(name) === 'bounds',
  )?.place;
  const [from, to, value = -1] = fields.map((field) => placeOf(field, header, reading));
  const open = columns.filter(({ place }) => ![from, to, value, bounds].includes(place));
  const needsValue = fields.length > 2 && value < 0;
  const hasRoomForOne = needsValue && columns.filter(isUsed).length === 2;
  const places = placesOfEnds(columns[from], columns[to], { open, hasRoomForOne }, reading);
  const further = open.filter((column) => !places?.includes(column.place) && isUsed(column));
  const first = header ?? rows[0];
  if (places === undefined || (needsValue && further.length > 1 && further.some(({ name }) => name === ''))) {
    const missing =
      places === undefined ? fields.slice(0, 2).filter((_, at) => [from, to][at] < 0) : ['value'];
    throw lineFault(
      first.line,
      `cannot tell which of ${listCells(first)} to read; choose columns with ${choicesOf(missing)}`,
    );
  }
  if (needsValue && further.length === 0) {
    throw lineFault(
      first.line,
      `${listCells(first)} has no column for the value of a range; add one, or give value=`,
    );
  }
  const values = needsValue ? further.map(({ place }) => place) : value < 0 ? [] : [value];
  return { type: 'ranges', width: columns.length, places, bounds, values };
}

function columnsOf(header: FileRow | undefined, rows: readonly FileRow[], reading: FileReading): Column[] {
  const widths = rows.map(({ cells }) => cells.length).sort((left, right) => left - right);
  const width = header?.cells.length ?? Math.max(rows[0].cells.length, widths[(widths.length - 1) >> 1]);
  return Array.from({ length: width }, (_, place) => {
    const cells = columnAt(rows, place);
    const holds =
      cells.length === 0 ? 'nothing' : place < guessedColumns ? contentOf(cells, reading) : 'text';
    return { place, name: header?.cells[place] ?? '', cells, holds };
  });
}

/** A column with a few bad cells is still one of ranges, so that those cells are blamed. */
function contentOf(cells: readonly string[], reading: FileReading): Column['holds'] {
  if (!hasTypedEnds(reading)) return 'end';
  const spellings = cells.map((cell) => spellingOf(cell, reading));
  const infinite = shareOf(cells, (cell) => /^[+-]?(?:inf|infinity|∞)$/i.test(cell));
  if (infinite + shareOf(spellings, Boolean) < 0.5) return 'text';
  return (['range', 'end', 'number'] as const).find((spelling) => spellings.includes(spelling)) ?? 'end';
}

function isUsed({ name, holds }: Column): boolean {
  return name !== '' || holds !== 'nothing';
}

/** Whether the cells are all ranges, and cannot be pairs of ends. */
function isList(rows: readonly FileRow[], reading: FileReading): boolean {
  const { fields, options } = reading;
  if (!hasTypedEnds(reading) || fields.length > 2 || (options.from ?? options.to) !== undefined) return false;
  const spelled = rows.map(({ cells }) =>
    cells.slice(0, guessedColumns).flatMap((cell) => (cell ? [spellingOf(cell, reading)] : [])),
  );
  if (!spelled.flat().every((spelling) => spelling === 'end' || spelling === 'range')) return false;
  return spelled.some(
    (row) => (row.length > 1 && row.includes('range')) || (row.length > 2 && rows.length === 1),
  );
}

/** One place if a cell holds a whole range. Undefined if the places cannot be told. */
function placesOfEnds(
  from: Column | undefined,
  to: Column | undefined,
  choice: Choice,
  reading: FileReading,
): number[] | undefined {
  const { domain, options } = reading;
  const fitting = choice.open.filter(({ holds }) => holds !== 'text');
  if (domain === 'ip' && to === undefined) {
    const blocks =
      options.from === undefined ? fitting.find(({ name }) => isBlockName(foldName(name))) : from;
    if (blocks !== undefined) return withMask(blocks, choice, reading);
  }
  const [lower, upper] = [from, to].map((given, at) => {
    const named = fitting.filter(({ name }) => endNamedBy(name) === reading.fields[at]);
    return given ?? (named.length === 1 ? named[0] : undefined);
  });
  if (lower !== undefined && upper !== undefined) return [lower.place, upper.place];
  // Among addresses, whole numbers count only when nothing else does. An empty column may be of unbounded ends.
  const isSpelled = fitting.some(({ holds }) => holds === 'end' || holds === 'range');
  const ends = fitting.filter(
    (column) => (isUsed(column) || column.place < 2) && !(isSpelled && column.holds === 'number'),
  );
  return from === undefined && to === undefined
    ? guessEnds(ends, choice, reading)
    : partnerOf(from, to, ends, choice, reading);
}

/** The places of both ends, when the user or the header gave only one. */
function partnerOf(
  from: Column | undefined,
  to: Column | undefined,
  ends: readonly Column[],
  choice: Choice,
  reading: FileReading,
): number[] | undefined {
  const isWhole = from?.holds === 'range' || ends.length === 0 || choice.hasRoomForOne;
  if (from !== undefined && hasTypedEnds(reading) && isWhole) return [from.place];
  const beside = from === undefined ? (to as Column).place - 1 : from.place + 1;
  const other = ends.length === 1 ? ends[0] : ends.find(({ place, name }) => place === beside && name === '');
  return other && [(from ?? other).place, (to ?? other).place];
}

function guessEnds(ends: readonly Column[], choice: Choice, reading: FileReading): number[] | undefined {
  const { fields, domain, options } = reading;
  const { open, hasRoomForOne } = choice;
  const [first, second] = ends;
  const isTyped = hasTypedEnds(reading);
  // With nothing that looks like a range, the usual columns are read, so that their first cell is blamed.
  if (first === undefined) return isTyped && open.length < fields.length ? [0] : [0, 1];
  const whole = ends.find(({ holds }) => holds === 'range');
  if (whole !== undefined) return [whole.place];
  if (second === undefined || hasRoomForOne) {
    // In a lone line such as "1,x", the text is more likely a bad end than a remark.
    const isLone =
      domain !== 'ip' && open.length === fields.length && first.name === '' && first.cells.length < 2;
    return isTyped && !isLone ? withMask(first, choice, reading) : [0, 1];
  }
  const used = open.filter(isUsed).length;
  const isBeside = second.place === first.place + 1;
  if (used > 2 && !(isBeside && (ends.length === 2 || used <= fields.length))) return undefined;
  if (options.header === undefined && first.name !== '' && !namesMask(second.name)) {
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
  { open, hasRoomForOne }: Choice,
  { domain, options }: FileReading,
): number[] {
  const isMask = (cell: string): boolean => /^\/?\d{1,3}$/.test(cell) || prefixOfMask(cell) !== undefined;
  // A count beside an address is no prefix length, which leaves the last bits of its address empty.
  const isAligned = (cell: string, at: number): boolean =>
    Number(cell) <= 32 && (bitsOf(addresses.cells[at] ?? '') ?? 1) % 2 ** (32 - Number(cell)) === 0;
  const fits = ({ name, cells, place }: Column): boolean => {
    if (place === addresses.place || shareOf(cells, isMask) < 0.5) return false;
    if (namesMask(name) || cells.every((cell) => /^\/|^255\./.test(cell))) return true;
    return name === '' && place === addresses.place + 1 && cells.every(isAligned);
  };
  const isBare = domain === 'ip' && addresses.holds === 'end';
  const mask = isBare && !hasRoomForOne && options.masks !== false ? open.find(fits) : undefined;
  return mask === undefined ? [addresses.place] : [addresses.place, mask.place];
}
