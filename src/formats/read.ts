import { fileFields } from '../kinds/family.js';
import { invalid } from '../protocol/errors.js';
import { isJsonObject, type Json, parseJson } from '../protocol/json.js';
import type { Limits } from '../protocol/limits.js';
import { DelimitedReader } from './delimited/reader.js';
import { isNested, JsonReader } from './json/reader.js';
import type { FileFormat, FileReadOptions, Format } from './options.js';
import { hasTypedEnds, spellingOf } from './ranges/spellings.js';
import {
  choicesOf,
  type Detected,
  type FileReading,
  type ItemChunk,
  type ItemReader,
  note,
  noteUnused,
  type Room,
  type Target,
} from './reading.js';
import { textOf } from './text.js';
import { gunzipped, peek } from './unpack.js';

/** How much text is looked at to tell the format and the delimiter. */
const headLength = 32 * 1024;
const chunkItems = 4096;

type Option = keyof FileReadOptions;

/** The options that only some formats take. */
const formatsOf: Partial<Record<Option, readonly FileFormat[]>> = {
  encoding: ['csv', 'tsv', 'json', 'jsonl'],
  delimiter: ['csv', 'tsv'],
  quotes: ['csv', 'tsv'],
  comments: ['csv', 'tsv'],
  header: ['csv', 'tsv', 'xlsx'],
  types: ['csv', 'tsv', 'xlsx'],
  decimal: ['csv', 'tsv', 'xlsx'],
  path: ['json', 'jsonl'],
  sheet: ['xlsx'],
};

export interface FileItems {
  /** Throws a `ManymapError` that names the line at fault. The source is read only as fast as this is. */
  readonly chunks: AsyncGenerator<ItemChunk>;
  /** Complete once `chunks` has ended. */
  readonly detected: Detected;
}

/**
 * Reads a file of entries, cells or ranges. Of text it holds no more than one row or item at a time. A workbook
 * is held whole, within `workbookRoom`.
 */
export function readItems(
  source: AsyncIterable<Uint8Array>,
  target: Target,
  options: FileReadOptions,
  limits: Limits,
  workbookRoom: Room = { bytes: limits.maxWorkbookBytes },
): FileItems {
  const reading: FileReading = {
    ...target,
    options,
    limits,
    detected: { notes: [] },
    noted: new Set(),
    line: 0,
  };
  return { chunks: chunksOf(source, reading, workbookRoom), detected: reading.detected };
}

async function* chunksOf(
  source: AsyncIterable<Uint8Array>,
  reading: FileReading,
  room: Room,
): AsyncGenerator<ItemChunk> {
  checkOptions(reading);
  let file = await peek(source);
  if (file.signature.startsWith('1f8b')) {
    reading.detected.compression = 'gzip';
    file = await peek(gunzipped(file.whole, reading.limits));
  }
  try {
    const pieces =
      file.signature === '504b0304' ? ofWorkbook(file.whole, reading, room) : ofText(file.whole, reading);
    for await (const { items, lines } of pieces) {
      for (let at = 0; at < items.length; at += chunkItems) {
        yield { items: items.slice(at, at + chunkItems), lines: lines.slice(at, at + chunkItems) };
      }
    }
  } finally {
    // An early refusal comes before anything has started to read the source, and so to close it.
    await file.whole[Symbol.asyncIterator]().return?.();
  }
}

async function* ofWorkbook(
  source: AsyncIterable<Uint8Array>,
  reading: FileReading,
  room: Room,
): AsyncGenerator<ItemChunk> {
  const { format = 'xlsx' } = reading.options;
  requireOptionsOf('xlsx', reading);
  if (format !== 'xlsx') note(reading, 'format', `the file is a workbook, so format=${format} was not used`);
  const { readWorkbook } = await import('./workbook/reader.js');
  yield* readWorkbook(source, reading, room);
}

async function* ofText(source: AsyncIterable<Uint8Array>, reading: FileReading): AsyncGenerator<ItemChunk> {
  let reader: ItemReader | undefined;
  let head = '';
  for await (const text of textOf(source, reading)) {
    const out: ItemChunk = { items: [], lines: [] };
    if (reader !== undefined) {
      reader.push(text, out);
    } else {
      head += text;
      if (head.length < headLength) continue;
      reader = readerFor(head.slice(0, headLength), reading);
      reader.push(head, out);
    }
    yield out;
  }
  const out: ItemChunk = { items: [], lines: [] };
  if (reader === undefined) {
    reader = readerFor(head, reading);
    reader.push(head, out);
  }
  reader.end(out);
  yield out;
}

