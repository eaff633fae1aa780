import { hasTypedEnds, spellingOf } from '../ranges/spellings.js';
import { type FileReading, foldName, note } from '../reading.js';
import { isWords } from '../rows/guess-header.js';
import { holdsNames } from '../rows/header.js';
import { type FileRow, guessedColumns, sampleRows, shareOf } from '../rows/row.js';

const marked = /^[ \t]*(?:[#%;]|\/\/)/;
/** A mark with space after it, unlike `#fff`, `#1` or a header's `#`. */
const spelledOut = /^[ \t]*(?:[#%;]+|\/\/)(?: +[^\s,;|]|[ \t]*$)|^[ \t]*##/;
const delimiters = [',', ';', '\t', '|'];

/**
 * Knows a file's comments. `#` is also how tags and colours start, so a line is a comment only if it cannot be
 * data, or if the file opens with comments.
 */
export class Comments {
  /** How much of the text is the comments that open it. They are never split, since their quotes mean nothing. */
  readonly openingLength: number;
  /** In a bare list of ranges, the marks from which a comment runs to the end of any line. */
  private readonly inline: RegExp | undefined;
  private isInComment = false;
  /** Whether the data starts with a digit, so that no row of it starts with a mark. */
  private readonly isNumeric: boolean;
  /** Whether the first row is a header that is written as a comment. */
  private readonly sparesHeader: boolean;
  private isFirst = true;

  constructor(
    head: string,
    private readonly reading: FileReading,
  ) {
    const lines = reading.options.comments === false ? [] : head.split(/(?<=\n|\r(?!\n))/);
    const dataAt = lines.findIndex((line) => !marked.test(line) && line.trim() !== '');
    const opening = dataAt < 0 ? lines : lines.slice(0, dataAt);
    const data = lines[dataAt] ?? '';
    this.isNumeric = /^\s*\d/.test(data);
    const used = delimitersIn(data, reading);
    let count = opening.findLastIndex((line) => this.isPlainly(line, data, used)) + 1;
    this.sparesHeader = count > 0 && isHeader(opening[count - 1], data, reading);
    if (this.sparesHeader) count--;
    // The last line of the head may be cut short.
    if (count === lines.length && !/[\r\n]$/.test(head)) count = Math.max(0, count - 1);
    this.openingLength = opening.slice(0, count).join('').length;
    this.inline = this.sparesHeader ? undefined : inlineMarksOf(lines.slice(count), reading);
    if (count > 0) this.report();
  }

  /** Takes the comments out of a bare list, whose text comes in pieces. */
  strip(piece: string): string {
    if (this.inline === undefined || piece === '') return piece;
    const text = this.isInComment ? `#${piece}` : piece;
    this.isInComment = false;
    if (!text.includes('#') && !text.includes(';')) return text;
    return text.replace(this.inline, (comment: string, at: number) => {
      this.isInComment = at + comment.length === text.length;
      return '';
    });
  }

  /** The start of the text as it will be split. */
  stripHead(head: string): string {
    const text = head.slice(this.openingLength);
    return this.inline === undefined ? text : text.replace(this.inline, '');
  }

  /** Whether a row is a comment even if it could be read as data. */
  covers(row: FileRow): boolean {
    const { reading, isFirst } = this;
    const { comments } = reading.options;
    const first = row.cells[0] ?? '';
    this.isFirst = false;
    if (comments === false || (isFirst && this.sparesHeader)) return false;
    // Where semicolons split the cells, that mark has become an empty cell.
    if (first === '' && reading.detected.delimiter === ';')
      return (
        this.openingLength > 0 && hasTypedEnds(reading) && row.cells.length === 2 && isWords(row, reading)
      );
    if (!first.startsWith('#')) return false;
    if (first === '#' && reading.detected.delimiter === 'space') return this.report();
    // A header may name its first column "#".
    const mayBeHeader = first === '#' && (isFirst ? isWords(row, reading) : holdsNames(row, reading));
    if (hasTypedEnds(reading) && /^#(?:[\s#]|$)/.test(first)) return !mayBeHeader;
    const isExpected = this.openingLength > 0 && (this.isNumeric || /^#[\s#]/.test(first));
    if (comments || (isExpected && !holdsNames(row, reading))) return this.report();
    if (/^#\s/.test(first) && row.cells.length > 1) {
      const advice = 'if such lines are comments, give comments=true';
      note(reading, 'not comments', `line ${row.line} starts with "#" and was read as data; ${advice}`);
    }
    return false;
  }

  /** Whether a row that cannot be read as data is a comment. */
  excuses({ cells }: FileRow): boolean {
    const { reading } = this;
    if (reading.options.comments === false) return false;
    const first = cells[0] ?? '';
    const isLikely = spelledOut.test(first) || hasTypedEnds(reading) || this.openingLength > 0;
    return marked.test(first) && isLikely && this.report();
  }

  /** Whether a line above the first `data`, which holds the delimiters `used`, is plainly a comment. */
  private isPlainly(line: string, data: string, used: readonly string[]): boolean {
    const { reading } = this;
    const text = line.replace(/[\r\n]+$/, '');
    if (!marked.test(text)) return false;
    if (text.trimStart().startsWith(';')) {
      // Among semicolons this is an empty first cell.
      const isRange = spellingOf(text.split(';')[1], reading) !== undefined && hasTypedEnds(reading);
      if (isRange || (used.includes(';') && !(hasTypedEnds(reading) && /^\s*;+ [^;]*$/.test(text))))
        return false;
    } else if (reading.options.comments) {
      return true;
    }
    if (!used.some((delimiter) => text.includes(delimiter)))
      return data !== '' || !/\S\s+\S/.test(text) || spelledOut.test(text);
    return spelledOut.test(text) && (hasTypedEnds(reading) || (data !== '' && !/^# \d/.test(text)));
  }

  private report(): true {
    if (!hasTypedEnds(this.reading) && this.reading.options.comments === undefined) {
      note(this.reading, 'comments', 'comment lines were passed over; if they are data, give comments=false');
    }
    return true;
  }
}

/** The delimiters that a line of data may be split at. With no such line, any. */
function delimitersIn(data: string, { options: { delimiter } }: FileReading): string[] {
  if (delimiter !== undefined) return delimiter === 'space' ? [] : [delimiter === 'tab' ? '\t' : delimiter];
  return delimiters.filter((candidate) => data === '' || data.includes(candidate));
}

/** Whether the last comment above the data names its columns, and they are asked for. */
function isHeader(line: string, data: string, reading: FileReading): boolean {
  const { fields, options } = reading;
  const used = delimitersIn(data, reading);
  const split = (text: string): string[] => text.trim().split(used[0] ?? /\s+/);
  const names = split(line.replace(/^\s*#+ */, '')).map(foldName);
  if (!/^\s*#/.test(line) || names.length !== split(data).length || names.length < 2) return false;
  const chosen = fields.flatMap((field) => options[field] ?? []).filter((choice) => !/^\d+$/.test(choice));
  if (chosen.length > 0) {
    const isAmong = (cells: string[]): boolean =>
      chosen.every((choice) => cells.map(foldName).includes(foldName(choice.replace(/^#/, ''))));
    return isAmong(names) && !isAmong(split(data));
  }
  if (options.header === false || (used.length === 0 && /^\s*#+ /.test(line))) return false;
  if (!hasTypedEnds(reading)) return options.header === true || options.layout === 'wide';
  const isWanted = options.header === true || (fields.length > 2 && names.length > 3);
  const isRange = (cell: string): boolean => spellingOf(cell, reading) !== undefined;
  return isWanted && !names.some(isRange) && split(data).some(isRange);
}

/** If the lines hold nothing but ranges and comments, the pattern of those comments. */
function inlineMarksOf(lines: readonly string[], reading: FileReading): RegExp | undefined {
  const { fields, domain, options } = reading;
  if (!hasTypedEnds(reading) || fields.length > 2 || options.comments === false) return undefined;
  // A chosen column may come after one of text, and a header may name a column "#".
  const mayHoldMark = Number(options.from ?? 1) !== 1 || /^[^\d#]*#(?!\d)\w*"?[,;\t|]/.test(lines[0] ?? '');
  if (mayHoldMark || options.delimiter === '#') return undefined;
  const sample = lines
    .map((line) => line.replace(/#.*/s, '').trim())
    .filter((line) => !/^(?:;\s*\p{L}[^;]*|;*)$/u.test(line))
    .slice(0, sampleRows);
  const isRange = (cell: string): boolean => spellingOf(cell.replaceAll('"', ''), reading) !== undefined;
  const isBare = (line: string): boolean =>
    line
      .split(/[,;\t|]/, guessedColumns)
      .every((cell) => isRange(cell) || cell.split(/\s+/).every((part) => !part || isRange(part)));
  const splitsAtSemicolon = (line = ''): boolean => {
    const [before, after] = line.split(';');
    if (after === undefined) return false;
    return (
      after.trim() === '' || isRange(after) || !isBare(before) || (domain !== 'ip' && !/\s$/.test(before))
    );
  };
  const withSemicolon = sample.filter((line) => line.includes(';'));
  const isDelimiter =
    options.delimiter === ';' ||
    splitsAtSemicolon(sample[0]) ||
    shareOf(withSemicolon, splitsAtSemicolon) >= 0.5;
  const data = sample.map((line) => (isDelimiter ? line : line.replace(/;.*/, '')));
  // The first line may be a header.
  if (shareOf(data.length > 1 ? data.slice(1) : data, isBare) < 0.75) return undefined;
  return isDelimiter ? /#[^\r\n]*/g : /[#;][^\r\n]*/g;
}

/** Where spaces split the cells, a lone `#` after the first two starts a comment. */
export function cutTails(rows: readonly FileRow[], { options }: FileReading): void {
  for (const { cells } of options.comments === false ? [] : rows) {
    const mark = cells.indexOf('#', 2);
    if (mark > 0) cells.length = mark;
  }
}
