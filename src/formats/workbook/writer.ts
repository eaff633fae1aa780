import { type PassThrough, Readable } from 'node:stream';
import yazl from 'yazl';
import { invalid, type ManymapError, quote } from '../../protocol/errors.js';
import { type Json, stringifyJson } from '../../protocol/json.js';
import type { Lines } from '../write.js';
import { escapeText } from './cell-text.js';

/** What a spreadsheet can open. */
const mostRows = 1_048_576;
const mostColumns = 16_384;
const longestCell = 32_767;

const prolog = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n';
const schemas = 'http://schemas.openxmlformats.org';
const spreadsheet = `xmlns="${schemas}/spreadsheetml/2006/main"`;
const linkTypes = `${schemas}/officeDocument/2006/relationships`;

function links(...targets: [type: string, target: string][]): string {
  const each = targets.map(
    ([type, target], at) =>
      `<Relationship Id="rId${at + 1}" Type="${linkTypes}/${type}" Target="${target}"/>`,
  );
  return `<Relationships xmlns="${schemas}/package/2006/relationships">${each.join('')}</Relationships>`;
}

function partType(path: string, type: string): string {
  const contentType = `application/vnd.openxmlformats-officedocument.spreadsheetml.${type}+xml`;
  return `<Override PartName="/xl/${path}.xml" ContentType="${contentType}"/>`;
}

/** The parts around the sheet. The second style is the text format, so that editing a cell leaves it text. */
function partsOf(sheetName: string): Record<string, string> {
  return {
    '[Content_Types].xml':
      `<Types xmlns="${schemas}/package/2006/content-types">` +
      '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>' +
      '<Default Extension="xml" ContentType="application/xml"/>' +
      `${partType('workbook', 'sheet.main')}${partType('worksheets/sheet1', 'worksheet')}` +
      `${partType('styles', 'styles')}</Types>`,
    '_rels/.rels': links(['officeDocument', 'xl/workbook.xml']),
    'xl/_rels/workbook.xml.rels': links(['worksheet', 'worksheets/sheet1.xml'], ['styles', 'styles.xml']),
    'xl/workbook.xml':
      `<workbook ${spreadsheet} xmlns:r="${linkTypes}">` +
      `<sheets><sheet name="${sheetName}" sheetId="1" r:id="rId1"/></sheets></workbook>`,
    'xl/styles.xml':
      `<styleSheet ${spreadsheet}><fonts count="1"><font><sz val="11"/><name val="Calibri"/></font></fonts>` +
      '<fills count="2"><fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill></fills>' +
      '<borders count="1"><border/></borders><cellStyleXfs count="1"><xf/></cellStyleXfs>' +
      '<cellXfs count="2"><xf numFmtId="0" xfId="0"/><xf numFmtId="49" xfId="0" applyNumberFormat="1"/></cellXfs>' +
      '<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>',
  };
}

function tooMuch(what: string): ManymapError {
  return invalid(`${what}, which is more than an .xlsx sheet holds; export with format=csv or format=jsonl`);
}

/** Refuses a sheet of this many rows, its header included, if it could not be opened. */
export function checkRowCount(count: number): void {
  if (count > mostRows) throw tooMuch(`there are over ${mostRows.toLocaleString('en')} rows`);
}

/** An .xlsx workbook with one sheet, made as it is read. Strings are text cells, and so are never run as formulas. */
export async function* writeWorkbook(lines: Lines, name: string): AsyncGenerator<Uint8Array> {
  const zip = new yazl.ZipFile();
  const output = zip.outputStream as PassThrough;
  const sheet = Readable.from(sheetOf(lines), { objectMode: false });
  for (const source of [sheet, zip]) source.on('error', (error: Error) => output.destroy(error));
  for (const [path, xml] of Object.entries(partsOf(name.replace(/[^\w.-]/g, '_').slice(0, 31)))) {
    zip.addBuffer(Buffer.from(prolog + xml), path);
  }
  zip.addReadStream(sheet, 'xl/worksheets/sheet1.xml');
  zip.end();
  try {
    yield* output;
  } finally {
    sheet.destroy();
  }
}

async function* sheetOf(lines: Lines): AsyncGenerator<string> {
  let line = 0;
  yield `${prolog}<worksheet ${spreadsheet}><sheetData>`;
  for await (const rows of lines) {
    checkRowCount(line + rows.length);
    if (rows.length > 0) yield rows.map((cells) => rowOf(cells, ++line)).join('');
  }
  yield '</sheetData></worksheet>';
}

function rowOf(cells: readonly (Json | undefined)[], line: number): string {
  if (cells.length > mostColumns) throw tooMuch(`there are over ${mostColumns.toLocaleString('en')} columns`);
  const written = cells.map((value, place) =>
    value === undefined ? '' : cellOf(value, lettersOf(place) + line),
  );
  return `<row r="${line}">${written.join('')}</row>`;
}

function cellOf(value: Json, reference: string): string {
  if (typeof value === 'boolean') return `<c r="${reference}" t="b"><v>${Number(value)}</v></c>`;
  // A spreadsheet keeps 15 digits, so a longer integer is safe only as text.
  if (typeof value === 'number' && Math.abs(value) < 1e15) return `<c r="${reference}"><v>${value}</v></c>`;
  const text = typeof value === 'string' ? value : stringifyJson(value);
  if (text.length > longestCell)
    throw tooMuch(`${quote(text)} has over ${longestCell.toLocaleString('en')} characters`);
  return `<c r="${reference}" s="1" t="inlineStr"><is><t xml:space="preserve">${escapeText(text)}</t></is></c>`;
}

function lettersOf(place: number): string {
  return (place < 26 ? '' : lettersOf(Math.floor(place / 26) - 1)) + String.fromCharCode(0x41 + (place % 26));
}
