import { type Limits, pastLimit } from '../../protocol/limits.js';
import { atLine, countLineEnds, lineFault } from '../reading.js';
import type { CellText, FileRow } from '../rows/row.js';

export interface Dialect {
  /** One character, or `space` for any run of spaces and tabs. */
  readonly delimiter: string;
  readonly quotes: boolean;
}

const tab = 0x09;
const lineFeed = 0x0a;
const carriageReturn = 0x0d;
const quoteMark = 0x22;

/**
 * Splits delimited text into rows as RFC 4180 does, with any kind of line end, and leaves out empty rows.
 * Space around a cell is dropped unless it is inside quotes, and a quote within a bare cell is text.
 *
 * csv-parse cannot stand in: it counts a quoted CRLF as two lines, puts no bound on a row of bare
 * delimiters, and accepts `5" nail` only in a mode where an unclosed quote swallows the rows after it.
 */
export class RowSplitter {
  private state: 'bare' | 'quoted' | 'afterQuote' | 'closed' = 'bare';
  private cell = '';
  private cells: CellText[] = [];
  private rowLength = 0;
  private allQuoted = true;
  private afterGap = false;
  private rowLine: number;
  private cellLine: number;
  private readonly delimiter: number;
  private readonly otherDelimiter: number;
  private readonly quote: number;
  /** No character above this one ends or quotes a cell. */
  private readonly highestMark: number;

  constructor(
    dialect: Dialect,
    firstLine: number,
    private readonly limits: Limits,
  ) {
    const isSpace = dialect.delimiter === 'space';
    this.delimiter = (isSpace ? ' ' : dialect.delimiter).charCodeAt(0);
    this.otherDelimiter = isSpace ? tab : -1;
    this.quote = dialect.quotes ? quoteMark : -1;
    this.highestMark = Math.max(this.delimiter, quoteMark);
    this.rowLine = firstLine;
    this.cellLine = firstLine;
  }

  /** Adds to `rows` each row that `text` finishes. */
  push(text: string, rows: FileRow[]): void {
    let at = 0;
    while (at < text.length) {
      at = this.state === 'quoted' ? this.readQuoted(text, at) : this.readUnquoted(text, at, rows);
    }
    const { limits } = this;
    const advice = this.state === 'quoted' ? 'look for a quote that is never closed' : 'shorten it';
    // The structure checks the exact size. This only bounds what is held, with room for padding.
    if (this.cell.length > 2 * Math.max(limits.maxValueBytes, limits.maxKeyBytes)) {
      throw atLine(this.cellLine, pastLimit('a cell', 'maxValueBytes', limits, advice));
    }
    if (this.rowLength > limits.maxRequestBytes) {
      throw atLine(this.rowLine, pastLimit('the row', 'maxRequestBytes', limits, advice));
    }
  }

  end(rows: FileRow[]): void {
    if (this.state === 'quoted') {
      throw lineFault(
        this.cellLine,
        'a quote is never closed; close it, or give quotes=false if quotes are text',
      );
    }
    this.endCell();
    this.endRow(rows);
  }

  private readQuoted(text: string, start: number): number {
    const end = text.indexOf('"', start);
    this.cell += end < 0 ? text.slice(start) : text.slice(start, end);
    if (end < 0) return text.length;
    this.state = 'afterQuote';
    return end + 1;
  }

  /** Reads up to the next delimiter, line end or quote, and acts on it. */
  private readUnquoted(text: string, start: number, rows: FileRow[]): number {
    const { highestMark, quote } = this;
    let at = start;
    let code = 0;
    for (; at < text.length; at++) {
      code = text.charCodeAt(at);
      if (code <= highestMark && (code === quote || this.endsCell(code))) break;
    }
    if (this.state === 'bare') this.cell += text.slice(start, at);
    else if (at > start) this.close(text.slice(start, at));
    if (at === text.length) return at;
    if (code === quote) return this.readQuote(text, at);
    this.endCell();
    if (code === lineFeed || code === carriageReturn) this.endRow(rows);
    return code === carriageReturn && text.charCodeAt(at + 1) === lineFeed ? at + 2 : at + 1;
  }

  private readQuote(text: string, at: number): number {
    if (this.state === 'afterQuote') {
      this.cell += '"';
      this.state = 'quoted';
    } else if (this.state === 'closed') {
      this.close('"');
    } else if (this.cell.trimStart() === '') {
      this.cell = '';
      this.state = 'quoted';
    } else {
      // The other quotes of this cell are text too. Taking them at once keeps the work linear.
      let end = at;
      while (end < text.length && !this.endsCell(text.charCodeAt(end))) end++;
      this.cell += text.slice(at, end);
      return end;
    }
    return at + 1;
  }

  private endsCell(code: number): boolean {
    return (
      code === this.delimiter || code === lineFeed || code === carriageReturn || code === this.otherDelimiter
    );
  }

  private close(following: string): void {
    this.state = 'closed';
    if (following.trim() === '') return;
    throw lineFault(
      this.cellLine,
      'a quoted cell is not closed, or text follows its closing quote; ' +
        'write a quote inside a cell as "", or give quotes=false if quotes are text',
    );
  }

  private endCell(): void {
    if (this.state === 'bare') {
      const text = this.cell.trim();
      if (text !== '') this.allQuoted = false;
      if (text !== '' || this.otherDelimiter < 0) this.cells.push(text || null);
    } else {
      this.cells.push(this.cell);
      this.cellLine += countLineEnds(this.cell);
    }
    this.rowLength += this.cell.length;
    this.cell = '';
    this.state = 'bare';
    if (this.cells.length > this.limits.maxFileColumns) {
      throw atLine(this.rowLine, pastLimit('the row', 'maxFileColumns', this.limits, 'use the long layout'));
    }
  }

  private endRow(rows: FileRow[]): void {
    const { cells, allQuoted, afterGap } = this;
    this.afterGap = cells.every((cell) => cell === null);
    if (!this.afterGap) rows.push({ line: this.rowLine, cells, allQuoted, afterGap });
    this.cells = [];
    this.rowLength = 0;
    this.allQuoted = true;
    this.rowLine = ++this.cellLine;
  }
}
