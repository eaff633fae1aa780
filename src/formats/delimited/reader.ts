import { quote } from '../../protocol/errors.js';
import { atLine, type FileReading, type ItemChunk, type ItemReader } from '../reading.js';
import { detectDelimiter, separatorLine } from './delimiter.js';
import { findHeader, listCells, namesIn, sampleRows } from './header.js';
import { type Layout, layoutOf, placesOf } from './layout.js';
import { type RowReader, rowReaderFor } from './row-items.js';
import { type Row, RowSplitter } from './row-splitter.js';

/** The header is looked for in fewer rows when they are this long together. */
const sampleLength = 256 * 1024;
const comment = /^#(?:[\s#]|$)/;

/** Reads CSV and TSV. It holds the first rows back until it has seen enough to settle their layout. */
export class DelimitedReader implements ItemReader {
  private readonly splitter: RowSplitter;
  private unreadPrefix: number;
  private held: Row[] = [];
  private heldLength = 0;
  private readRow: RowReader | undefined;
  /** In a file that quotes every cell, a pair of quotes is how an empty cell looks. */
  private quotesEverything: boolean | undefined;

  /** `head` is the start of the text, which is pushed afterwards like the rest. */
  constructor(
    head: string,
    private readonly reading: FileReading,
  ) {
    const { options, detected, limits } = reading;
    const [prefix = '', announced] = separatorLine.exec(head) ?? [];
    const chosen = options.delimiter === 'tab' ? '\t' : options.delimiter;
    const delimiter = chosen ?? announced ?? detectDelimiter(head, reading);
    detected.format = delimiter === '\t' ? 'tsv' : 'csv';
    detected.delimiter = delimiter;
    this.unreadPrefix = prefix.length;
    this.splitter = new RowSplitter(
      { delimiter, quotes: options.quotes ?? true },
      (options.skip ?? 0) + 1,
      limits,
    );
  }

  push(text: string, out: ItemChunk): void {
    const rows: Row[] = [];
    this.splitter.push(text.slice(this.unreadPrefix), rows);
    this.unreadPrefix = Math.max(0, this.unreadPrefix - text.length);
    this.heldLength += text.length;
    this.take(rows, this.heldLength > sampleLength, out);
  }

  end(out: ItemChunk): void {
    const rows: Row[] = [];
    this.splitter.end(rows);
    this.take(rows, true, out);
  }

  private take(rows: Row[], mustSettle: boolean, out: ItemChunk): void {
    for (const row of rows) if (this.counts(row)) this.held.push(row);
    if (this.held.length === 0) return;
    if (this.readRow === undefined && this.held.length < sampleRows && !mustSettle) return;
    this.readRow ??= this.settle();
    for (const row of this.held) {
      try {
        this.readRow(row, out.items);
      } catch (error) {
        throw atLine(row.line, error);
      }
      while (out.lines.length < out.items.length) out.lines.push(row.line);
    }
    this.held = [];
  }

  /** Lists of ranges often have comments, which no endpoint but a string can be taken for. */
  private counts({ cells, allQuoted }: Row): boolean {
    const { ranged, domain } = this.reading;
    if (ranged && domain !== 'string' && comment.test(cells[0] ?? '')) return false;
    if (cells.length > 1) this.quotesEverything ??= allQuoted;
    if (!this.quotesEverything) return true;
    for (let place = 0; place < cells.length; place++) cells[place] ||= null;
    return cells.some(Boolean);
  }

  private settle(): RowReader {
    const { reading } = this;
    const [first] = this.held;
    const header = findHeader(this.held.slice(0, sampleRows), reading);
    if (header !== undefined) this.held = this.held.slice(this.held.indexOf(header) + 1);
    const layout = layoutOf(header, this.held.slice(0, sampleRows), reading);
    report(first, header, layout, reading);
    try {
      return rowReaderFor(layout, header, reading);
    } catch (error) {
      throw layout.type === 'wide' ? atLine(layout.header.line, error) : error;
    }
  }
}

function report(first: Row, header: Row | undefined, layout: Layout, reading: FileReading): void {
  const { detected, fields, wide, options } = reading;
  const places = placesOf(layout);
  detected.header = header !== undefined;
  if (wide) detected.layout = layout.type === 'wide' ? 'wide' : 'long';
  detected.columns = Object.fromEntries(
    places.map((place, at) => [fields[at], header?.cells[place] ?? place + 1]),
  );
  if (header === undefined) {
    const name =
      options.header === undefined && namesIn(first).find((cell) => fields.some((field) => field === cell));
    if (!name) return;
    detected.notes.push(
      `line ${first.line} holds ${quote(name)} but was read as data; if it is a header, give header=true`,
    );
    return;
  }
  if (header !== first)
    detected.notes.push(`the lines above the header on line ${header.line} were passed over`);
  const bounds = layout.type === 'long' ? layout.bounds : undefined;
  const unread = header.cells.filter((cell, place) => cell && !places.includes(place) && place !== bounds);
  if (layout.type !== 'wide' && unread.length > 0) {
    detected.notes.push(`these columns were not read: ${listCells({ ...header, cells: unread })}`);
  }
}
