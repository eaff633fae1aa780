import { invalid, quote } from '../../protocol/errors.js';
import type { Json, JsonObject } from '../../protocol/json.js';
import { type FileReading, note, noteUnused } from '../reading.js';
import { toNumber } from '../rows/cell-types.js';
import {
  addressOfNumber,
  bitsOf,
  blockOfStars,
  isDotted,
  isPastV4,
  isWholeNumber,
  prefixOfMask,
  prefixOfWildcard,
  withoutPadding,
} from './addresses.js';
import { rangeOf } from './bounds.js';
import { dayAfter, instantOf } from './instants.js';
import { endNamedBy, endsIn, namesMask, textOfEnd, withoutProtocol } from './spellings.js';

const allOnes = '255.255.255.255';
/** Most lines of most files need no respelling, and these let them pass quickly. */
const plainBlock = /^[1-9][\da-f]*[.:][\da-f.:]*\/\d+$/;
const plainAddress = /^(?!255)[1-9]\d*(?:\.(?:0|[1-9]\d*)){3}$/;

function isPlain(address: Json): boolean {
  return typeof address === 'string' && plainAddress.test(address);
}

/** Makes ranges of the structure's domain from the ways in which files spell them. */
export class RangeReader {
  /** Whether the upper ends are netmasks. */
  private masks: boolean | undefined;

  constructor(private readonly reading: FileReading) {
    this.masks = reading.options.masks;
  }

  /** Tells netmasks from upper ends, by the name of their column and its first cells. Only the first call counts. */
  survey(name: string, uppers: readonly string[]): void {
    if (this.masks !== undefined || this.reading.domain !== 'ip') return;
    // One range may well end at 255.255.255.255, 240.0.0.0 or 128.0.0.0.
    const fit =
      uppers.every((upper) => prefixOfMask(upper) !== undefined) &&
      (uppers.some((upper) => upper.startsWith('255.') && upper !== allOnes) ||
        (uppers.length > 1 && uppers.every((upper) => upper === allOnes)));
    this.masks = namesMask(name) || (fit && endNamedBy(name) === undefined);
  }

  /** `written` are the bounds that the file gives for this range, if any. */
  between(from: Json, to: Json, written?: Json): Json {
    const { reading } = this;
    if (written !== undefined) noteUnused(reading, 'bounds', 'ranges that give their own bounds');
    const bounds = written ?? reading.options.bounds;
    if (reading.domain === 'ip' && !this.masks && isPlain(from) && isPlain(to))
      return rangeOf(from, to, bounds);
    const lower = this.endOf(from);
    const upper = this.endOf(to);
    const range =
      reading.domain === 'ip'
        ? (this.blockOf(lower, upper) ?? this.addresses(lower, upper, bounds))
        : this.converted(rangeOf(lower, upper, bounds));
    if (lower === null || upper === null) {
      const where = `first for ${lower === null ? 'from' : 'to'} on line ${reading.line}`;
      note(reading, 'unbounded', `empty cells were read as unbounded, ${where}`);
    }
    return range;
  }

  /** A range in one cell: a CIDR block, two ends with a dash between them, or a single value. */
  whole(cell: Json): Json {
    const { reading } = this;
    const { domain, options } = reading;
    if (domain === 'ip' && options.bounds === undefined && typeof cell === 'string' && plainBlock.test(cell))
      return cell;
    const text = typeof cell === 'string' ? withoutProtocol(cell.trim()) : cell;
    if (text === '' || text === null) throw invalid('the range is empty');
    const ends = typeof text === 'string' ? endsIn(text, domain) : undefined;
    if (ends !== undefined) {
      if (domain !== 'ip') return this.converted(rangeOf(...ends, options.bounds));
      const [first, last] = ends;
      const isLastOctet = isDotted(first) && /^\d{1,3}$/.test(last);
      return this.addresses(first, isLastOctet ? first.replace(/\d+$/, last) : last, options.bounds);
    }
    noteUnused(reading, 'bounds', 'blocks and single values');
    if (domain === 'ip') return this.blockIn(textOfEnd(text)) ?? this.addresses(text, text);
    if (domain !== 'instant' || typeof text !== 'string') return this.converted(rangeOf(text, text));
    const { text: start, isDay } = instantOf(text, reading);
    return isDay && options.wholeDays !== false
      ? rangeOf(start, dayAfter(start), '[)')
      : rangeOf(start, start);
  }

  /** A range as the protocol writes it, such as `{"gte":1,"lt":5}`. */
  native(range: JsonObject): Json {
    const { reading } = this;
    noteUnused(reading, 'bounds', 'ranges that give their own bounds');
    if (reading.domain !== 'ip') return this.converted(range);
    const isV6 = Object.values(range).some((end) => isPastV4(textOfEnd(end)));
    return Object.fromEntries(Object.entries(range).map(([name, end]) => [name, this.addressOf(end, isV6)]));
  }

  private endOf(end: Json): Json {
    return typeof end === 'string' && this.reading.domain !== 'string' ? end.trim() || null : end;
  }

