import { quote } from '../../protocol/errors.js';
import { pastLimit } from '../../protocol/limits.js';
import { atLine, type FileReading, note } from '../reading.js';
import type { CellText, FileRow } from '../rows/row.js';
import { unescapeText } from './cell-text.js';
import { RichText, type Shared } from './contents.js';
import { type Attributes, damaged, type XmlListener } from './xml.js';

interface Cell {
  readonly place: number;
  readonly text: string;
  readonly isText: boolean;
}

/** Only the cells that hold something, since a few bytes can name a cell far to the right. */
export interface SparseRow {
  readonly line: number;
  readonly cells: readonly Cell[];
  readonly afterGap: boolean;
  /** About how long the row would be as a line of CSV. */
  readonly length: number;
}

export function filledIn({ line, cells, afterGap }: SparseRow): FileRow {
  const texts: CellText[] = new Array(cells[cells.length - 1].place + 1).fill(null);
  const isText: boolean[] = new Array(texts.length).fill(false);
  for (const cell of cells) {
    texts[cell.place] = cell.text;
    isText[cell.place] = cell.isText;
  }
  return { line, cells: texts, allQuoted: false, afterGap, isText };
}

/** Turns a worksheet's XML into rows of text. A formula gives the result that was saved with it. */
export class SheetListener implements XmlListener {
  private rows: SparseRow[] = [];
  private cells: Cell[] = [];
  private line = 0;
  private lastLine = 0;
  private length = 0;
  private place = -1;
  private type = 'n';
  private style = 0;
  private stored: string | undefined;
  private isInValue = false;
  private hasFormula = false;
  private readonly inline = new RichText();

  constructor(
    private readonly shared: Shared,
    private readonly reading: FileReading,
  ) {}

  /** The rows that were finished since the last call. */
  take(): SparseRow[] {
    const { rows } = this;
    this.rows = [];
    return rows;
  }

  open(name: string, attribute: Attributes): void {
    if (name === 'c') {
      const place = placeOf(attribute('r')) ?? this.place + 1;
      if (place <= this.place) throw damaged(`the cells of row ${this.line} are out of order`);
      this.place = place;
      this.type = attribute('t') ?? 'n';
      this.style = Number(attribute('s') ?? 0);
      this.stored = undefined;
      this.hasFormula = false;
    } else if (name === 'v') {
      this.isInValue = true;
      this.stored = '';
    } else if (name === 'row') {
      const line = Number(attribute('r'));
      this.line = Number.isSafeInteger(line) ? line : this.line + 1;
    } else if (name === 'f') {
      this.hasFormula = true;
    } else if (name === 'mergeCell') {
      this.noteMerged(attribute('ref') ?? '');
    } else {
      this.inline.mark(name, true);
    }
  }

  text(text: string): void {
    if (this.isInValue) this.stored += text;
    else this.inline.add(text);
    this.checkLength((this.stored?.length ?? 0) + this.inline.length);
  }

  close(name: string): void {
    if (name === 'v') this.isInValue = false;
    else if (name === 'c') this.endCell();
    else if (name === 'row') this.endRow();
    else this.inline.mark(name, false);
  }

  private endCell(): void {
    const { place, type, line, reading } = this;
    const text = this.textOfCell();
    if (text === undefined) return;
    if (place >= reading.limits.maxFileColumns) {
      throw atLine(line, pastLimit('the row', 'maxFileColumns', reading.limits, 'use the long layout'));
    }
    if (text !== text.trim() && !reading.noted.has('space')) {
      note(reading, 'space', `space around a text is kept, first in ${quote(text)} on line ${line}`);
    }
    this.length += text.length;
    this.checkLength(0);
    this.cells.push({ place, text, isText: type === 's' || type === 'str' || type === 'inlineStr' });
  }

  private textOfCell(): string | undefined {
    const { type, stored, reading, line } = this;
    const inline = this.inline.take();
    if (type === 'inlineStr') return inline || stored || '';
    // A formula that shows nothing has an empty string as its result.
    if (type === 'str' && stored !== undefined) return unescapeText(stored) || undefined;
    if (!stored) {
      const advice = 'open the workbook in a spreadsheet and save it';
      if (this.hasFormula)
        note(
          reading,
          'formula',
          `formulas with no saved result were read as empty, first on line ${line}; ${advice}`,
        );
      return undefined;
    }
    if (type === 'e') {
      note(
        reading,
        'errors',
        `cells that show an error were read as empty, first ${quote(stored)} on line ${line}`,
      );
      return undefined;
    }
    if (type === 'b') return String(stored !== '0' && stored !== 'false');
    if (type === 'd') return stored.replace(/T00:00:00(?:\.0+)?$/, '');
    if (type === 's') {
      const text = this.shared.strings[Number(stored)];
      if (text === undefined) throw damaged(`a cell of row ${line} refers to a text that is not there`);
      return text;
    }
    const number = this.shared.styleAt(this.style)(stored);
    // The option says how the numbers in text cells are written, so these must agree with them.
    return reading.options.decimal === 'comma' && Number.isFinite(Number(number))
      ? number.replace('.', ',')
      : number;
  }

  private endRow(): void {
    const { line, cells } = this;
    if (cells.length > 0 && line > (this.reading.options.skip ?? 0)) {
      const length = this.length + cells[cells.length - 1].place + 1;
      this.rows.push({ line, cells, afterGap: line > this.lastLine + 1, length });
      this.lastLine = line;
    }
    this.cells = [];
    this.length = 0;
    this.place = -1;
  }

  private checkLength(more: number): void {
    const { limits } = this.reading;
    if (this.length + more <= limits.maxRequestBytes) return;
    throw atLine(this.line, pastLimit('the row', 'maxRequestBytes', limits, 'shorten it'));
  }

  /** A title across the table does no harm, but a key that is merged down over several rows does. */
  private noteMerged(area: string): void {
    const [first, last] = area.match(/\d+/g) ?? [];
    if (first === last) return;
    note(
      this.reading,
      'merged',
      `merged cells such as ${quote(area)} hold their value in the first row only`,
    );
  }
}

/** The place, from 0, of the column in a reference such as `AB12`. */
function placeOf(reference: string | undefined): number | undefined {
  let number = 0;
  for (let at = 0; reference !== undefined && at < 4 && reference.charCodeAt(at) >= 0x41; at++) {
    number = number * 26 + (reference.charCodeAt(at) & 31);
  }
  return number === 0 ? undefined : number - 1;
}
