import { type Arena, nil } from '../../core/arena.js';
import type { Hasher } from '../../core/hash.js';
import { Packer } from '../../core/packing/packer.js';
import type { Cursor } from '../../core/runs/cursor.js';
import { Item } from '../../core/runs/item.js';
import {
  type ByteReader,
  type Bytes,
  type ByteWriter,
  compareBytes,
  lengthOf,
  sameBytes,
} from '../../protocol/bytes.js';
import { retain } from '../../protocol/canonical.js';
import type { DefinitionOf, RangeOptions } from '../../protocol/options.js';
import { Collection } from '../collection.js';
import { misfit } from '../effects.js';
import type { Follower } from '../view.js';
import { Pace, stepsFor, type Work } from '../work.js';
import { domainsByName } from './domain.js';
import { aboveAll, belowAll, type Domain, isBounded, type Range } from './range.js';
import { lowerOf, RangeList, upperOf } from './range-list.js';

/** An item is about to come or go. */
export interface RangeChange {
  readonly item: Item;
  readonly comes: boolean;
  /** The gap that it lies in while it is absent. */
  readonly gap: Range;
}

/** The items that a range meets, and the range that they span. The cursors hold until the next write. */
export interface Met extends Range {
  readonly first: Cursor;
  readonly last: Cursor;
}

export type RangeFollowers = readonly Follower<RangeChange>[];

type RangedDefinition = DefinitionOf<string, RangeOptions>;

const nobody: RangeFollowers = [];
const built = new Packer();

/**
 * What range sets and range maps share: items in the order of their ranges, none empty and no two overlapping. Finding
 * one is O(log n). Every item comes through `insert` and `takeOut`, which tell the live views.
 */
export abstract class RangedCollection<
  Defined extends RangedDefinition = RangedDefinition,
> extends Collection<Defined> {
  readonly domain: Domain;
  readonly ranges: RangeList;

  constructor(definition: Defined, arena: Arena, hasher: Hasher, furtherFields: number) {
    super(definition, arena, hasher);
    this.domain = domainsByName[definition.options.domain];
    this.ranges = new RangeList(arena, hasher, furtherFields);
  }

  /** A copy of an item's value, which has no bytes in a set. */
  abstract valueIn(item: Item): Bytes;

  /** Writes an item as reads list it, with `range`, which may be clipped, in place of its own. */
  abstract writeItem(out: ByteWriter, range: Range, item: Item): void;

  /** Whether the range lies above every item, as it does when they arrive in order. With `apart`, it may touch none. */
  isAboveAll({ lower }: Range, apart: boolean): boolean {
    const last = this.ranges.first(true);
    return last.done || compareBytes(upperOf(last), lower) < (apart ? 0 : 1);
  }

  *equals(other: Collection): Work<boolean> {
    if (!(other instanceof RangedCollection) || other.constructor !== this.constructor) return false;
    if (other.domain !== this.domain || other.size !== this.size) return false;
    const pace = new Pace(this.effort);
    for (
      const mine = this.ranges.first(), twin = other.ranges.first();
      !mine.done;
      mine.next(), twin.next()
    ) {
      const isSame = twin.holds(0, mine.packed(0)) && twin.holds(1, mine.packed(1));
      const value = this.valueIn(mine);
      if (!isSame || !sameBytes(value, other.valueIn(twin))) return false;
      if (pace.due(stepsFor(lengthOf(value)))) yield;
    }
    return true;
  }

  /** The two cuts of a stored effect. */
  protected readRange(code: number, reader: ByteReader): Range {
    const range = { lower: reader.sized(), upper: reader.sized() };
    const isCut = (cut: Bytes): boolean => (isBounded(cut) ? this.domain.accepts(cut) : lengthOf(cut) <= 1);
    if (!isCut(range.lower) || !isCut(range.upper)) throw misfit(code);
    return range;
  }

  /** The items that overlap a range which is not empty; with `touching`, also those that only touch it. */
  protected meet(range: Range, touching: boolean): Met | undefined {
    if (this.isAboveAll(range, touching)) return undefined;
    const first = this.ranges.endingAbove(range.lower, touching);
    if (compareBytes(lowerOf(first), range.upper) > (touching ? 0 : -1)) return undefined;
    const last = this.ranges.startingBelow(range.upper, touching);
    return { lower: retain(lowerOf(first)), upper: retain(upperOf(last)), first, last };
  }

  /** Ask for all that a write changes, which includes the whole of each item that it cuts or merges. */
  protected followersOf(range: Range): RangeFollowers {
    return this.audience?.ofRange<RangeChange>(range) ?? nobody;
  }

  /** Removes the items, a run at a time unless views or `leaving` must hear of each. */
  protected *takeOut(
    { first: held, last }: Met,
    followers: RangeFollowers,
    leaving?: (item: Item) => void,
  ): Work<void> {
    const pace = new Pace(this.effort);
    for (let { index } = held, left = last.index + 1 - index; left > 0; held.moveTo(index)) {
      const count = followers.length > 0 || leaving !== undefined ? 1 : Math.min(left, held.leftInRun);
      if (followers.length > 0) announce(followers, held, false, held, held.copy().next());
      leaving?.(held);
      this.ranges.sequences.remove(held, count);
      this.countAdded(-count);
      left -= count;
      if (pace.due(count)) yield;
    }
  }

  /** Stores an item, with the packed fields that follow its cuts. Its range must be free, and not empty. */
  protected insert({ lower, upper }: Range, further: Bytes, followers: RangeFollowers): void {
    const place = this.ranges.placeFor(lower);
    built.reset().plain(lower).plain(upper).fields(further);
    if (followers.length > 0) announce(followers, Item.of(nil, built), true, place, place);
    this.ranges.sequences.insert(place, built);
    this.countAdded();
  }
}

/** `above` is the item after the one that changes, and the one before that lies before `place`. */
function announce(followers: RangeFollowers, item: Item, comes: boolean, place: Cursor, above: Cursor): void {
  const below = place.copy().previous();
  const gap = {
    lower: below.done ? belowAll : upperOf(below),
    upper: above.done ? aboveAll : lowerOf(above),
  };
  for (const follower of followers) follower.changing({ item, comes, gap });
}
