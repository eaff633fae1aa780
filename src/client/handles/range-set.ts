import type { Json } from '../../protocol/json.js';
import type { DomainName } from '../../protocol/options.js';
import type { ViewOrder } from '../live/live-view.js';
import type { Command, Fields, OutgoingCommand, Range, ReadOptions, WriteOptions } from '../types.js';
import { type Named, nameOf, StructureHandle } from './structure.js';

/** Where the endpoints are strings, a `Date` may stand for an instant. */
export type PointInput<Point> = Point extends string ? Point | Date : Point;

/** Where the endpoints are strings, a CIDR block or one address may stand for a range of addresses. */
export type RangeInput<Point> = Range<PointInput<Point>> | (Point & string);

/** Ranges, or another range set. */
type Ranges<Point> = readonly RangeInput<Point>[] | Named;
type Direction = Fields<'rangeSet', 'asRanges'>;
export type Clip<Point> = Direction & { readonly range?: RangeInput<Point> };

export interface RangeSetViews<Point> {
  asRanges: { fields: Direction; item: Range<Point> };
  subRangeSet: { fields: Direction & { readonly range: RangeInput<Point> }; item: Range<Point> };
  complement: { fields: Clip<Point>; item: Range<Point> };
}

export interface RangeSetReads<Point> {
  contains: { fields: { readonly value: PointInput<Point> }; item: boolean };
  rangeContaining: { fields: { readonly value: PointInput<Point> }; item: Range<Point> | null };
  encloses: { fields: { readonly range: RangeInput<Point> }; item: boolean };
  intersects: { fields: { readonly range: RangeInput<Point> }; item: boolean };
  enclosesAll: { fields: { readonly ranges: readonly RangeInput<Point>[] }; item: boolean };
  span: { item: Range<Point> | null };
}

/** Ranges that merge when they touch. Every write answers whether anything changed. */
export class RangeSet<Point = number> extends StructureHandle<RangeSetViews<Point>, RangeSetReads<Point>> {
  protected readonly family = 'rangeSet';

  /** Answers false if the same structure exists. */
  create(domain: DomainName = 'number', options?: WriteOptions): Promise<boolean> {
    return this.createAs('RangeSet', { ...options, domain });
  }

  add(range: RangeInput<Point>, options?: WriteOptions): Promise<boolean> {
    return this.run({ op: 'add', name: this.name, range }, options);
  }

  remove(range: RangeInput<Point>, options?: WriteOptions): Promise<boolean> {
    return this.run({ op: 'remove', name: this.name, range }, options);
  }

  /** Union. */
  addAll(ranges: Ranges<Point>, options?: WriteOptions): Promise<boolean> {
    return this.run(this.withRanges('addAll', ranges), options);
  }

  /** Difference. */
  removeAll(ranges: Ranges<Point>, options?: WriteOptions): Promise<boolean> {
    return this.run(this.withRanges('removeAll', ranges), options);
  }

  /** Intersection. */
  retainAll(ranges: Ranges<Point>, options?: WriteOptions): Promise<boolean> {
    return this.run(this.withRanges('retainAll', ranges), options);
  }

  contains(value: PointInput<Point>, options?: ReadOptions): Promise<boolean> {
    return this.run({ op: 'contains', name: this.name, value }, options);
  }

  rangeContaining(value: PointInput<Point>, options?: ReadOptions): Promise<Range<Point> | null> {
    return this.run({ op: 'rangeContaining', name: this.name, value }, options);
  }

  encloses(range: RangeInput<Point>, options?: ReadOptions): Promise<boolean> {
    return this.run({ op: 'encloses', name: this.name, range }, options);
  }

  intersects(range: RangeInput<Point>, options?: ReadOptions): Promise<boolean> {
    return this.run({ op: 'intersects', name: this.name, range }, options);
  }

  enclosesAll(ranges: Ranges<Point>, options?: ReadOptions): Promise<boolean> {
    return this.run(this.withRanges('enclosesAll', ranges), options);
  }

  /** The smallest range around all; null when there are none. */
  span(options?: ReadOptions): Promise<Range<Point> | null> {
    return this.run({ op: 'span', name: this.name }, options);
  }

  asRanges(options?: ReadOptions & Direction): Promise<Range<Point>[]> {
    return this.run({ op: 'asRanges', name: this.name }, options);
  }

  /** The set, clipped to a range. */
  subRangeSet(range: RangeInput<Point>, options?: ReadOptions & Direction): Promise<Range<Point>[]> {
    return this.run({ op: 'subRangeSet', name: this.name, range }, options);
  }

  /** The gaps, clipped to `range` if it is given. */
  complement(options?: ReadOptions & Clip<Point>): Promise<Range<Point>[]> {
    return this.run({ op: 'complement', name: this.name }, options);
  }

  protected orderOf(view: Command): ViewOrder {
    return orderOfRanges(view);
  }

  private withRanges(op: string, ranges: Ranges<Point>): OutgoingCommand {
    const { name } = this;
    return Array.isArray(ranges) ? { op, name, ranges } : { op, name, from: nameOf(ranges as Named) };
  }
}

/** The order of a view whose items are ranges, or start with one. */
export function orderOfRanges(view: Command): ViewOrder {
  const descending = view.descending === true;
  const rangeIn = (item: Json): Range<Json> => (Array.isArray(item) ? item[0] : item) as Range<Json>;
  return {
    sortOrderOf: ({ options }) =>
      'domain' in options
        ? { keyOf: (item) => lowerEndOf(rangeIn(item), options.domain), descending }
        : undefined,
  };
}

/** The ranges of a view are disjoint, so their lower ends decide their order. Null, for none, sorts first. */
function lowerEndOf({ gt, gte }: Range<Json>, domain: DomainName): Json {
  const end = gt ?? gte ?? null;
  if (typeof end !== 'string') return end;
  if (domain === 'instant') return Date.parse(end);
  return domain === 'ip' ? addressOf(end) : end;
}

function addressOf(text: string): bigint {
  if (!text.includes(':')) return text.split('.').reduce((sum, part) => (sum << 8n) + BigInt(part), 0xffffn);
  const [head, tail = []] = text.split('::').map((half) => (half === '' ? [] : half.split(':')));
  const groups = [...head, ...new Array(8 - head.length - tail.length).fill('0'), ...tail];
  return BigInt(`0x${groups.map((group) => group.padStart(4, '0')).join('')}`);
}
