import { invalid, ManymapError } from '../../protocol/errors.js';
import { hasTypedEnds, spellingOf } from '../ranges/spellings.js';
import { type FileReading, note } from '../reading.js';
import { holdsNames } from '../rows/header.js';
import { type FileRow, sampleRows, shareOf, usedWidth } from '../rows/row.js';
import { cutTails } from './comments.js';
import { RowSplitter } from './row-splitter.js';

const candidates = [',', ';', '\t', '|'];
const sampleStep = 2048;

/** Excel's way to name the delimiter, on a line before the table. */
export const separatorLine = /^"?sep=([^"\r\n])"?[,;\t ]*(?=[\r\n]|$)/i;

/** How the first rows fare under one delimiter. */
interface Trial {
  readonly delimiter: string;
  readonly rows: readonly FileRow[];
  readonly hasNames: boolean;
  /** How many rows have several cells, how many a width that can be read, and how many the commonest width. */
  readonly split: number;
  readonly fitting: number;
  readonly even: number;
}

/**
 * Chooses the delimiter under which the start of the file has a header, or else the one that gives the
 * most rows a usable width. A tie is for the user to settle.
 */
export function detectDelimiter(head: string, reading: FileReading): string {
  const { format } = reading.options;
  if (format === 'tsv' && head.includes('\t')) return '\t';
  const trials = candidates
    .filter((delimiter) => head.includes(delimiter))
    .map((delimiter) => trialOf(head, delimiter, reading))
    .sort(byMerit);
  const [best, second] = trials;
  if (!best?.hasNames && splitsAtSpaces(head, trials, reading)) return 'space';
  if (best === undefined) return format === 'tsv' ? '\t' : ',';
  // One that splits more rows alike is the delimiter even if they are too wide, which is then the fault to name.
  const evener = trials.find(({ even }) => even > Math.max(best.fitting, best.even));
  if (evener !== undefined && !best.hasNames) return evener.delimiter;
  // A bar is more often part of a value, so it is never a rival.
  if (second !== undefined && second.delimiter !== '|' && best.split > 0 && byMerit(best, second) === 0) {
    const [one, other] = [best, second].map(nameOf);
    throw invalid(
      `both "${one}" and "${other}" could be the delimiter; give delimiter=${one} or delimiter=${other}`,
    );
  }
  const rival = trials.find(
    (trial) => trial !== best && trial.delimiter !== '|' && trial.even >= best.rows.length,
  );
  if (rival !== undefined && !best.hasNames && best.delimiter !== '\t' && !hasTypedEnds(reading)) {
    const [one, other] = [best, rival].map(nameOf);
    note(
      reading,
      'delimiter',
      `the lines were split at "${one}", but "${other}" splits them all alike too; if that is meant, give delimiter=${other}`,
    );
  }
  return best.delimiter;
}

function nameOf({ delimiter }: Trial): string {
  return delimiter === '\t' ? 'tab' : delimiter;
}

/** A header outweighs any number of rows, and a row that fits outweighs any number that merely split. */
function byMerit(left: Trial, right: Trial): number {
  if (left.hasNames || right.hasNames) return Number(right.hasNames) - Number(left.hasNames);
  return right.fitting - left.fitting || right.split - left.split;
}

/** Spaces are in most text, so they are the delimiter only when nothing else is. */
function splitsAtSpaces(head: string, trials: readonly Trial[], reading: FileReading): boolean {
  const isRival = ({ delimiter, rows, split }: Trial): boolean => {
    if (delimiter !== '\t') return split > 0 && split * 2 >= rows.length;
    // Tabs may be mixed with spaces, but a line of words above the first tab is a title.
    const first = rows.findIndex(({ cells }) => cells.length > 1 || /^\d/.test(cells[0] ?? ''));
    return split > 0 && first + split === rows.length;
  };
  if (!head.includes(' ') || trials.some(isRival)) return false;
  const [best] = trials;
  const { rows, split, even } = trialOf(head, 'space', reading);
  const isRange = ({ cells }: FileRow): boolean => spellingOf(cells.join(' '), reading) !== undefined;
  const startsRange = ({ cells }: FileRow): boolean =>
    cells.length > 1 && spellingOf(cells[0] ?? '', reading) !== undefined;
  if (hasTypedEnds(reading)) {
    return split > (best?.split ?? 0) && shareOf(rows, (row) => startsRange(row) && !isRange(row)) >= 0.5;
  }
  if (even <= (best?.split ?? 0) || even * 2 <= rows.length || (even < 2 && !/^\s*\d/.test(head)))
    return false;
  note(
    reading,
    'delimiter',
    'the lines were split at spaces; if another character is meant, give delimiter=',
  );
  return true;
}

function trialOf(head: string, delimiter: string, reading: FileReading): Trial {
  const rows = sampleOf(head, delimiter, reading);
  const split = rows.filter((row) => row.cells.length > 1);
  const { fields, wide, options } = reading;
  const anyWidth = wide || fields.some((field) => options[field] !== undefined);
  const least = options.layout === 'wide' || options.header === true ? 2 : fields.length;
  const fitting = split.filter((row) =>
    anyWidth
      ? row.cells.length >= least && row.cells.length === split[0].cells.length
      : row.cells.length >= least && usedWidth(row) <= fields.length,
  );
  const alike = split.map((row) => split.filter(({ cells }) => cells.length === row.cells.length).length);
  // A comma within a number, as in "1,5;2,5;x", or within a date, splits every row alike and still gives no ranges.
  const hasRanges = (row: FileRow): boolean =>
    row.cells.some((cell) => spellingOf(cell ?? '', reading) !== undefined);
  const counts = !hasTypedEnds(reading) || split.some(hasRanges);
  return {
    delimiter,
    rows,
    hasNames: split.some((row) => holdsNames(row, reading)),
    split: split.length,
    fitting: counts ? fitting.length : 0,
    even: counts ? Math.max(0, ...alike) : 0,
  };
}

function sampleOf(head: string, delimiter: string, reading: FileReading): FileRow[] {
  const { options, limits } = reading;
  const splitter = new RowSplitter({ delimiter, quotes: options.quotes ?? true }, 1, limits);
  const rows: FileRow[] = [];
  try {
    for (let at = 0; at < head.length && rows.length < sampleRows; at += sampleStep) {
      splitter.push(head.slice(at, at + sampleStep), rows);
    }
    splitter.end(rows);
  } catch (error) {
    // The rows before a fault still count. If this delimiter wins, the real pass reports the fault.
    if (!(error instanceof ManymapError)) throw error;
  }
  if (delimiter === 'space') cutTails(rows, reading);
  return rows.slice(0, sampleRows);
}
