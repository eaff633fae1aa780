import { randomInt } from 'node:crypto';
import { domainsByName } from '../../collections/ranges/domain.js';
import { isEmpty, type Range } from '../../collections/ranges/range.js';
import type { ImportChunk } from '../../engine/backend.js';
import type { Target } from '../../formats/reading.js';
import { compareBytes } from '../../protocol/bytes.js';
import type { Bounds } from '../../protocol/commands/fields.js';
import { ManymapError } from '../../protocol/errors.js';
import { type Json, stringifyJson } from '../../protocol/json.js';
import type { Limits } from '../../protocol/limits.js';
import type { DomainName } from '../../protocol/options.js';

/** Looks for the first item of a file that overwrites an earlier one, in bounded memory. */
export interface OverwriteWatch {
  see(chunk: ImportChunk): void;
  /** `items` were read, and the structure then held `size`. */
  noteFor(items: number, size: number): string | undefined;
}

/** Undefined where items add up, as in a multimap or a range set. */
export function watchOverwrites(
  { wide, domain, fields }: Target,
  startsEmpty: boolean,
  limits: Limits,
): OverwriteWatch | undefined {
  if (wide) return new RepeatedCells(startsEmpty ? 2 ** 12 : 2 ** 17);
  return domain !== undefined && fields.length > 2 ? new OverlappingRanges(domain, limits) : undefined;
}

const advice = 'to choose what is kept, give merge=replace, keep, sum, min, max or error';

/** Remembers 53-bit hashes of the first cells. A later repeat shows in the table's size, if that was empty before. */
class RepeatedCells implements OverwriteWatch {
  private readonly slots: Float64Array;
  private readonly seeds = [randomInt(2 ** 32), randomInt(2 ** 32)];
  private count = 0;
  private found: string | undefined;

  constructor(private readonly mostCells: number) {
    this.slots = new Float64Array(2 * mostCells);
  }

  see({ items, lines }: ImportChunk): void {
    for (let at = 0; at < items.length && this.found === undefined && this.count < this.mostCells; at++) {
      const [row, column] = items[at] as Json[];
      if (this.add(row, column)) continue;
      const [shownRow, shownColumn] = [row, column].map((key) => stringifyJson(key).slice(0, 130));
      this.found = `first on line ${lines[at]}, at row ${shownRow} and column ${shownColumn}`;
    }
  }

  noteFor(items: number, size: number): string | undefined {
    const where = this.found ?? (items > size ? `so ${items} gave only ${size}` : undefined);
    return where && `some cells overwrite earlier ones of the file, ${where}; ${advice}`;
  }

  /** Answers whether the cell is new. */
  private add(row: Json, column: Json): boolean {
    const { slots, seeds } = this;
    const low = hashOf(column, hashOf(row, seeds[0], 0x9e3779b1), 0x9e3779b1) >>> 0;
    const high = hashOf(column, hashOf(row, seeds[1], 0x85ebca6b), 0x85ebca6b) >>> 11;
    const hash = high * 2 ** 32 + low || 1;
    let slot = low & (slots.length - 1);
    for (; slots[slot] !== 0; slot = (slot + 1) & (slots.length - 1)) if (slots[slot] === hash) return false;
    slots[slot] = hash;
    this.count++;
    return true;
  }
}

function hashOf(key: Json, seed: number, factor: number): number {
  const text = typeof key === 'string' ? key : stringifyJson(key);
  let hash = seed ^ (typeof key === 'string' ? text.length : ~text.length);
  for (let at = -1; at < text.length; at++) {
    hash = Math.imul(hash ^ (at < 0 ? 0 : text.charCodeAt(at)), factor);
    hash ^= hash >>> 15;
  }
  return hash;
}

const mostRanges = 20_000;
const longestCut = 256;

/** Compares each range with the first ones of the file and with the one before it, which in a sorted file is all. */
class OverlappingRanges implements OverwriteWatch {
  private readonly sorted: (Range & { readonly line: number })[] = [];
  private previous: (Range & { readonly line: number }) | undefined;
  private found: string | undefined;

  constructor(
    private readonly domain: DomainName,
    private readonly limits: Limits,
  ) {}

  see({ items, lines }: ImportChunk): void {
    for (let at = 0; at < items.length && this.found === undefined; at++) {
      for (const range of this.partsOf((items[at] as Json[])[0])) this.add(range, lines[at]);
    }
  }

  noteFor(): string | undefined {
    return this.found && `some ranges overwrite parts of earlier ones of the file, ${this.found}; ${advice}`;
  }

  private partsOf(range: Json): readonly Range[] {
    try {
      const isRange = range !== null && (typeof range === 'object' || typeof range === 'string');
      return isRange
        ? domainsByName[this.domain].partsOf(range as Bounds | string, 'range', this.limits)
        : [];
    } catch (error) {
      // The structure refuses a bad range, and names its line.
      if (error instanceof ManymapError) return [];
      throw error;
    }
  }

  private add({ lower, upper }: Range, line: number): void {
    const { sorted } = this;
    const range = { lower, upper, line };
    if (isEmpty(range)) return;
    let [place, end] = [0, sorted.length];
    while (place < end) {
      const middle = (place + end) >> 1;
      if (compareBytes(sorted[middle].upper, lower) <= 0) place = middle + 1;
      else end = middle;
    }
    const other = [sorted[place], this.previous].find(
      (known) => known && compareBytes(known.lower, upper) < 0 && compareBytes(lower, known.upper) < 0,
    );
    if (other !== undefined) this.found = `first line ${line} those of line ${other.line}`;
    const isShort = lower.end - lower.start + upper.end - upper.start <= longestCut;
    if (sorted.length < mostRanges && isShort) sorted.splice(place, 0, range);
    this.previous = range;
  }
}
