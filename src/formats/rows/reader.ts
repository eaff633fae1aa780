import { ManymapError, quote } from '../../protocol/errors.js';
import { atLine, type FileReading, type ItemChunk, note } from '../reading.js';
import { findOpening, type Opening } from './header.js';
import { type Layout, layoutOf } from './layout.js';
import { columnAt, type FileRow, filledCells, listCells, sampleRows, usedWidth } from './row.js';
import { type RowReader, rowReaderFor } from './row-items.js';

/** The header is looked for in fewer rows when they are this long together. */
const sampleLength = 256 * 1024;
const mostFootnotes = 50;
const total = /^(?:(?:grand )?totals?|sum|summe|gesamt):?$/i;

/** Turns the rows of a table into items. It holds the first rows back until it has seen enough to settle their layout. */
export class RowsReader {
  private held: FileRow[] = [];
  private heldLength = 0;
  /** The last row that gave an item. */
  private lastRead: FileRow | undefined;
  private readRow: RowReader | undefined;
  /** In a file that quotes every cell, a pair of quotes is how an empty cell looks. */
  private quotesEverything: boolean | undefined;
  /** Lines of prose after a gap are footnotes if no data follows them, and otherwise a fault. */
  private footnotes: { readonly line: number; readonly fault: unknown; count: number } | undefined;

  /** `mayBeComment` says whether a row that cannot be read is to be passed over. */
  constructor(
    private readonly reading: FileReading,
    private readonly mayBeComment: (row: FileRow) => boolean = () => false,
  ) {}

  /** `length` is about how much text the rows hold. */
  push(rows: readonly FileRow[], length: number, out: ItemChunk): void {
    for (const row of rows) if (this.counts(row)) this.held.push(row);
    this.heldLength += length;
    if (this.readRow !== undefined || this.held.length >= sampleRows || this.heldLength > sampleLength) {
      this.readHeld(out);
    }
  }

  end(out: ItemChunk): void {
    this.readHeld(out);
    const { lastRead } = this;
    if (lastRead?.cells.slice(0, 3).some((cell) => total.test(cell ?? ''))) {
      const what = `line ${lastRead.line} holds ${listCells(lastRead)} and was read as data`;
      note(this.reading, 'total', `${what}; if it only sums up the others, remove it from the file`);
    }
    if (this.footnotes === undefined) return;
    note(
      this.reading,
      'footnotes',
      `the text below the table, from line ${this.footnotes.line}, was passed over`,
    );
  }

  private readHeld(out: ItemChunk): void {
    if (this.held.length === 0) return;
    this.readRow ??= this.settle();
    const { reading, readRow } = this;
    const { items, lines } = out;
    for (const row of this.held) {
      reading.line = row.line;
      try {
        readRow(row, items);
      } catch (error) {
        items.length = lines.length;
        this.excuse(row, error);
      }
      if (items.length === lines.length) continue;
      if (this.footnotes !== undefined) throw this.footnotes.fault;
      this.lastRead = row;
      while (lines.length < items.length) lines.push(row.line);
    }
    this.held = [];
  }

  /** Throws the row's fault, unless the row is a comment or may be a footnote. */
  private excuse(row: FileRow, error: unknown): void {
    if (!(error instanceof ManymapError)) throw error;
    if (this.mayBeComment(row)) return;
    const fault = atLine(row.line, error);
    const isProse = filledCells(row) === 1 && /^[^\d]*\p{L}{2}.*\s/u.test(row.cells[0]?.slice(0, 200) ?? '');
    const endsTable = (isProse && row.afterGap) || row.cells[0] === '```';
    if (this.footnotes === undefined && !endsTable) throw fault;
    this.footnotes ??= { line: row.line, fault, count: 0 };
    if (/^\d/.test(row.cells[0] ?? '') || ++this.footnotes.count > mostFootnotes) throw this.footnotes.fault;
  }

