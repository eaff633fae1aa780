import { fileFields } from '../kinds/family.js';
import { invalid } from '../protocol/errors.js';
import { isJsonObject, type Json, parseJson } from '../protocol/json.js';
import type { Limits } from '../protocol/limits.js';
import { DelimitedReader } from './delimited/reader.js';
import { JsonReader } from './json/reader.js';
import { delimitedOptions, type FileReadOptions, type Format } from './options.js';
import {
  choicesOf,
  type Detected,
  type FileReading,
  type ItemChunk,
  type ItemReader,
  type Target,
} from './reading.js';
import { textOf } from './text.js';

/** How much text is looked at to tell the format and the delimiter. */
const headLength = 32 * 1024;
const chunkItems = 4096;

export interface FileItems {
  /** Throws a `ManymapError` that names the line at fault. The source is read only as fast as this is. */
  readonly chunks: AsyncGenerator<ItemChunk>;
  /** Complete once `chunks` has ended. */
  readonly detected: Detected;
}

/** Reads a file of entries, cells or ranges, holding no more than one row or item of it at a time. */
export function readItems(
  source: AsyncIterable<Uint8Array>,
  target: Target,
  options: FileReadOptions,
  limits: Limits,
): FileItems {
  const reading: FileReading = { ...target, options, limits, detected: { notes: [] } };
  return { chunks: chunksOf(source, reading), detected: reading.detected };
}

async function* chunksOf(source: AsyncIterable<Uint8Array>, reading: FileReading): AsyncGenerator<ItemChunk> {
  refuseStrayOptions(reading);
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
    yield* cut(out);
  }
  const out: ItemChunk = { items: [], lines: [] };
  if (reader === undefined) {
    reader = readerFor(head, reading);
    reader.push(head, out);
  }
  reader.end(out);
  yield* cut(out);
}

function* cut({ items, lines }: ItemChunk): Generator<ItemChunk> {
  for (let at = 0; at < items.length; at += chunkItems) {
    yield { items: items.slice(at, at + chunkItems), lines: lines.slice(at, at + chunkItems) };
  }
}

/** An option that would do nothing means that the user expects something else to happen. */
function refuseStrayOptions({ noun, fields, ranged, wide, domain, options }: FileReading): void {
  const chosen = options.layout === 'wide' && wide ? fields.slice(0, 1) : fields;
  const stray: (keyof FileReadOptions)[] = fileFields.filter((field) => !chosen.includes(field));
  if (!wide) stray.push('layout');
  if (!ranged) stray.push('bounds');
  else if (fields.length === 2) stray.push('types');
  if (domain !== 'instant') stray.push('dates', 'utcOffset');
  const given = stray.find((name) => options[name] !== undefined);
  if (given === undefined) return;
  const what = domain === undefined ? noun : `${noun} of the ${domain} domain`;
  throw invalid(
    `${given}= does not apply to this ${what}, whose columns are chosen with ${choicesOf(chosen)}`,
  );
}

function readerFor(head: string, reading: FileReading): ItemReader {
  const format = reading.options.format ?? formatOf(head, reading);
  if (format === 'csv' || format === 'tsv') return new DelimitedReader(head, reading);
  const stray = delimitedOptions.keyof().options.find((name) => reading.options[name] !== undefined);
  if (stray !== undefined) throw invalid(`${stray}= is for CSV and TSV, and this file is read as ${format}`);
  return new JsonReader(format, reading);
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
    return isOneItem(parseJson(firstLine), reading) || rest !== '' ? 'jsonl' : 'json';
  } catch {
    return 'json';
  }
}

/** Whether the only line of a file is an item, rather than a collection of them. */
function isOneItem(value: Json, { ranged, domain }: FileReading): boolean {
  const isNested = (part: Json): boolean => typeof part === 'object' && part !== null;
  if (isJsonObject(value)) return ranged || !Object.values(value).every(isNested);
  return domain !== 'ip' && !(value as Json[]).every(isNested);
}
