import { textWritten } from '../../collections/followers.js';
import { type Items, RecordItems, type Walk } from '../../collections/items.js';
import { intersection, isEmpty, type Range } from '../../collections/ranges/range.js';
import type { Changes, Follower, Topic, View } from '../../collections/view.js';
import { type Handle, nil } from '../../core/arena.js';
import { compareBytes } from '../../protocol/bytes.js';
import type { RangeSet } from './range-set.js';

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
          new RecordItems(rangesWithin(set, window, reversed), (out, record) =>
            set.domain.write(out, intersection(set.rangeOf(record), window)),
          ),
      ),
    follow: (set, changes) =>
      followRanges(set, windows, changes, [], (record) => [[], [set.rangeOf(record)]]),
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

function rangesWithin(set: RangeSet, window: Range, reversed: boolean): Walk {
  const within = (record: Handle): Handle =>
    record === nil || isEmpty(intersection(set.rangeOf(record), window)) ? nil : record;
  return {
    first: within(reversed ? set.startingBelow(window.upper, false) : set.endingAbove(window.lower, false)),
    next: (record) => within(reversed ? set.before(record) : set.after(record)),
  };
}

/** A gap is known by the range below it. This stands for the gap that has none. */
const lowestGap: Handle = -1;

/** The gaps of the set, clipped to such windows. */
export function gapsView(windows: readonly Range[], reversed: boolean): View<RangeSet> {
  return {
    ordered: false,
    topic: () => topicAround(windows),
    items: (set) =>
      itemsInTurn(windows, reversed, (window) => {
        const clipped = (gap: Handle): Range => intersection(gapAt(set, gap), window);
        return new RecordItems(
          gapsNear(set, window, reversed),
          (out, gap) => set.domain.write(out, clipped(gap)),
          (gap) => !isEmpty(clipped(gap)),
        );
      }),
    follow: (set, changes) =>
      followRanges(set, windows, changes, windows, (record) => {
        const below = set.before(record);
        const above = set.after(record);
        return [
          [set.gapBetween(below, above)],
          [set.gapBetween(below, record), set.gapBetween(record, above)],
        ];
      }),
  };
}

function gapAt(set: RangeSet, gap: Handle): Range {
  const below = gap === lowestGap ? nil : gap;
  return set.gapBetween(below, set.after(below));
}

/** Every gap that meets the window, and perhaps one more at either end. */
function gapsNear(set: RangeSet, { lower, upper }: Range, reversed: boolean): Walk {
  const first = set.startingBelow(reversed ? upper : lower, false) || lowestGap;
  if (reversed) {
    const isLast = (gap: Handle): boolean => gap === lowestGap || compareBytes(set.lowerOf(gap), lower) <= 0;
    return { first, next: (gap) => (isLast(gap) ? nil : set.before(gap) || lowestGap) };
  }
  return {
    first,
    next(gap) {
      const above = set.after(gap === lowestGap ? nil : gap);
      return above !== nil && compareBytes(set.lowerOf(above), upper) < 0 ? above : nil;
    },
  };
}

/**
 * `itemsAround` gives the view's items near a record, without it and with it. A write that merges
 * ranges passes through states that nobody should see; those changes cancel out when the commit is netted.
 */
function followRanges(
  set: RangeSet,
  windows: readonly Range[],
  changes: Changes,
  itemsWhenEmpty: readonly Range[],
  itemsAround: (record: Handle) => readonly [absent: readonly Range[], present: readonly Range[]],
): Follower {
  const textsOf = (ranges: readonly Range[]): string[] =>
    ranges
      .flatMap((range) => windows.map((window) => intersection(range, window)))
      .filter((range) => !isEmpty(range))
      .map((range) => textWritten(set.domain.write, range));

  function report(record: Handle, present: boolean): void {
    if (changes.overflowed) return;
    const [without, including] = itemsAround(record);
    for (const old of textsOf(present ? without : including)) changes.change(old, undefined);
    for (const item of textsOf(present ? including : without)) changes.change(undefined, item);
  }

  return {
    added: (record) => report(record, true),
    removing: (record) => report(record, false),
    cleared() {
      for (const item of textsOf(itemsWhenEmpty)) changes.change(undefined, item);
    },
    overwriting: (record) => report(record, false),
    overwritten: (record) => report(record, true),
    settle() {},
  };
}