  private counts({ cells, allQuoted }: FileRow): boolean {
    if (cells.length > 1) this.quotesEverything ??= allQuoted;
    if (!this.quotesEverything) return true;
    for (let place = 0; place < cells.length; place++) cells[place] ||= null;
    return cells.some(Boolean);
  }

  private settle(): RowReader {
    const { reading } = this;
    const first = this.held.slice(0, sampleRows);
    reading.width = Math.max(...first.map(({ cells }) => cells.length));
    fillCorner(first, reading);
    const opening = findOpening(first, reading);
    const { header } = opening;
    this.held = this.held.slice(opening.start);
    if (header?.allQuoted && header.cells.length > 1 && !this.quotesEverything) {
      this.quotesEverything = true;
      this.counts(header);
      this.held = this.held.filter((row) => this.counts(row));
    }
    const rows = first.slice(opening.start);
    reading.detected.header = header !== undefined;
    reading.line = header?.line ?? 0;
    const layout = layoutOf(opening, rows, reading);
    report(first, opening, layout, reading);
    try {
      return rowReaderFor(layout, { header, rows }, reading);
    } catch (error) {
      throw layout.type === 'wide' ? atLine(layout.header.line, error) : error;
    }
  }
}

/** R writes no name above the names of the rows, so its header is one cell short. */
function fillCorner([header, ...below]: readonly FileRow[], { wide, options }: FileReading): void {
  if (!wide || options.header === false || options.layout === 'long' || below.length < 2) return;
  const isShort = below.every((row) => !row.afterGap && usedWidth(row) === header.cells.length + 1);
  const isNumber = (cell: string | null): boolean => /^(?:-?\d|NA$)/.test(cell ?? '');
  const isLikeNext = below[0].cells.every(
    (cell, place) => isNumber(cell) === isNumber(below[1].cells[place]),
  );
  if (header.allQuoted && header.cells.length > 1 && isShort && isLikeNext && !below[0].allQuoted) {
    header.cells.unshift(null);
  }
}

function report(first: readonly FileRow[], opening: Opening, layout: Layout, reading: FileReading): void {
  const { detected, fields, wide } = reading;
  const { header, start, isGuess } = opening;
  const nameAt = (place: number): string | number => header?.cells[place] ?? place + 1;
  const values = layout.type === 'ranges' ? layout.values : [];
  if (wide) detected.layout = layout.type === 'wide' ? 'wide' : 'long';
  detected.columns = Object.fromEntries(layout.places.map((place, at) => [fields[at], nameAt(place)]));
  if (values.length > 0) {
    detected.columns.value = values.length === 1 ? nameAt(values[0]) : values.map(nameAt).map(String);
  }
  if (header === undefined && start > 0) {
    const title = `${quote(first[0].cells[0] ?? '')} and any other lines above line ${first[start].line}`;
    note(reading, 'title', `${title} were taken for a title, and passed over`);
  } else if (start > 1) {
    note(reading, 'title', `the lines above the header on line ${header?.line} were passed over`);
  }
  if (header !== undefined && isGuess && layout.type !== 'wide') {
    note(
      reading,
      'header',
      `line ${header.line} holds ${listCells(header)} and was taken for a header; if it is data, give header=false`,
    );
  }
  if (layout.type === 'wide' || layout.type === 'list') return;
  const read = new Set([...layout.places, ...values, layout.type === 'ranges' ? layout.bounds : undefined]);
  const unread = Array.from({ length: layout.width }, (_, place) => place).filter(
    (place) => !read.has(place) && (header?.cells[place] || columnAt(first.slice(start), place).length > 0),
  );
  if (unread.length === 0) return;
  const names =
    header === undefined
      ? unread.slice(0, 8).map(nameAt).join(', ')
      : listCells({ cells: unread.map(nameAt).map(String) });
  note(reading, 'unread', `these columns were not read: ${names}`);
}
