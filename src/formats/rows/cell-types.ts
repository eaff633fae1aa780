import { invalid, quote } from '../../protocol/errors.js';
import { type Json, maxIntegerDigits, parseJson, stringifyJson } from '../../protocol/json.js';
import { unguardFormula } from '../delimited/formulas.js';
import { type FileReading, foldName, note } from '../reading.js';
import type { FileRow } from './row.js';

export interface CellReader {
  /** The type that the user gave, if any. */
  readonly type: string | undefined;
  read(row: FileRow, place: number): Json;
}

/** A cell's text. Only delimited text guards formulas, since a worksheet marks what is text. */
export function textAt({ cells, isText }: FileRow, place: number): string {
  const cell = cells[place] ?? '';
  return isText === undefined ? unguardFormula(cell) : cell;
}

const shortInteger = /^-?\d{1,15}$/;
const plainNumber = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(e[+-]?\d+)?$/i;
const groupedNumber = {
  point: /^[+-]?(?:\d{1,3}(?:[,'\s]\d{3})+|\d*)(?:\.\d*)?(?:e[+-]?\d+)?$/i,
  comma: /^[+-]?(?:\d{1,3}(?:[.'\s]\d{3})+|\d*)(?:,\d*)?(?:e[+-]?\d+)?$/i,
};
const pointBeforeThreeDigits = /^[+-]?[1-9]\d{0,2}\.\d{3}$/;
const longestNumber = 400;

/** The number that a cell spells, with integers exact; undefined if it spells none. */
function numberIn(text: string, { options, detected }: FileReading): Json | undefined {
  if (shortInteger.test(text)) return Number(text);
  if (text.length > longestNumber) return undefined;
  let plain = text.trim();
  if (options.decimal !== undefined) {
    if (!groupedNumber[options.decimal].test(plain)) return undefined;
    plain = plain.replace(options.decimal === 'point' ? /[,'\s]/g : /[.'\s]/g, '').replace(',', '.');
  } else if (detected.delimiter === ';' && pointBeforeThreeDigits.test(plain)) {
    throw invalid(
      `the point in ${quote(text)} may group thousands in a file with semicolons; give decimal=point or decimal=comma`,
    );
  }
  const [, sign, whole, fraction = '', exponent] = plainNumber.exec(plain) ?? [];
  if (whole === undefined) return undefined;
  const isInteger = exponent === undefined && !/[1-9]/.test(fraction);
  const number =
    isInteger && whole.length > 15
      ? parseJson(`${sign === '-' ? '-' : ''}${whole.replace(/^0+(?=\d)/, '')}`)
      : Number(plain);
  return typeof number === 'bigint' || Number.isFinite(number) ? number : undefined;
}

export function toNumber(text: string, reading: FileReading): Json {
  const number = numberIn(text, reading);
  if (number !== undefined) return number;
  if (plainNumber.test(text) && reading.options.decimal === undefined) {
    throw invalid(
      `${quote(text)} overflows a double or is an integer of more than ${maxIntegerDigits} digits`,
    );
  }
  const advice = /^[+-]?\d[\d.,'\s]*$/.test(text)
    ? '; say how it is written with decimal=comma or decimal=point'
    : '';
  throw invalid(`${quote(text)} is not a number${advice}`);
}

function booleanIn(text: string): boolean | undefined {
  return /^(?:true|false)$/i.test(text) ? text.length === 4 : undefined;
}

function toBoolean(text: string): Json {
  const flag = booleanIn(text);
  if (flag === undefined) throw invalid(`${quote(text)} is neither true nor false`);
  return flag;
}

/** Codes such as 00123 and +4420 stay text, since a number would lose part of them. */
function toLikelyType(text: string, reading: FileReading): Json {
  if (/^-?(?:[1-9]|0(?!\d))/.test(text)) return numberIn(text, reading) ?? notQuiteNumber(text, reading);
  if (text !== 'null' && !/^[[{]/.test(text)) return booleanIn(text) ?? text;
  try {
    return parseJson(text);
  } catch {
    return text;
  }
}

function notQuiteNumber(text: string, reading: FileReading): string {
  if (!reading.noted.has('decimal') && /^-?\d[\d.]*,\d[\d,.]*$/.test(text)) {
    const advice = 'if it is a number, say how it is written with decimal=comma or decimal=point';
    note(reading, 'decimal', `${quote(text)} on line ${reading.line} was read as text; ${advice}`);
  }
  return text;
}

const converters = new Map<string, (text: string, reading: FileReading) => Json>([
  ['string', (text) => text],
  ['number', toNumber],
  ['boolean', toBoolean],
  ['json', parseJson],
  ['auto', toLikelyType],
]);

/**
 * Reads the `types` option, whose entries are a type for all cells or `name:type`. The result gives the
 * reader for the first of its names that has a type.
 */
export function cellReadersFor(
  reading: FileReading,
  known: readonly string[],
): (...names: string[]) => CellReader {
  const chosen = new Map<string | undefined, CellReader>();
  const knownNames = new Set(known.map(foldName));
  for (const entry of reading.options.types?.split(',') ?? []) {
    const colon = entry.lastIndexOf(':');
    const name = colon < 0 ? undefined : foldName(entry.slice(0, colon));
    const type = entry.slice(colon + 1).trim();
    const convert = converters.get(type);
    if (convert === undefined) {
      throw invalid(
        `types holds ${quote(entry)}; give one of ${[...converters.keys()].join(', ')}, or a list such as value:number`,
      );
    }
    if (name !== undefined && !knownNames.has(name)) {
      throw invalid(`types names ${quote(name)}, which is neither a field nor a column that is read`);
    }
    const read = (row: FileRow, place: number): Json =>
      type === 'auto' && row.isText?.[place] ? textAt(row, place) : convert(textAt(row, place), reading);
    chosen.set(name, { type, read });
  }
  const fallback = chosen.get(undefined) ?? { type: undefined, read: textAt };
  return (...names) => names.map((name) => chosen.get(foldName(name))).find(Boolean) ?? fallback;
}

/** Reads a column of keys. Where `auto` makes some of them strings and some not, a look-up would miss one sort. */
export function keyReaderFor(
  { type, read }: CellReader,
  field: string,
  reading: FileReading,
): CellReader['read'] {
  if (type !== 'auto') return read;
  let first: Json | undefined;
  return (row, place) => {
    const key = read(row, place);
    if (first === undefined) first = key;
    if ((typeof key === 'string') !== (typeof first === 'string') && !reading.noted.has(`split ${field}`)) {
      const [one, other] = [first, key].map((shown) =>
        typeof shown === 'string' ? quote(shown) : stringifyJson(shown).slice(0, 40),
      );
      note(
        reading,
        `split ${field}`,
        `not every ${field} became a string: there is ${one}, and on line ${row.line} ${other}; ` +
          `to keep them all as text, give types=${reading.options.types?.slice(0, 200)},${field}:string`,
      );
    }
    return key;
  };
}