  /** Reads the ends that are text as the numbers or instants of the domain. */
  private converted(range: JsonObject): JsonObject {
    const { reading } = this;
    if (reading.domain === 'string') return range;
    const made: Record<string, Json> = {};
    for (const name in range) {
      const end = range[name];
      if (typeof end !== 'string') made[name] = end;
      else if (reading.domain !== 'instant') made[name] = toNumber(end, reading);
      else this.addInstant(made, name, end, range);
    }
    return made;
  }

  private addInstant(made: Record<string, Json>, name: string, end: string, range: JsonObject): void {
    const { reading } = this;
    const { wholeDays } = reading.options;
    const { text, isDay } = instantOf(end, reading);
    const other = name === 'lte' ? 'lt' : name === 'gt' ? 'gte' : undefined;
    if (isDay && wholeDays && other !== undefined && !(other in range)) {
      made[other] = dayAfter(text);
      return;
    }
    made[name] = text;
    if (!isDay || name !== 'lte' || wholeDays !== undefined || reading.noted.has('midnight')) return;
    note(
      reading,
      'midnight',
      `a date as an upper end means the midnight with which that day begins, first ${quote(end)} on line ` +
        `${reading.line}; give wholeDays=true to include the last day, or bounds=[) to leave it out`,
    );
  }

  private addresses(first: Json, last: Json, bounds?: Json): Json {
    const isV6 = isPastV4(textOfEnd(last)) || isPastV4(textOfEnd(first));
    return rangeOf(this.addressOf(first, isV6), this.addressOf(last, isV6), bounds);
  }

  private addressOf(end: Json, isV6: boolean): Json {
    if (typeof end === 'object') return end;
    const text = textOfEnd(end);
    if (!/^[\da-f:]/i.test(text)) {
      throw invalid(`${quote(text)} must be an IPv4 or IPv6 address, such as "192.0.2.1" or "2001:db8::1"`);
    }
    if (!isWholeNumber(text)) return withoutPadding(text);
    const address = addressOfNumber(text, isV6);
    if (!this.reading.noted.has('numbers')) {
      note(this.reading, 'numbers', `whole numbers were read as addresses, first ${text} as ${address}`);
    }
    return address;
  }

  /** The CIDR block in a cell that has a prefix length, a mask or stars. */
  private blockIn(text: string): string | undefined {
    if (text.endsWith('*')) return blockOfStars(text);
    if (!/[/\s]/.test(text)) return undefined;
    const [, address, mask] = /^([\d.]+)(?:\s*\/\s*|\s+)(\d+\.[\d.]+)$/.exec(text) ?? [];
    if (mask === undefined) return this.addressOf(text, false) as string;
    const prefix = prefixOfMask(mask) ?? prefixOfWildcard(mask);
    if (prefix === undefined) throw invalid(`${quote(mask)} is not a netmask, whose ones all come first`);
    return `${withoutPadding(address)}/${prefix}`;
  }

  /** The CIDR block that two cells make, if the second is a mask or a prefix length and not an upper end. */
  private blockOf(address: Json, second: Json): string | undefined {
    const { reading } = this;
    if (typeof address !== 'string' || second === null || reading.options.masks === false) return undefined;
    const text = textOfEnd(second);
    const prefix = this.prefixIn(text, address);
    if (prefix === undefined || isWholeNumber(address)) return undefined;
    noteUnused(reading, 'bounds', 'blocks and single values');
    if (reading.options.masks === undefined && !reading.noted.has('masks')) {
      note(
        reading,
        'masks',
        `${quote(text)} on line ${reading.line} and the like were read as netmasks or prefix lengths; ` +
          'if they are upper ends, give masks=false',
      );
    }
    return `${withoutPadding(address)}/${prefix}`;
  }

  private prefixIn(text: string, address: string): number | undefined {
    const { reading } = this;
    if (text.length <= 4 && /^\/?\d{1,3}$/.test(text)) return Number(text.replace('/', ''));
    // An upper end is never below its lower end, so this can only be a wildcard mask.
    const isBelow = text.startsWith('0.') && (bitsOf(text) ?? 0) < (bitsOf(address) ?? 0);
    const wildcard = isBelow ? prefixOfWildcard(text) : undefined;
    if (wildcard !== undefined) return wildcard;
    if (this.masks) {
      const prefix = prefixOfMask(text);
      if (prefix !== undefined) return prefix;
      const fault = `${quote(text)} is not a netmask, whose ones all come first`;
      if (reading.options.masks) throw invalid(fault);
      note(
        reading,
        'no mask',
        `${fault}, so on line ${reading.line} it was read as an upper end; see masks=`,
      );
    } else if (text.startsWith('255.') && prefixOfMask(text) !== undefined) {
      if (text === allOnes && (bitsOf(address) ?? 0) >= 0xe000_0000) return undefined;
      note(
        reading,
        'maybe mask',
        `${quote(text)} on line ${reading.line} was read as an upper end; if it is a netmask, give masks=true`,
      );
    }
    return undefined;
  }
}
