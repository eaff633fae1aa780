import { ByteWriter } from '../../protocol/bytes.js';
import type { Bounds } from '../../protocol/commands/fields.js';
import type { Json } from '../../protocol/json.js';
import type { Limits } from '../../protocol/limits.js';
import type { Context } from '../handler.js';
import type { SortedOrder, Topic, View } from '../view.js';
import { cutAbove, type Domain, isEmpty, type Range } from './range.js';

const scratch = new ByteWriter();

/** `windows` are in order and apart. */
export function topicAround(windows: readonly Range[]): Topic {
  return {
    type: 'range',
    axis: 0,
    range: { lower: windows[0].lower, upper: windows[windows.length - 1].upper },
  };
}

type OnRanges<Fields, Result> = (
  like: { readonly domain: Domain },
  fields: Fields,
  context: Context,
) => Result;

/** The handler of a read that lists ranges, clipped to `range` if it takes one. */
export function listed<Of>(
  viewOf: (windows: readonly Range[], descending: boolean) => View<Of>,
): OnRanges<{ readonly range?: Bounds | string; readonly descending?: boolean }, View<Of>> {
  return ({ domain }, { range, descending = false }, { limits }) => {
    const windows = domain.partsOf(range ?? {}, 'range', limits);
    return inOrder(domain, limits, descending, (reversed) => viewOf(windows, reversed));
  };
}

/**
 * Gives a view of disjoint ranges its order, which is that of their lower ends. `viewOf` makes it in either direction.
 * An item is a range, or an array that starts with one.
 */
function inOrder<Of>(
  domain: Domain,
  limits: Limits,
  descending: boolean,
  viewOf: (descending: boolean) => View<Of>,
): View<Of> {
  const flip = descending ? 0xff : 0;
  const order: SortedOrder<Of> = {
    type: 'sorted',
    keyOf(item) {
      const range = (Array.isArray(item) ? item[0] : item) as Bounds;
      const { buffer, start, end } = domain.partsOf(range, 'an item', limits)[0].lower;
      for (let at = start; at < end; at++) scratch.byte(buffer[at] ^ flip);
      // One cut may be the start of another, which inverting them would not reverse.
      scratch.byte(flip);
      return scratch.finish();
    },
    skipsFast: false,
    reversed: () => inOrder(domain, limits, !descending, viewOf),
  };
  return { ...viewOf(descending), order };
}

type WatchOf<Fields> = OnRanges<Fields, { readonly topic: Topic }>;

/** For a read whose answer only a write at the point in this field can change. */
export function watchPoint<Field extends string>(field: Field): WatchOf<Record<Field, Json>> {
  return ({ domain }, fields, { limits }) => {
    const lower = domain.keyOf(fields[field], field, limits);
    return { topic: topicAround([{ lower, upper: cutAbove(lower) }]) };
  };
}

/** The same for a range. An empty one meets nothing, and yet may be enclosed. */
export const watchRange: WatchOf<{ readonly range: Bounds | string }> = (
  { domain },
  { range },
  { limits },
) => {
  const parts = domain.partsOf(range, 'range', limits);
  return { topic: parts.some(isEmpty) ? { type: 'all' } : topicAround(parts) };
};
