import { countLineEnds, type FileReading, type ItemChunk, type ItemReader } from '../reading.js';
import { RowsReader } from '../rows/reader.js';
import type { FileRow } from '../rows/row.js';
import { Comments, cutTails } from './comments.js';
import { detectDelimiter, separatorLine } from './delimiter.js';
import { RowSplitter } from './row-splitter.js';

/** Reads CSV, TSV and lists that are split at spaces. */
export class DelimitedReader implements ItemReader {
  private readonly splitter: RowSplitter;
  private readonly comments: Comments;
  private readonly rows: RowsReader;
  private unreadPrefix: number;

  /** `head` is the start of the text, which is pushed afterwards like the rest. */
  constructor(
    head: string,
    private readonly reading: FileReading,
  ) {
    const { options, detected, limits } = reading;
    const [separator = '', announced] = separatorLine.exec(head) ?? [];
    const text = head.slice(separator.length);
    this.comments = new Comments(text, reading);
    this.unreadPrefix = separator.length + this.comments.openingLength;
    const chosen = options.delimiter === 'tab' ? '\t' : options.delimiter;
    const delimiter = chosen ?? announced ?? detectDelimiter(this.comments.stripHead(text), reading);
    detected.format = delimiter === '\t' ? 'tsv' : 'csv';
    detected.delimiter = delimiter;
    this.splitter = new RowSplitter(
      { delimiter, quotes: options.quotes ?? true },
      (options.skip ?? 0) + 1 + countLineEnds(head.slice(0, this.unreadPrefix)),
      limits,
    );
    this.rows = new RowsReader(reading, (row) => this.comments.excuses(row));
  }

  push(text: string, out: ItemChunk): void {
    const rows: FileRow[] = [];
    this.splitter.push(this.comments.strip(text.slice(this.unreadPrefix)), rows);
    this.unreadPrefix = Math.max(0, this.unreadPrefix - text.length);
    this.rows.push(this.withoutComments(rows), text.length, out);
  }

  end(out: ItemChunk): void {
    const rows: FileRow[] = [];
    this.splitter.end(rows);
    this.rows.push(this.withoutComments(rows), 0, out);
    this.rows.end(out);
  }

  private withoutComments(rows: readonly FileRow[]): FileRow[] {
    if (this.reading.detected.delimiter === 'space') cutTails(rows, this.reading);
    return rows.filter((row) => !this.comments.covers(row));
  }
}
