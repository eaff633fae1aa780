import { textWritten } from '../../collections/followers.js';
import { type Items, RecordItems } from '../../collections/items.js';
import { intersection, isEmpty, type Range } from '../../collections/ranges/range.js';
import { rangeIn } from '../../collections/ranges/range-list.js';
import type { Changes, Follower, Topic, View } from '../../collections/view.js';
import type { RangeChange, RangeSet } from './range-set.js';

/** The set clipped to windows, which are in order and apart. */
export function rangesView(windows: readonly Range[], reversed: boolean): View<RangeSet> {
  return {
    ordered: false,
    topic: () => topicAround(windows),
    items: (set) =>
      itemsInTurn(
        windows,
        reversed,
        (window) =>
          new RecordItems(set.ranges.within(window, reversed), (out, held) =>
            set.domain.write(out, intersection(rangeIn(held), window)),
          ),
      ),
    follow: (set, changes) => followRanges(set, windows, changes, [], ({ range }) => [[], [range]]),
  };
}

function topicAround(windows: readonly Range[]): Topic {
  return {
    type: 'range',
    axis: 0,
    range: { lower: windows[0].lower, upper: windows[windows.length - 1].upper },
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

/** The gaps of the set, clipped to such windows. */
export function gapsView(windows: readonly Range[], reversed: boolean): View<RangeSet> {
  return {
    ordered: false,
    topic: () => topicAround(windows),
    items: (set) =>
      itemsInTurn(
        windows,
        reversed,
        (window) =>
          new RecordItems(set.ranges.gapsWithin(window, reversed), set.domain.write, (gap) => !isEmpty(gap)),
      ),
    follow: (set, changes) =>
      followRanges(set, windows, changes, windows, ({ range, gap }) => [
        [gap],
        [
          { lower: gap.lower, upper: range.lower },
          { lower: range.upper, upper: gap.upper },
        ],
      ]),
  };
}

/**
 * `itemsAround` gives the view's items near a range, without it and with it. A write that merges
 * ranges passes through states that nobody should see; those changes cancel out when the commit is netted.
 */
function followRanges(
  set: RangeSet,
  windows: readonly Range[],
  changes: Changes,
  itemsWhenEmpty: readonly Range[],
  itemsAround: (change: RangeChange) => readonly [absent: readonly Range[], present: readonly Range[]],
): Follower<RangeChange> {
  const textsOf = (ranges: readonly Range[]): string[] =>
    ranges
      .flatMap((range) => windows.map((window) => intersection(range, window)))
      .filter((range) => !isEmpty(range))
      .map((range) => textWritten(set.domain.write, range));

  return {
    changing(change) {
      if (changes.overflowed) return;
      const [without, including] = itemsAround(change);
      for (const old of textsOf(change.comes ? without : including)) changes.change(old, undefined);
      for (const item of textsOf(change.comes ? including : without)) changes.change(undefined, item);
    },
    cleared() {
      for (const item of textsOf(itemsWhenEmpty)) changes.change(undefined, item);
    },
    settle() {},
  };
}