/** An option that would do nothing means that the user expects something else to happen. */
function checkOptions(reading: FileReading): void {
  const { noun, fields, ranged, wide, domain, options } = reading;
  const chosen = options.layout === 'wide' && wide ? fields.slice(0, 1) : fields;
  const stray: Option[] = fileFields.filter((field) => !chosen.includes(field));
  if (!wide) stray.push('layout');
  if (!ranged) stray.push('bounds');
  else if (fields.length === 2) stray.push('types');
  if (domain !== 'instant') stray.push('dates', 'utcOffset', 'wholeDays');
  if (domain !== 'ip') stray.push('masks');
  const given = stray.find((name) => options[name] !== undefined);
  if (given !== undefined) {
    const what = domain === undefined ? noun : `${noun} of the ${domain} domain`;
    throw invalid(
      `${given}= does not apply to this ${what}, whose columns are chosen with ${choicesOf(chosen)}`,
    );
  }
  if (domain !== 'number' && domain !== 'integer' && !/number|auto/.test(options.types ?? '')) {
    noteUnused(reading, 'decimal', 'cells that types= does not make numbers');
  }
}

function requireOptionsOf(format: FileFormat, { options }: FileReading): void {
  for (const [name, takers] of Object.entries(formatsOf)) {
    if (options[name as Option] === undefined || takers.includes(format)) continue;
    const names = takers
      .map((taker) => taker.toUpperCase())
      .join(', ')
      .replace(/, (?=\w+$)/, ' and ');
    throw invalid(`${name}= is for ${names}, and this file is read as ${format}`);
  }
}

function readerFor(head: string, reading: FileReading): ItemReader {
  if (['ustar\0', 'ustar  \0'].some((magic) => head.startsWith(magic, 257)))
    throw invalid('the file is a tar archive; unpack it first');
  if (reading.options.path !== undefined && head.trim() === '') throw invalid('the file is empty');
  const format = reading.options.format ?? formatOf(head, reading);
  if (format === 'xlsx')
    throw invalid(
      'the file is text, and not the workbook that format=xlsx or its name says; give its real format=',
    );
  requireOptionsOf(format, reading);
  return format === 'csv' || format === 'tsv'
    ? new DelimitedReader(head, reading)
    : new JsonReader(format, head, reading);
}

const jsonStart = /^(?:\{\s*["}]|\[\s*(?:[[\]{"\d-]|true|false|null))/;

/** Text that starts with a bracket is JSON Lines if its first line is a whole item. */
function formatOf(head: string, reading: FileReading): Format {
  const text = head.trim();
  const [firstLine] = text.split(/[\r\n]/, 1);
  const rest = text.slice(firstLine.length).trimStart();
  if (/^(?:```|\/\/)/.test(text) && jsonStart.test(rest)) {
    throw invalid('the JSON starts with a comment or a code fence; remove it, or pass over it with skip=');
  }
  if (!jsonStart.test(text)) return 'csv';
  // One document would need a comma between these lines, so even a bad first line is reported as a line.
  if (/[\]}]$/.test(firstLine.trimEnd()) && /^[[{"]/.test(rest)) return 'jsonl';
  try {
    const first = parseJson(firstLine);
    return rest !== '' || (reading.options.path === undefined && isOneItem(first, reading))
      ? 'jsonl'
      : 'json';
  } catch {
    return 'json';
  }
}

/** Whether the only line of a file is an item, rather than a collection of them. */
function isOneItem(value: Json, reading: FileReading): boolean {
  const { ranged, domain, fields } = reading;
  if (isJsonObject(value)) {
    const [name = ''] = Object.keys(value);
    return ranged
      ? !hasTypedEnds(reading) || !spellingOf(name, reading)
      : !Object.values(value).every(isNested);
  }
  const parts = value as Json[];
  if (parts.every(isNested)) return ranged === true && fields.length > 2 && isRangeAndValue(parts);
  return !ranged || fields.length > 2 || (domain !== 'ip' && parts.length === 2);
}

function isRangeAndValue(parts: readonly Json[]): boolean {
  const [range] = parts;
  return (
    parts.length === 2 && isJsonObject(range) && Object.keys(range).every((name) => /^[gl]te?$/.test(name))
  );
}
