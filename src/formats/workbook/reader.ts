import { setImmediate as nextTurn } from 'node:timers/promises';
import { invalid, ManymapError, quote } from '../../protocol/errors.js';
import { type FileReading, foldName, type ItemChunk, note, type Room } from '../reading.js';
import { RowsReader } from '../rows/reader.js';
import { type FileRow, listCells } from '../rows/row.js';
import { Archive } from './archive.js';
import { contentsOf, type Sheet } from './contents.js';
import { filledIn, SheetListener } from './sheet.js';
import { damaged } from './xml.js';

/** Cells share their texts, so a short piece of a sheet can stand for far more than this. */
const batchLength = 64 * 1024;

/** Reads one sheet of an .xlsx workbook as a table. Its lines are the sheet's row numbers. */
export async function* readWorkbook(
  source: AsyncIterable<Uint8Array>,
  reading: FileReading,
  room: Room,
): AsyncGenerator<ItemChunk> {
  const archive = new Archive(reading.limits, room);
  try {
    await archive.load(source);
    const { sheets, readShared } = await contentsOf(archive);
    const sheet = chooseSheet(sheets, reading);
    reading.detected.format = 'xlsx';
    reading.detected.sheet = sheet.name.slice(0, 100);
    const listener = new SheetListener(await readShared(), reading);
    const table = new RowsReader(reading);
    let margin: number | undefined;
    let batch: FileRow[] = [];
    let length = 0;
    const flush = (): ItemChunk => {
      const out: ItemChunk = { items: [], lines: [] };
      archive.unpacking.addUnpacked(length);
      margin ??= marginOf(batch, reading);
      table.push(margin ? batch.map((row) => withoutMargin(row, margin as number)) : batch, length, out);
      [batch, length] = [[], 0];
      return out;
    };
    for await (const _ of archive.stream(sheet.path, listener)) {
      for (const row of listener.take()) {
        batch.push(filledIn(row));
        length += row.length;
        if (length < batchLength && batch.length < 1000) continue;
        yield flush();
        await nextTurn();
      }
    }
    const last = flush();
    table.end(last);
    yield last;
  } catch (error) {
    // The first sheet is often a cover page.
    const others = reading.detected.notes.find((text) => text.endsWith('sheet='));
    const isAboutRows = error instanceof ManymapError && error.message.startsWith('line ');
    throw others !== undefined && isAboutRows
      ? new ManymapError(error.code, `${error.message} (${others})`)
      : error;
  } finally {
    archive.close();
  }
}

function chooseSheet(sheets: readonly Sheet[], reading: FileReading): Sheet {
  const wanted = reading.options.sheet;
  const names = (some: readonly Sheet[]): string => listCells({ cells: some.map(({ name }) => name) });
  if (sheets.length === 0) throw damaged('it lists no sheet');
  if (wanted !== undefined) {
    const sheet =
      sheets.find(({ name }) => name === wanted) ??
      sheets.find(({ name }) => foldName(name) === foldName(wanted)) ??
      (/^\d+$/.test(wanted) ? sheets[Number(wanted) - 1] : undefined);
    if (sheet !== undefined) return sheet;
    throw invalid(`no sheet is named ${quote(wanted)}; give sheet= one of ${names(sheets)}`);
  }
  const sheet = sheets.find(({ isHidden }) => !isHidden) ?? sheets[0];
  if (sheets.length > 1) {
    const others = names(sheets.filter((other) => other !== sheet));
    note(
      reading,
      'sheet',
      `only the sheet ${quote(sheet.name)} was read, and not ${others}; choose one with sheet=`,
    );
  }
  return sheet;
}

/** Tables often start in column B or C. Columns that were chosen by number still count from A. */
function marginOf(rows: readonly FileRow[], { fields, options }: FileReading): number {
  if (rows.length === 0 || fields.some((field) => /^\d{1,3}$/.test(options[field] ?? ''))) return 0;
  return Math.min(...rows.map(({ cells }) => cells.findIndex((cell) => cell !== null)));
}

function withoutMargin(row: FileRow, margin: number): FileRow {
  if (row.cells.slice(0, margin).some(Boolean)) {
    throw invalid(
      `line ${row.line}: a cell stands to the left of the table; clear it, or choose columns by number`,
    );
  }
  return { ...row, cells: row.cells.slice(margin), isText: row.isText?.slice(margin) };
}
