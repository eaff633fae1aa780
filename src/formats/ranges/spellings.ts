import { isIP } from 'node:net';
import type { Json } from '../../protocol/json.js';
import type { DomainName } from '../../protocol/options.js';
import { type FileReading, wordsOf } from '../reading.js';
import { blockOfStars, isDotted, isWholeNumber } from './addresses.js';
import { isInstant } from './instants.js';

const number = '[+-]?\\.?\\d[\\d.,]*?(?:e[+-]?\\d+)?';
const numberSpan = new RegExp(`^(${number})\\s*(?:[-–—:]|\\.\\.|\\sto\\s)\\s*(${number})$`, 'i');
const spans: Partial<Record<DomainName, RegExp>> = {
  integer: numberSpan,
  number: numberSpan,
  ip: /^([\da-f.:]+)\s*(?:[-–—]|\sto\s)\s*([\da-f.:]+)$/i,
  instant: /^(.+?)(?:\s(?:[-–—]|to)\s|(?<=-\d\d(?:T.+)?)\/|\.\.)(.+)$/,
};
const longestSpan = 200;

/** The two ends in a cell such as `8000-8080`, if it holds two. */
export function endsIn(text: string, domain: DomainName | undefined): [string, string] | undefined {
  const ends = text.length > longestSpan || domain === undefined ? undefined : spans[domain]?.exec(text);
  return ends ? [ends[1], ends[2]] : undefined;
}

/** The text of an end that JSON gave. An array or object has none, and is left for the structure to refuse. */
export function textOfEnd(end: Json): string {
  return typeof end === 'object' ? '' : String(end);
}

/** Lists of ports often say `22/tcp`. */
export function withoutProtocol(text: string): string {
  return text.replace(/\/(?:tcp|udp|sctp)$/i, '');
}

/** One end of a range, a whole range, or among addresses a whole number, which may or may not be one. */
export type Spelling = 'end' | 'range' | 'number';

/** What a cell looks like in the structure's domain. It tells columns apart; it does not check them. */
export function spellingOf(cell: string, { domain, options }: FileReading): Spelling | undefined {
  const text = cell.trim();
  if (text.length > longestSpan) return undefined;
  const isEnd = (end: string): boolean => {
    if (domain === 'ip') return isDotted(end) || isIP(end) !== 0;
    if (domain === 'instant') return isInstant(end);
    return /^[+-]?[.,]?\d[\d.,']*(?:e[+-]?\d+)?$/i.test(options.decimal ? end.replace(/\s/g, '') : end);
  };
  const ends = endsIn(withoutProtocol(text), domain);
  if (ends !== undefined && isEnd(ends[0])) return 'range';
  if (isEnd(text)) return 'end';
  if (domain !== 'ip') return isEnd(withoutProtocol(text)) ? 'range' : undefined;
  if (isWholeNumber(text)) return 'number';
  return isEnd(text.split('/', 1)[0]) || blockOfStars(text) !== undefined ? 'range' : undefined;
}

/** Whether ranges can be told from other text, as they can in every domain but that of strings. */
export function hasTypedEnds({ domain }: FileReading): boolean {
  return domain !== undefined && domain !== 'string';
}

const lowerWords = /^(?:from|start(?:s|ed)?|begin(?:s|ning)?|first|lo|low(?:er|est)?|min(?:imum)?|since|in)$/;
const upperWords = /^(?:to|end(?:s|ed)?|stop|finish|last|hi|high(?:er|est)?|upper|max(?:imum)?|until|out)$/;

/** Which end a column or member holds, if its name says so, as `start`, `ip_to` and `Last port` do. */
export function endNamedBy(name: string): 'from' | 'to' | undefined {
  const words = wordsOf(name);
  const [isLower, isUpper] = [lowerWords, upperWords].map((known) => words.some((word) => known.test(word)));
  return isLower === isUpper ? undefined : isLower ? 'from' : 'to';
}

export function namesMask(name: string): boolean {
  return /mask|^(?:prefix|cidr)(?:[ _-]?(?:len|length|bits))?$/i.test(name);
}
