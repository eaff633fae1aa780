import { endNamedBy, hasTypedEnds, spellingOf } from '../ranges/spellings.js';
import { type FileReading, foldName, wordsOf } from '../reading.js';
import { isMissing } from './missing.js';
import { columnAt, type FileRow, filledCells, guessedColumns, shareOf, usedWidth } from './row.js';

/** Words with which the names of columns often end. They only add to the evidence of the cells below. */
const usualNames = new Set(
  (
    'account address age alias amount author category city class code color colour column comment company cost ' +
    'count country customer date day department description destination domain dst email end first from genre ' +
    'group host id index ip item key kind label language last level location member month name node note number ' +
    'order owner parent child person phone place population post price product project qty quantity rank rating ' +
    'region role row score service size sku source src start state station status student subject supplier tag ' +
    'target team term time timestamp title to topic total town type unit url user username value version weight ' +
    'word year zip'
  ).split(' '),
);
const mostTitleRows = 20;
/** A few odd cells do not change what a column holds. */
const nearlyAll = 0.9;

/** Numbers, amounts, dates, times, IPv4 addresses and booleans. */
function isFigure(text: string): boolean {
  return /^(?:[-+(]?\p{Sc}?\s?[.,]?\d[-+\d.,:/'\sTZe%)\p{Sc}]*|true|false)$/iu.test(text);
}

function isName(text: string): boolean {
  return /^[#_\s]*\p{L}|^#$/u.test(text) && !/@|::|:\/\//.test(text) && !isFigure(text) && text.length <= 100;
}

/** A year, a quarter, a month or a day, as statistics name their columns. */
export function isPeriod(text: string | null | undefined): boolean {
  return /^(?:(?:FY|Q[1-4])\s?)?(?:1[89]|20)\d\d(?:[-/ ]?[QMH]\d\d?|[-/]\d\d(?:-?\d\d)?)?$/i.test(text ?? '');
}

function isUsualName(text: string): boolean {
  const last = wordsOf(text).at(-1) ?? '';
  return usualNames.has(last) || usualNames.has(last.replace(/s$/, ''));
}

/** What sets a word apart from the cells below it: they have digits, capitals or underscores, and it has not. */
const traits = [/[\d@]|:\/\//, /^\p{Lu}/u, /^[\p{Lu}\d\W]+$/u, /\p{L}_\p{L}/u];

interface Evidence {
  /** A name stands above figures. */
  readonly overFigures: boolean;
  /** A name is written unlike the cells below it, or does not come again as most of them do. */
  readonly standsOut: boolean;
  readonly isUsual: boolean;
}

/** Undefined if the cell cannot be the name of its column. */
function evidenceOf(name: string, column: readonly string[]): Evidence | undefined {
  const below = column.filter((cell) => !isMissing(cell, true));
  if (below.includes(name) || isMissing(name, true)) return undefined;
  if (!isName(name)) {
    const fits = isPeriod(name) && shareOf(below, isPeriod) < 0.5;
    return fits ? { overFigures: false, standsOut: below.length > 1, isUsual: false } : undefined;
  }
  const overFigures = shareOf(below, isFigure) >= nearlyAll;
  const differs = traits.some(
    (trait) => shareOf(below, (cell) => trait.test(cell) !== trait.test(name)) >= nearlyAll,
  );
  const repeats =
    below.length > 3 && shareOf(below, (cell) => below.indexOf(cell) < below.lastIndexOf(cell)) >= 0.75;
  return {
    overFigures,
    standsOut: overFigures || (below.length > 1 && differs) || repeats,
    isUsual: isUsualName(name),
  };
}

/**
 * Whether a row is a header, whatever its words. A `sure` one is left out of the data. A `likely` one could be
 * data too, and leaving out data is the greater harm.
 */
export function judgeHeader(
  row: FileRow,
  below: readonly FileRow[],
  reading: FileReading,
): 'sure' | 'likely' | undefined {
  if (reading.ranged && namesBothEnds(row, reading)) return 'sure';
  if (hasTypedEnds(reading)) return isWords(row, reading) && holdsRanges(below, reading) ? 'sure' : undefined;
  const names = row.cells.filter(Boolean);
  if (names.length < 2 || below.length === 0 || new Set(names).size < names.length) return undefined;
  const columns: Evidence[] = [];
  for (const [place, name] of row.cells.slice(0, guessedColumns).entries()) {
    const evidence = name ? evidenceOf(name, columnAt(below, place)) : null;
    if (evidence === undefined) return undefined;
    if (evidence !== null) columns.push(evidence);
  }
  if (columns.length === 0) return undefined;
  const some = (trait: keyof Evidence): boolean => columns.some((column) => column[trait]);
  const every = (trait: keyof Evidence): boolean => columns.every((column) => column[trait]);
  const { types = '' } = reading.options;
  const typed = types
    .split(',')
    .map((entry) => foldName(entry.slice(0, Math.max(0, entry.lastIndexOf(':')))));
  const isTyped = (name: string | null): boolean =>
    typed.includes(foldName(name ?? '')) && !reading.fields.some((field) => field === foldName(name ?? ''));
  if (names.some(isTyped) || (some('overFigures') && /number|boolean/.test(types))) return 'sure';
  if (below.length > 1 && (every('overFigures') || (every('isUsual') && some('standsOut')))) return 'sure';
  return some('standsOut') || shareOf(columns, ({ isUsual }) => isUsual) >= 0.5 ? 'likely' : undefined;
}

function namesBothEnds({ cells }: FileRow, reading: FileReading): boolean {
  // Among strings, a range from "first" to "last" could be data, so the names must be usual ones too.
  const names = cells.filter((cell) => cell && isName(cell) && (hasTypedEnds(reading) || isUsualName(cell)));
  const ends = names.map((name) => endNamedBy(name ?? ''));
  return (
    names.length === cells.filter(Boolean).length &&
    ends.includes('from') &&
    ends.includes('to', hasTypedEnds(reading) ? 0 : ends.indexOf('from'))
  );
}

/** Whether a row of a file of ranges has a name and nothing that could be a range. */
export function isWords(row: FileRow, reading: FileReading): boolean {
  return (
    row.cells.some((cell) => cell && /^\W*\p{L}/u.test(cell) && !cell.includes('::')) &&
    !holdsRanges([row], reading)
  );
}

function holdsRanges(rows: readonly FileRow[], reading: FileReading): boolean {
  return rows.some(({ cells }) =>
    cells.slice(0, guessedColumns).some((cell) => cell && spellingOf(cell, reading) !== undefined),
  );
}

/** The place among `rows` at which the table seems to start. The rows above it may be a title. */
export function startOfTable(rows: readonly FileRow[], reading: FileReading): number {
  let start = 0;
  let widest = usedWidth(rows[0]);
  for (let at = 1; at < Math.min(rows.length, mostTitleRows); at++) {
    const row = rows[at];
    const below = rows.slice(at + 1);
    const width = usedWidth(row);
    if (
      width > widest ? opensWiderTable(row, below, widest, reading) : opensBlock(row, below, widest, reading)
    ) {
      start = at;
    }
    widest = Math.max(widest, width);
  }
  return start;
}

/** One row with too many cells is a fault and no header, so the rows below must bear it out. */
function opensWiderTable(
  row: FileRow,
  below: readonly FileRow[],
  widthAbove: number,
  reading: FileReading,
): boolean {
  if (widthAbove === 1 && !hasTypedEnds(reading)) return true;
  const isNames = row.cells.every((cell) => !cell || isName(cell) || isPeriod(cell));
  if (row.afterGap && isNames && below.length > 0) return true;
  return (row.afterGap || isNames) && shareOf(below, (other) => usedWidth(other) > widthAbove) >= 0.5;
}

/** Details such as "Exported, 2026-02-11" may be as wide as the table, and then only a gap sets them apart. */
function opensBlock(
  row: FileRow,
  below: readonly FileRow[],
  widthAbove: number,
  reading: FileReading,
): boolean {
  return row.afterGap && filledCells(row) === widthAbove && judgeHeader(row, below, reading) === 'sure';
}
