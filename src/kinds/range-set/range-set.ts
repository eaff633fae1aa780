import { Collection } from '../../collections/collection.js';
import { type Effects, effectCodes, misfit } from '../../collections/effects.js';
import { domainsByName } from '../../collections/ranges/domain.js';
import type { Domain } from '../../collections/ranges/range.js';
import {
  aboveAll,
  belowAll,
  type Cut,
  greatestOf,
  isBounded,
  isEmpty,
  leastOf,
  type Range,
} from '../../collections/ranges/range.js';
import type { Follower } from '../../collections/view.js';
import { finish, Pace, stepsFor, type Work } from '../../collections/work.js';
import { type Arena, type Handle, nil } from '../../core/arena.js';
import type { Hasher } from '../../core/hash.js';
import { RecordLayout } from '../../core/layout.js';
import { SortedIndex } from '../../core/sorted-index.js';
import { type ByteReader, type Bytes, compareBytes, lengthOf, sameBytes } from '../../protocol/bytes.js';
import { retain } from '../../protocol/canonical.js';
import type { DefinitionOf, RangeOptions } from '../../protocol/options.js';

type RangeSetDefinition = DefinitionOf<'RangeSet', RangeOptions>;

const layout = new RecordLayout();
const order = layout.chain();
/** The blobs are the lower cut and the upper. */
const shape = layout.shape(2);

/**
 * Guava's `TreeRangeSet`: ranges in order, none empty and no two touching. Finding one is O(log n),
 * and a write costs that for each range that it merges or removes.
 */
export class RangeSet extends Collection<RangeSetDefinition> {
  readonly domain: Domain;
  private readonly tree: SortedIndex;
  private readonly head: number;

  constructor(definition: RangeSetDefinition, arena: Arena, hasher: Hasher) {
    super(definition, arena, hasher);
    this.domain = domainsByName[definition.options.domain];
    this.tree = new SortedIndex(arena, (record) => this.lowerOf(record));
    this.head = arena.reserveRoot(1);
  }

  lowerOf(record: Handle): Cut {
    return shape.blob(this.arena, record, 0);
  }

  upperOf(record: Handle): Cut {
    return shape.blob(this.arena, record, 1);
  }

  rangeOf(record: Handle): Range {
    return { lower: this.lowerOf(record), upper: this.upperOf(record) };
  }

  /** What lies between two records; nil stands for either end of the line. */
  gapBetween(below: Handle, above: Handle): Range {
    return {
      lower: below === nil ? belowAll : this.upperOf(below),
      upper: above === nil ? aboveAll : this.lowerOf(above),
    };
  }

  start(reversed = false): Handle {
    return order.start(this.arena, this.head, reversed);
  }

  /** The record after this one; after nil, the first. */
  after(record: Handle): Handle {
    return order.following(this.arena, this.head, record);
  }

  before(record: Handle): Handle {
    return order.previous(this.arena, record);
  }

  /** The last range that starts below the cut, or at it too when `inclusive`. */
  startingBelow(cut: Cut, inclusive: boolean): Handle {
    return this.tree.floor(nil, cut, inclusive);
  }

  /** The first range that ends above the cut, or at it too when `inclusive`. */
  endingAbove(cut: Cut, inclusive: boolean): Handle {
    const record = this.startingBelow(cut, true);
    const reaches = record !== nil && compareBytes(this.upperOf(record), cut) >= (inclusive ? 0 : 1);
    return reaches ? record : this.after(record);
  }

  containing(key: Bytes): Handle {
    const record = this.startingBelow(key, true);
    return record !== nil && compareBytes(key, this.upperOf(record)) < 0 ? record : nil;
  }

  encloses({ lower, upper }: Range): boolean {
    const record = this.startingBelow(lower, true);
    return record !== nil && compareBytes(upper, this.upperOf(record)) <= 0;
  }

  intersects(range: Range): boolean {
    const record = isEmpty(range) ? nil : this.startingBelow(range.upper, false);
    return record !== nil && compareBytes(this.upperOf(record), range.lower) > 0;
  }

