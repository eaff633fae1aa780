import { type Effects, effectCodes, misfit } from '../../collections/effects.js';
import { greatestOf, isEmpty, leastOf, type Range } from '../../collections/ranges/range.js';
import { rangeIn, upperOf } from '../../collections/ranges/range-list.js';
import { RangedCollection, type RangeFollowers } from '../../collections/ranges/ranged-collection.js';
import { finish, Pace, stepsFor, type Work } from '../../collections/work.js';
import type { Arena } from '../../core/arena.js';
import type { Hasher } from '../../core/hash.js';
import {
  type ByteReader,
  type Bytes,
  type ByteWriter,
  compareBytes,
  emptyBytes,
  lengthOf,
} from '../../protocol/bytes.js';
import type { DefinitionOf, RangeOptions } from '../../protocol/options.js';

type RangeSetDefinition = DefinitionOf<'RangeSet', RangeOptions>;

/** Guava's `TreeRangeSet`: no two of its ranges touch. A write costs O(log n) for each range that it merges or removes. */
export class RangeSet extends RangedCollection<RangeSetDefinition> {
  constructor(definition: RangeSetDefinition, arena: Arena, hasher: Hasher) {
    super(definition, arena, hasher, 0);
  }

  valueIn(): Bytes {
    return emptyBytes;
  }

  writeItem(out: ByteWriter, range: Range): void {
    this.domain.write(out, range);
  }

  encloses({ lower, upper }: Range): boolean {
    const held = this.ranges.startingBelow(lower, true);
    return !held.done && compareBytes(upper, upperOf(held)) <= 0;
  }

  /** Returns whether anything changed. */
  *add(range: Range): Work<boolean> {
    if (isEmpty(range)) return false;
    const met = this.meet(range, true);
    if (met !== undefined && this.encloses(range)) return false;
    const { lower, upper } = met ?? range;
    const merged = { lower: leastOf(range.lower, lower), upper: greatestOf(range.upper, upper) };
    const followers = this.followersOf(merged);
    if (met !== undefined) yield* this.takeOut(met, followers);
    this.store(merged, followers);
    this.effects?.start(effectCodes.addRange).bytes(range.lower).bytes(range.upper);
    return true;
  }

  /** Returns whether anything changed. */
  *remove(range: Range): Work<boolean> {
    const met = isEmpty(range) ? undefined : this.meet(range, false);
    if (met === undefined) return false;
    const followers = this.followersOf(met);
    yield* this.takeOut(met, followers);
    this.store({ lower: met.lower, upper: range.lower }, followers);
    this.store({ lower: range.upper, upper: met.upper }, followers);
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

  protected apply(code: number, reader: ByteReader): void {
    if (code !== effectCodes.addRange && code !== effectCodes.removeRange) throw misfit(code);
    const range = this.readRange(code, reader);
    if (code === effectCodes.removeRange) finish(this.remove(range));
    // A snapshot adds its ranges in order, and those need no search for neighbours.
    else if (this.isAboveAll(range, true)) this.store(range, this.followersOf(range));
    else finish(this.add(range));
  }

  private store(range: Range, followers: RangeFollowers): void {
    if (!isEmpty(range)) this.insert(range, emptyBytes, followers);
  }
}
