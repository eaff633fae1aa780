import { dateFromSerial, getFormatDateInfo, getFormatFromId } from 'numfmt';

const longestPattern = 255;
/** The days from the start of 1900, as a spreadsheet counts them, to the start of 1904 and the end of 9999. */
const daysTo1904 = 1462;
const lastDay = 2_958_466;

/** Spells a stored number as text. */
export type NumberStyle = (stored: string) => string;

/** XML cannot hold control characters, so a workbook writes them as `_x000D_`. */
export function unescapeText(text: string): string {
  if (!text.includes('_x')) return text;
  return text.replace(/_x([\da-fA-F]{4})_/g, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
}

export function escapeText(text: string): string {
  return text.replace(
    /[&<>]|_(?=x[\da-fA-F]{4})|[^\t\n\P{Cc}]|[\p{Surrogate}\ufffe\uffff]/gu,
    (character) => {
      const code = character.charCodeAt(0);
      return '&<>'.includes(character)
        ? `&#${code};`
        : `_x${code.toString(16).toUpperCase().padStart(4, '0')}_`;
    },
  );
}

/** The shortest spelling, since a workbook stores 12.3 as 12.300000000000001. Long integers keep their digits. */
export function plainNumber(stored: string): string {
  const number = Number(stored);
  return /^-?\d+$/.test(stored) || !Number.isFinite(number) ? stored : String(number);
}

/**
 * A format matters only where it gives a number its meaning: a date, a time, or a code with leading zeros.
 * Rounding, currency and grouping are left out.
 */
export function numberStyleOf(id: number, custom: string | undefined, startsIn1904: boolean): NumberStyle {
  const pattern = (custom ?? (id < 164 ? getFormatFromId(id) : '')).slice(0, longestPattern);
  if (/^00+$/.test(pattern)) {
    return (stored) => plainNumber(stored).replace(/^\d+$/, (digits) => digits.padStart(pattern.length, '0'));
  }
  const { type } = getFormatDateInfo(pattern);
  if (type === 'none') return plainNumber;
  return (stored) => {
    const days = Number(stored);
    if (!(days >= 0 && days < lastDay)) return plainNumber(stored);
    if (type === 'time' && (days < 1 || /\[[hms]/i.test(pattern)))
      return clockAt(Math.round(days * 86_400_000));
    return instantAt(days + (startsIn1904 ? daysTo1904 : 0), type);
  };
}

function instantAt(days: number, type: string): string {
  const totalMs = Math.round(days * 86_400_000);
  const ms = totalMs % 86_400_000;
  const [year, month, day] = dateFromSerial((totalMs - ms) / 86_400_000);
  const date = `${year}-${twoDigits(month)}-${twoDigits(day)}`;
  return type === 'date' && ms === 0 ? date : `${date}T${clockAt(ms)}`;
}

function clockAt(ms: number): string {
  const parts = [ms / 3_600_000, (ms / 60_000) % 60, (ms / 1000) % 60].map((part) =>
    twoDigits(Math.floor(part)),
  );
  return parts.join(':') + (ms % 1000 === 0 ? '' : `.${String(ms % 1000).padStart(3, '0')}`);
}

function twoDigits(part: number): string {
  return String(part).padStart(2, '0');
}