  /** Returns whether anything changed. */
  *add(range: Range): Work<boolean> {
    if (isEmpty(range) || this.encloses(range)) return false;
    const followers = this.audience?.ofRange(range);
    const covered = yield* this.takeOut(range, true, followers);
    this.insert(leastOf(range.lower, covered.lower), greatestOf(range.upper, covered.upper), followers);
    this.effects?.start(effectCodes.addRange).bytes(range.lower).bytes(range.upper);
    return true;
  }

  /** Returns whether anything changed. */
  *remove(range: Range): Work<boolean> {
    if (!this.intersects(range)) return false;
    const followers = this.audience?.ofRange(range);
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
    for (let record = this.start(); record !== nil; record = this.after(record)) {
      const { lower, upper } = this.rangeOf(record);
      effects.start(effectCodes.addRange).bytes(lower).bytes(upper);
      if (pace.due(stepsFor(lengthOf(lower) + lengthOf(upper)))) yield;
    }
  }

  *equals(other: Collection): Work<boolean> {
    if (!(other instanceof RangeSet) || other.domain !== this.domain || other.size !== this.size)
      return false;
    const pace = new Pace(this.effort);
    for (
      let mine = this.start(), twin = other.start();
      mine !== nil;
      mine = this.after(mine), twin = other.after(twin)
    ) {
      if (!sameBytes(this.lowerOf(mine), other.lowerOf(twin))) return false;
      if (!sameBytes(this.upperOf(mine), other.upperOf(twin))) return false;
      if (pace.due()) yield;
    }
    return true;
  }

  protected apply(code: number, reader: ByteReader): void {
    if (code !== effectCodes.addRange && code !== effectCodes.removeRange) throw misfit(code);
    const range = { lower: reader.sized(), upper: reader.sized() };
    if (!this.isCut(range.lower) || !this.isCut(range.upper)) throw misfit(code);
    const last = this.start(true);
    // A snapshot adds its ranges in order, and those need no search for neighbours.
    const beyond = last === nil || compareBytes(this.upperOf(last), range.lower) < 0;
    if (code === effectCodes.removeRange) finish(this.remove(range));
    else if (beyond) this.insert(range.lower, range.upper, undefined);
    else finish(this.add(range));
  }

  private isCut(cut: Cut): boolean {
    return isBounded(cut) ? this.domain.accepts(cut) : lengthOf(cut) <= 1;
  }

  /**
   * Removes the ranges that overlap `range`, and with `touching` those that only meet it. Returns the
   * span of what went, or `range` if nothing did.
   */
  private *takeOut(range: Range, touching: boolean, followers: readonly Follower[] | undefined): Work<Range> {
    const pace = new Pace(this.effort);
    const reached = (record: Handle): boolean =>
      record !== nil && compareBytes(this.lowerOf(record), range.upper) <= (touching ? 0 : -1);
    let record = this.endingAbove(range.lower, touching);
    if (!reached(record)) return range;
    const lower = retain(this.lowerOf(record));
    for (;;) {
      const next = this.after(record);
      const upper = reached(next) ? undefined : retain(this.upperOf(record));
      for (const follower of followers ?? []) follower.removing(record);
      this.tree.remove(nil, record);
      order.remove(this.arena, this.head, record);
      shape.destroy(this.arena, record);
      this.countRemoved();
      if (upper !== undefined) return { lower, upper };
      record = next;
      if (pace.due()) yield;
    }
  }

  /** Stores a range that touches no other, unless it is empty. */
  private insert(lower: Cut, upper: Cut, followers: readonly Follower[] | undefined): void {
    if (compareBytes(lower, upper) >= 0) return;
    const record = shape.create(this.arena, lower, upper);
    order.insertAfter(this.arena, this.head, record, this.tree.insert(nil, record));
    this.countAdded();
    for (const follower of followers ?? []) follower.added(record);
  }
}
