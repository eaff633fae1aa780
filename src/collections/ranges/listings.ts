import type { ByteWriter } from '../../protocol/bytes.js';
import { type Items, RecordItems } from '../items.js';
import { textWritten } from '../keyed/followers.js';
import type { Changes, Follower, View } from '../view.js';
import { everything, intersection, isEmpty, type Range } from './range.js';
import { lowerOf, rangeIn, upperOf } from './range-list.js';
import type { RangeChange, RangedCollection } from './ranged-collection.js';
import { topicAround } from './views.js';

/** The items clipped to windows, which are in order and apart. */
export function rangesView(windows: readonly Range[], reversed: boolean): View<RangedCollection> {
  return {
    ordered: false,
    topic: () => topicAround(windows),
    items: (collection) =>
      itemsInTurn(
        windows,
        reversed,
        (window) =>
          new RecordItems(collection.ranges.within(window, reversed), (out, held) =>
            collection.writeItem(out, intersection(rangeIn(held), window), held),
          ),
      ),
    follow: (collection, changes): Follower<RangeChange> => ({
      changing: ({ item, comes }) =>
        reportClipped(changes, windows, rangeIn(item), comes, (out, clipped) =>
          collection.writeItem(out, clipped, item),
        ),
      settle() {},
    }),
  };
}

/** The items of one window after those of another. */
function itemsInTurn(windows: readonly Range[], reversed: boolean, itemsIn: (window: Range) => Items): Items {
  const parts = (reversed ? windows.toReversed() : windows).map(itemsIn);
  if (parts.length === 1) return parts[0];
  return {
    seek() {
      const found = parts[0].seek();
      if (found !== 'end' || parts.length === 1) return found;
      parts.shift();
      return 'busy';
    },
    write: (out) => parts[0].write(out),
  };
}

/** The gaps between the items, clipped to such windows. */
export function gapsView(windows: readonly Range[], reversed: boolean): View<RangedCollection> {
  return {
    ordered: false,
    topic: () => topicAround(windows),
    items: (collection) =>
      itemsInTurn(
        windows,
        reversed,
        (window) =>
          new RecordItems(
            collection.ranges.gapsWithin(window, reversed),
            collection.domain.write,
            (gap) => !isEmpty(gap),
          ),
      ),
    follow({ domain }, changes): Follower<RangeChange> {
      const report = (gaps: readonly Range[], come: boolean): void => {
        for (const gap of gaps) reportClipped(changes, windows, gap, come, domain.write);
      };
      return {
        changing({ item, comes, gap }) {
          const beside = [
            { lower: gap.lower, upper: lowerOf(item) },
            { lower: upperOf(item), upper: gap.upper },
          ];
          report(comes ? [gap] : beside, false);
          report(comes ? beside : [gap], true);
        },
        cleared: () => report([everything], true),
        settle() {},
      };
    },
  };
}

/**
 * Tells a view of what a range has in its windows. A write that merges or cuts ranges passes through states that
 * nobody should see, but those changes cancel out when the commit is netted.
 */
function reportClipped(
  changes: Changes,
  windows: readonly Range[],
  range: Range,
  comes: boolean,
  write: (out: ByteWriter, clipped: Range) => void,
): void {
  for (const window of windows) {
    const clipped = intersection(range, window);
    if (changes.overflowed || isEmpty(clipped)) continue;
    const text = textWritten(write, clipped);
    changes.change(comes ? undefined : text, comes ? text : undefined);
  }
}
