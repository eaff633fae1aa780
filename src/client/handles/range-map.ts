import type { Json } from '../../protocol/json.js';
import type { DomainName } from '../../protocol/options.js';
import type { ViewOrder } from '../live/live-view.js';
import type { Command, Range, ReadOptions, WriteOptions, WriteOptionsWith } from '../types.js';
import { type Clip, orderOfRanges, type PointInput, type RangeInput } from './range-set.js';
import { type Named, nameOf, StructureHandle } from './structure.js';

export interface RangeMapViews<Point, Value> {
  entries: { fields: Clip<Point>; item: [Range<Point>, Value] };
  complement: { fields: Clip<Point>; item: Range<Point> };
}

export interface RangeMapReads<Point, Value> {
  get: { fields: { readonly key: PointInput<Point> }; item: Value | null };
  getEntry: { fields: { readonly key: PointInput<Point> }; item: [Range<Point>, Value] | null };
  intersects: { fields: { readonly range: RangeInput<Point> }; item: boolean };
  span: { item: Range<Point> | null };
}

type PutOptions = WriteOptionsWith<'rangeMap', 'put', 'merge' | 'coalesce' | 'ttlMs' | 'keepTtl'>;

/** Ranges that do not overlap, each with a value. Every write answers whether the entries changed. */
export class RangeMap<Point = number, Value = Json> extends StructureHandle<
  RangeMapViews<Point, Value>,
  RangeMapReads<Point, Value>
> {
  protected readonly family = 'rangeMap';

  /** Answers false if the same structure exists. */
  create(domain: DomainName = 'number', options?: WriteOptions): Promise<boolean> {
    return this.createAs('RangeMap', { ...options, domain });
  }

  /** With `merge: 'error'` it fails with `conflict` unless the whole range is free. */
  put(range: RangeInput<Point>, value: Value, options?: PutOptions): Promise<boolean> {
    return this.run({ op: 'put', name: this.name, range, value }, options);
  }

  putAll(entries: readonly (readonly [RangeInput<Point>, Value])[], options?: PutOptions): Promise<boolean> {
    return this.run({ op: 'putAll', name: this.name, entries }, options);
  }

  /** Puts every entry of another range map. */
  putFrom(other: Named, options?: PutOptions): Promise<boolean> {
    return this.run({ op: 'putAll', name: this.name, from: nameOf(other) }, options);
  }

  remove(range: RangeInput<Point>, options?: WriteOptions): Promise<boolean> {
    return this.run({ op: 'remove', name: this.name, range }, options);
  }

  get(key: PointInput<Point>, options?: ReadOptions): Promise<Value | null> {
    return this.run({ op: 'get', name: this.name, key }, options);
  }

  getEntry(key: PointInput<Point>, options?: ReadOptions): Promise<[Range<Point>, Value] | null> {
    return this.run({ op: 'getEntry', name: this.name, key }, options);
  }

  /** Milliseconds until the entry at a point expires; null if there is none, or it has no deadline. */
  ttl(key: PointInput<Point>, options?: ReadOptions): Promise<number | null> {
    return this.run({ op: 'ttl', name: this.name, key }, options);
  }

  intersects(range: RangeInput<Point>, options?: ReadOptions): Promise<boolean> {
    return this.run({ op: 'intersects', name: this.name, range }, options);
  }

  /** The smallest range around all entries; null when there are none. */
  span(options?: ReadOptions): Promise<Range<Point> | null> {
    return this.run({ op: 'span', name: this.name }, options);
  }

  /** The entries in order, clipped to `range` if it is given. */
  entries(options?: ReadOptions & Clip<Point>): Promise<[Range<Point>, Value][]> {
    return this.run({ op: 'entries', name: this.name }, options);
  }

  /** The gaps, clipped to `range` if it is given. */
  complement(options?: ReadOptions & Clip<Point>): Promise<Range<Point>[]> {
    return this.run({ op: 'complement', name: this.name }, options);
  }

  protected orderOf(view: Command): ViewOrder {
    return orderOfRanges(view);
  }
}
