import { invalid, ManymapError } from '../../protocol/errors.js';
import type { FileReading } from '../reading.js';
import { holdsNames, sampleRows } from './header.js';
import { type Row, RowSplitter, usedWidth } from './row-splitter.js';

const candidates = [',', ';', '\t', '|'];
const sampleStep = 2048;

/** Excel's way to name the delimiter, on a line before the table. */
export const separatorLine = /^"?sep=([^"\r\n])"?[,;\t ]*(?=[\r\n]|$)/i;

/**
 * Chooses the delimiter under which the start of the file has a header, or else the one that gives the
 * most rows a usable width. A tie is for the user to settle.
 */
export function detectDelimiter(head: string, reading: FileReading): string {
  const { format } = reading.options;
  if (format === 'tsv' && head.includes('\t')) return '\t';
  const trials = candidates
    .filter((delimiter) => head.includes(delimiter))
    .map((delimiter) => ({ delimiter, score: scoreOf(sampleOf(head, delimiter, reading), reading) }));
  const best = Math.max(0, ...trials.map(({ score }) => score));
  if (best === 0) return trials[0]?.delimiter ?? (format === 'tsv' ? '\t' : ',');
  // A bar is more often part of a value, so it never ties.
  const [winner, rival] = trials.filter(({ score }) => score === best).map(({ delimiter }) => delimiter);
  if (rival === undefined || rival === '|') return winner;
  const [one, other] = [winner, rival].map((delimiter) => (delimiter === '\t' ? 'tab' : delimiter));
  throw invalid(
    `both "${one}" and "${other}" could be the delimiter; give delimiter=${one} or delimiter=${other}`,
  );
}

function sampleOf(head: string, delimiter: string, { options, limits }: FileReading): Row[] {
  const splitter = new RowSplitter({ delimiter, quotes: options.quotes ?? true }, 1, limits);
  const rows: Row[] = [];
  try {
    for (let at = 0; at < head.length && rows.length < sampleRows; at += sampleStep) {
      splitter.push(head.slice(at, at + sampleStep), rows);
    }
    splitter.end(rows);
  } catch (error) {
    // The rows before a fault still count. If this delimiter wins, the real pass reports the fault.
    if (!(error instanceof ManymapError)) throw error;
  }
  return rows.slice(0, sampleRows);
}

/** A header outweighs any number of rows, and a row that fits outweighs any number that merely split. */
function scoreOf(rows: readonly Row[], reading: FileReading): number {
  const split = rows.filter((row) => row.cells.length > 1);
  const { fields, wide, options } = reading;
  if (split.some((row) => holdsNames(row, reading))) return 2 * sampleRows ** 2;
  const anyWidth = wide || fields.some((field) => options[field] !== undefined);
  const least = options.layout === 'wide' || options.header === true ? 2 : fields.length;
  const fitting = split.filter((row) =>
    anyWidth
      ? row.cells.length >= least && row.cells.length === split[0].cells.length
      : row.cells.length >= least && usedWidth(row) <= fields.length,
  );
  return fitting.length * sampleRows + split.length;
}
