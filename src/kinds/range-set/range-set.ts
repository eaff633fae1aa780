import { Collection } from '../../collections/collection.js';
import { type Effects, effectCodes, misfit } from '../../collections/effects.js';
import { domainsByName } from '../../collections/ranges/domain.js';
import {
  aboveAll,
  belowAll,
  type Cut,
  type Domain,
  greatestOf,
  isBounded,
  isEmpty,
  leastOf,
  type Range,
} from '../../collections/ranges/range.js';
import { lowerOf, RangeList, rangeIn, upperOf } from '../../collections/ranges/range-list.js';
import type { Follower } from '../../collections/view.js';
import { finish, Pace, stepsFor, type Work } from '../../collections/work.js';
import type { Arena } from '../../core/arena.js';
import type { Hasher } from '../../core/hash.js';
import { Packer } from '../../core/packing/packer.js';
import type { Cursor } from '../../core/runs/cursor.js';
import { type ByteReader, compareBytes, lengthOf, sameBytes } from '../../protocol/bytes.js';
import { retain } from '../../protocol/canonical.js';
import type { DefinitionOf, RangeOptions } from '../../protocol/options.js';

type RangeSetDefinition = DefinitionOf<'RangeSet', RangeOptions>;

/** A range is about to come or go. */
export interface RangeChange {
  readonly range: Range;
  readonly comes: boolean;
  /** The gap that it lies in while it is absent. */
  readonly gap: Range;
}

type Followers = readonly Follower<RangeChange>[] | undefined;

const built = new Packer();

/**
 * Guava's `TreeRangeSet`: ranges in order, none empty and no two touching. Finding one is O(log n),
 * and a write costs that for each range that it merges or removes.
 */
export class RangeSet extends Collection<RangeSetDefinition> {
  readonly domain: Domain;
  readonly ranges: RangeList;

  constructor(definition: RangeSetDefinition, arena: Arena, hasher: Hasher) {
    super(definition, arena, hasher);
    this.domain = domainsByName[definition.options.domain];
    this.ranges = new RangeList(arena, hasher);
  }

  encloses({ lower, upper }: Range): boolean {
    const held = this.ranges.startingBelow(lower, true);
    return !held.done && compareBytes(upper, upperOf(held)) <= 0;
  }

  /** Returns whether anything changed. */
  *add(range: Range): Work<boolean> {
    if (isEmpty(range) || this.encloses(range)) return false;
    const followers = this.audience?.ofRange<RangeChange>(range);
    const covered = yield* this.takeOut(range, true, followers);
    this.insert(leastOf(range.lower, covered.lower), greatestOf(range.upper, covered.upper), followers);
    this.effects?.start(effectCodes.addRange).bytes(range.lower).bytes(range.upper);
    return true;
  }

  /** Returns whether anything changed. */
  *remove(range: Range): Work<boolean> {
    if (!this.ranges.intersects(range)) return false;
    const followers = this.audience?.ofRange<RangeChange>(range);
    const covered = yield* this.takeOut(range, false, followers);
    this.insert(covered.lower, range.lower, followers);
    this.insert(range.upper, covered.upper, followers);
    this.effects?.start(effectCodes.removeRange).bytes(range.lower).bytes(range.upper);
    return true;
  }

  get nextDeadlineMs(): number {
    return Number.POSITIVE_INFINITY;
  }

  /** Ranges have no deadlines. */
  expire(): void {}

  *dump(effects: Effects): Work<void> {
    const pace = new Pace(this.effort);
    for (const held = this.ranges.first(); !held.done; held.next()) {
      const { lower, upper } = rangeIn(held);
      effects.start(effectCodes.addRange).bytes(lower).bytes(upper);
      if (pace.due(stepsFor(lengthOf(lower) + lengthOf(upper)))) yield;
    }
  }

  *equals(other: Collection): Work<boolean> {
    if (!(other instanceof RangeSet) || other.domain !== this.domain || other.size !== this.size)
      return false;
    const pace = new Pace(this.effort);
    for (
      const mine = this.ranges.first(), twin = other.ranges.first();
      !mine.done;
      mine.next(), twin.next()
    ) {
      if (!sameBytes(mine.packed(0, 2), twin.packed(0, 2))) return false;
      if (pace.due()) yield;
    }
    return true;
  }

  protected apply(code: number, reader: ByteReader): void {
    if (code !== effectCodes.addRange && code !== effectCodes.removeRange) throw misfit(code);
    const range = { lower: reader.sized(), upper: reader.sized() };
    if (!this.isCut(range.lower) || !this.isCut(range.upper)) throw misfit(code);
    const last = this.ranges.first(true);
    // A snapshot adds its ranges in order, and those need no search for neighbours.
    const beyond = last.done || compareBytes(upperOf(last), range.lower) < 0;
    if (code === effectCodes.removeRange) finish(this.remove(range));
    else if (beyond && this.audience === undefined) this.insert(range.lower, range.upper, undefined);
    else finish(this.add(range));
  }

  private isCut(cut: Cut): boolean {
    return isBounded(cut) ? this.domain.accepts(cut) : lengthOf(cut) <= 1;
  }

  /**
   * Removes the ranges that overlap `range`, and with `touching` those that only meet it. Returns the
   * span of what went, or `range` if nothing did.
   */
  private *takeOut(range: Range, touching: boolean, followers: Followers): Work<Range> {
    const { ranges } = this;
    const held = ranges.endingAbove(range.lower, touching);
    if (held.done || compareBytes(lowerOf(held), range.upper) > (touching ? 0 : -1)) return range;
    const last = ranges.startingBelow(range.upper, touching);
    const covered = { lower: retain(lowerOf(held)), upper: retain(upperOf(last)) };
    const pace = new Pace(this.effort);
    for (let { index } = held, left = last.index + 1 - index; left > 0; held.moveTo(index)) {
      const count = followers?.length ? 1 : Math.min(left, held.leftInRun);
      if (followers?.length) announce(followers, rangeIn(held), false, held, held.copy().next());
      ranges.sequences.remove(held, count);
      this.countAdded(-count);
      left -= count;
      if (pace.due(count)) yield;
    }
    return covered;
  }

  /** Stores a range that touches no other, unless it is empty. */
  private insert(lower: Cut, upper: Cut, followers: Followers): void {
    if (compareBytes(lower, upper) >= 0) return;
    const place = this.ranges.placeFor(lower);
    if (followers?.length) announce(followers, { lower, upper }, true, place, place);
    this.ranges.sequences.insert(place, built.reset().plain(lower).plain(upper));
    this.countAdded();
  }
}

/** `above` is the range after the one that changes, and the one before that lies before `place`. */
function announce(
  followers: NonNullable<Followers>,
  range: Range,
  comes: boolean,
  place: Cursor,
  above: Cursor,
): void {
  const below = place.copy().previous();
  const gap = {
    lower: below.done ? belowAll : upperOf(below),
    upper: above.done ? aboveAll : lowerOf(above),
  };
  for (const follower of followers) follower.changing({ range, comes, gap });
}
