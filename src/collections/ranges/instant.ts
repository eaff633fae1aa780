import { invalid } from '../../protocol/errors.js';
import type { Json } from '../../protocol/json.js';

const rfc3339 =
  /^(\d{4}-\d\d-\d\d)(?:[Tt ]([01]\d|2[0-3]):([0-5]\d):([0-5]\d|60)(?:\.(\d+))?(?:[Zz]|([+-])([01]\d|2[0-3]):([0-5]\d)))?$/;
const earliestMs = Date.parse('0000-01-01T00:00:00.000Z');
const latestMs = Date.parse('9999-12-31T23:59:59.999Z');

/**
 * Milliseconds since 1970. `Date.parse` alone would take February 30th, and a time without an offset
 * as the server's local time. Digits past the millisecond are dropped, and a leap second is the next second.
 */
export function parseInstant(value: Json, field: string): number {
  const parts = typeof value === 'string' ? rfc3339.exec(value) : null;
  if (parts !== null) {
    const [, date, hour = 0, minute = 0, second = 0, fraction = '', sign, zoneHour = 0, zoneMinute = 0] =
      parts;
    const midnightMs = Date.parse(`${date}T00:00:00Z`);
    const zoneMinutes = (sign === '-' ? -1 : 1) * (Number(zoneHour) * 60 + Number(zoneMinute));
    const seconds = (Number(hour) * 60 + Number(minute) - zoneMinutes) * 60 + Number(second);
    const ms = midnightMs + seconds * 1000 + Number(fraction.slice(0, 3).padEnd(3, '0'));
    if (ms >= earliestMs && ms <= latestMs && formatInstant(midnightMs).startsWith(date)) return ms;
  }
  throw invalid(
    `${field} must be a real date such as "2026-01-31", or a date-time with an offset such as "2026-01-31T09:00:00Z"`,
  );
}

export function formatInstant(ms: number): string {
  return new Date(ms).toISOString();
}
