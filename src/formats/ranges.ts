import { invalid, quote } from '../protocol/errors.js';
import type { Json, JsonObject } from '../protocol/json.js';
import { toNumber } from './delimited/cell-types.js';
import type { CellText } from './delimited/row-splitter.js';
import { brackets, type FileReadOptions } from './options.js';
import type { FileReading } from './reading.js';

/** The range between two ends, of which a null one is unbounded. */
export function rangeOf(from: Json, to: Json, bounds: Json = '[]'): JsonObject {
  const pair = brackets.find((known) => known === bounds);
  if (pair === undefined) throw invalid(`bounds must be one of ${brackets.join(' ')}`);
  const range: Record<string, Json> = {};
  if (from !== null) range[pair[0] === '[' ? 'gte' : 'gt'] = from;
  if (to !== null) range[pair[1] === ']' ? 'lte' : 'lt'] = to;
  return range;
}

/** The inverse of `rangeOf`, with undefined for an unbounded end. */
export function endsOf({ gt, gte, lt, lte }: JsonObject): (Json | undefined)[] {
  return [gte ?? gt, lte ?? lt, `${gte === undefined ? '(' : '['}${lte === undefined ? ')' : ']'}`];
}

/** A range is an item by itself, unless other fields follow it. */
export function rangedItem(range: Json, rest: readonly Json[]): Json {
  return rest.length === 0 ? range : [range, ...rest];
}

/** A CIDR block, one address, or two with a dash between them. */
export function blockOf(text: string): Json {
  if (text.includes('/')) return text;
  const dash = text.indexOf('-');
  return dash < 0 ? rangeOf(text, text) : rangeOf(text.slice(0, dash).trim(), text.slice(dash + 1).trim());
}

/** A cell as an endpoint of the range set's domain; null when it is empty. */
export function endpointOf(cell: CellText, reading: FileReading): Json {
  if (reading.domain === 'string') return cell;
  if (!cell) return null;
  if (reading.domain === 'ip') return cell.trim();
  return reading.domain === 'instant' ? instantOf(cell.trim(), reading.options) : toNumber(cell, reading);
}

const dateAndTime =
  /^(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4})(?:[T ](\d\d?):(\d\d)(:\d\d(?:\.\d+)?)? ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?)?$/i;

/** Respells a date as RFC 3339. Whether there is such a day is for the range set to check. */
function instantOf(text: string, options: FileReadOptions): string {
  const [, first, second, third, hour, minute, seconds = ':00', written] = dateAndTime.exec(text) ?? [];
  if (first?.length !== 4 && third?.length !== 4) {
    throw invalid(`${quote(text)} is not a date such as 2026-01-31 or 2026-01-31T09:00:00Z`);
  }
  if (first.length !== 4 && options.dates === undefined) {
    throw invalid(`the file may put days or months first, as in ${quote(text)}; give dates=dmy or dates=mdy`);
  }
  const yearLast = options.dates === 'dmy' ? [third, second, first] : [third, first, second];
  const parts = first.length === 4 ? [first, second, third] : yearLast;
  const date = parts.map((part) => part.padStart(2, '0')).join('-');
  const offset = written === undefined ? options.utcOffset : offsetOf(written);
  if (hour === undefined) return offset === undefined ? date : `${date}T00:00:00${offset}`;
  if (offset === undefined) {
    throw invalid(`${quote(text)} has no time zone; give utcOffset=Z, or an offset such as utcOffset=-05:00`);
  }
  return `${date}T${hour.padStart(2, '0')}:${minute}${seconds}${offset}`;
}

function offsetOf(written: string): string {
  if (!/^[+-]/.test(written)) return 'Z';
  return `${written.slice(0, 3)}:${written.length > 3 ? written.slice(-2) : '00'}`;
}
