import { invalid, quote } from '../../protocol/errors.js';
import { type FileReading, note } from '../reading.js';

const months = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec'];
const month = `(?<name>${months.join('|')})[a-z]{0,6}\\.?`;
const day = '(?<day>\\d\\d?)(?:st|nd|rd|th)?';
const weekday = '(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?';
const time =
  '(?:(?:T|,?\\s+(?:at )?)(?<hour>\\d\\d?)(?::(?<minute>\\d\\d)(?::(?<second>\\d\\d(?:[.,]\\d+)?))?|(?=\\s?[ap]))' +
  '(?:\\s?(?<half>[ap])\\.?m\\.?)?\\s?(?<zone>Z|UTC|GMT|(?:UTC|GMT)?[+-]\\d\\d?(?::?\\d\\d)?)?)?';
const spellings = [
  '(?<year>\\d{4})[-/.](?<month>\\d\\d?)[-/.](?<day>\\d\\d?)',
  '(?<one>\\d\\d?)[-/.](?<other>\\d\\d?)[-/.](?<year>\\d{4}|\\d\\d)',
  `${day}[-. ]{1,2}${month}[-, ]{1,2}(?<year>\\d{4}|\\d\\d)`,
  `${month} ${day},? (?<year>\\d{4})`,
].map((date) => new RegExp(`^${weekday}${date}${time}$`, 'i'));
/** ISO 8601 without its punctuation, as calendars write it. */
const compact = /^((?:19|20)\d\d)(\d\d)(\d\d)(?:T(\d\d)(\d\d)(\d\d)?|$)/;
const standard = /^\d{4}-\d\d-\d\dT(?!24)\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)$/;
const longestInstant = 80;

type Parts = Partial<Record<string, string>>;

export interface Instant {
  /** RFC 3339. Whether there is such a day is for the structure to check. */
  readonly text: string;
  /** Whether it was written without a time. */
  readonly isDay: boolean;
}

function partsOf(text: string): Parts | undefined {
  if (text.length > longestInstant) return undefined;
  const spelled = text.replace(compact, (_, year, month, day, hour, minute, second = '00') =>
    hour === undefined ? `${year}-${month}-${day}` : `${year}-${month}-${day}T${hour}:${minute}:${second}`,
  );
  for (const spelling of spellings) {
    const parts = spelling.exec(spelled)?.groups;
    if (parts !== undefined) return parts;
  }
  return undefined;
}

export function isInstant(text: string): boolean {
  return partsOf(text) !== undefined;
}

export function instantOf(text: string, reading: FileReading): Instant {
  if (standard.test(text)) return { text, isDay: false };
  const parts = partsOf(text);
  if (parts === undefined || (parts.half !== undefined && Number(parts.hour) > 12)) {
    throw invalid(`${quote(text)} is not a date such as 2026-01-31 or 2026-01-31T09:00:00Z`);
  }
  const date = dateOf(parts, text, reading);
  const { half, minute = '00', second = '00', zone } = parts;
  const offset = zone === undefined ? reading.options.utcOffset : offsetOf(zone);
  if (parts.hour === undefined) {
    return { text: offset === undefined ? date : `${date}T00:00:00${offset}`, isDay: true };
  }
  if (offset === undefined) {
    throw invalid(`${quote(text)} has no time zone; give utcOffset=Z, or an offset such as utcOffset=-05:00`);
  }
  const hour =
    half === undefined ? Number(parts.hour) : (Number(parts.hour) % 12) + (/p/i.test(half) ? 12 : 0);
  if (hour === 24 && Number(minute + second) === 0) {
    return { text: dayAfter(`${date}T00:00:00${offset}`), isDay: false };
  }
  return { text: `${date}T${twoDigits(hour)}:${minute}:${second.replace(',', '.')}${offset}`, isDay: false };
}

function dateOf(parts: Parts, text: string, reading: FileReading): string {
  const { dates } = reading.options;
  let { year = '', month, day } = parts;
  if (parts.one !== undefined) {
    if (dates === undefined) {
      throw invalid(
        `the file may put days or months first, as in ${quote(text)}; give dates=dmy or dates=mdy`,
      );
    }
    [day, month] = dates === 'dmy' ? [parts.one, parts.other] : [parts.other, parts.one];
  }
  if (year.length === 2) {
    year = (Number(year) < 69 ? '20' : '19') + year;
    note(
      reading,
      'century',
      `years of two digits were read as 1969 to 2068, first ${quote(text)} as ${year}`,
    );
  }
  return `${year}-${twoDigits(month ?? months.indexOf(parts.name?.toLowerCase() ?? '') + 1)}-${twoDigits(day)}`;
}

function offsetOf(zone: string): string {
  const [, sign, hours, minutes = '00'] = /([+-])(\d\d??):?(\d\d)?$/.exec(zone) ?? [];
  return sign === undefined ? 'Z' : `${sign}${twoDigits(hours)}:${minutes}`;
}

function twoDigits(part: string | number | undefined): string {
  return String(part).padStart(2, '0');
}

/** The same time on the next day. A day that does not exist is left for the structure to refuse. */
export function dayAfter(instant: string): string {
  const date = new Date(`${instant.slice(0, 10)}T00:00:00Z`);
  if (date.getUTCDate() !== Number(instant.slice(8, 10))) return instant;
  date.setUTCDate(date.getUTCDate() + 1);
  return date.toISOString().slice(0, 10) + instant.slice(10);
}
