import { Collection } from '../../collections/collection.js';
import { latestDeadlineMs } from '../../collections/deadlines.js';
import { type Effects, effectCodes, misfit } from '../../collections/effects.js';
import { domainsByName } from '../../collections/ranges/domain.js';
import {
  type Cut,
  type Domain,
  everything,
  isBounded,
  isEmpty,
  type Range,
} from '../../collections/ranges/range.js';
import type { Follower } from '../../collections/view.js';
import { finish, Pace, stepsFor, type Work } from '../../collections/work.js';
import type { Arena } from '../../core/arena.js';
import type { Hasher } from '../../core/hash.js';
import { type ByteReader, type Bytes, compareBytes, lengthOf, sameBytes } from '../../protocol/bytes.js';
import { retain } from '../../protocol/canonical.js';
import type { DefinitionOf, RangeOptions } from '../../protocol/options.js';
import { type Entry, EntryStore } from './entry-store.js';

type RangeMapDefinition = DefinitionOf<'RangeMap', RangeOptions>;

/** An entry is about to come or go. */
export interface RangeMapChange {
  readonly entry: Entry;
  readonly comes: boolean;
}

/**
 * Guava's `TreeRangeMap`: entries in order, none empty and no two overlapping. Entries that touch stay apart.
 * Finding one is O(log n), and a write costs that for each entry that it meets.
 */
export class RangeMap extends Collection<RangeMapDefinition> {
  readonly domain: Domain;
  readonly store: EntryStore;

  constructor(definition: RangeMapDefinition, arena: Arena, hasher: Hasher) {
    super(definition, arena, hasher);
    this.domain = domainsByName[definition.options.domain];
    this.store = new EntryStore(arena, hasher);
  }

  containing(key: Bytes): Entry | undefined {
    const entry = this.store.startingBelow(key, true);
    return entry !== undefined && compareBytes(key, entry.upper) < 0 ? entry : undefined;
  }

  /** The first entry that shares a point with the range, or the last when `reversed`. */
  meeting(range: Range, reversed = false): Entry | undefined {
    if (isEmpty(range)) return undefined;
    const { lower, upper } = range;
    const entry = reversed
      ? this.store.startingBelow(upper, false)
      : (this.containing(lower) ?? this.store.startingFrom(lower));
    const meets = entry && compareBytes(entry.lower, upper) < 0 && compareBytes(entry.upper, lower) > 0;
    return meets ? entry : undefined;
  }

  /** The entries that share a point with the window, unclipped. */
  *within(window: Range, reversed = false): Generator<Entry, void, void> {
    for (let entry = this.meeting(window, reversed); entry !== undefined; ) {
      yield entry;
      const rest = reversed ? { ...window, upper: entry.lower } : { ...window, lower: entry.upper };
      entry = this.meeting(rest, reversed);
    }
  }

  /** Cuts back whatever is in the way, and stores the entry. Returns whether anything changed. */
  *put(entry: Entry): Work<boolean> {
    if (isEmpty(entry)) return false;
    this.guard?.(entry.value);
    const first = this.meeting(entry);
    if (first !== undefined && sameEntry(first, entry)) return false;
    if (first !== undefined) yield* this.cut(entry);
    this.insert(entry, this.audience?.ofRange<RangeMapChange>(entry));
    if (this.effects !== undefined) describe(this.effects, entry);
    return true;
  }

  /** Returns whether anything changed. */
  *remove(range: Range): Work<boolean> {
    if (this.meeting(range) === undefined) return false;
    yield* this.cut(range);
    this.effects?.start(effectCodes.removeRange).bytes(range.lower).bytes(range.upper);
    return true;
  }

  get nextDeadlineMs(): number {
    return this.store.earliest?.deadlineMs ?? Number.POSITIVE_INFINITY;
  }

  /** The journal gets removals, after an `expire` of nothing that tells a standby's live views their cause. */
  expire(nowMs: number, most: number): void {
    if (this.nextDeadlineMs <= nowMs) this.effects?.start(effectCodes.expire).number(0);
    for (let left = most; left > 0 && this.nextDeadlineMs <= nowMs; ) {
      const { lower, upper, value } = this.store.earliest as Entry;
      left -= stepsFor(lengthOf(value));
      finish(this.remove({ lower: retain(lower), upper: retain(upper) }));
    }
  }

  *dump(effects: Effects): Work<void> {
    const pace = new Pace(this.effort);
    for (const entry of this.within(everything)) {
      describe(effects, entry);
      if (pace.due(stepsOf(entry))) yield;
    }
  }

  *equals(other: Collection): Work<boolean> {
    if (!(other instanceof RangeMap) || other.domain !== this.domain || other.size !== this.size)
      return false;
    const pace = new Pace(this.effort);
    const twins = other.within(everything);
    for (const entry of this.within(everything)) {
      if (!sameEntry(entry, { ...(twins.next().value as Entry), deadlineMs: entry.deadlineMs })) return false;
      if (pace.due(stepsOf(entry))) yield;
    }
    return true;
  }

  protected apply(code: number, reader: ByteReader): void {
    if (code === effectCodes.expire && reader.varint() === 0) return;
    if (code !== effectCodes.putRange && code !== effectCodes.removeRange) throw misfit(code);
    const range = { lower: reader.sized(), upper: reader.sized() };
    if (!this.isCut(range.lower) || !this.isCut(range.upper)) throw misfit(code);
    if (code === effectCodes.removeRange) return void finish(this.remove(range));
    const entry = { ...range, value: reader.sized(), deadlineMs: reader.varint() };
    if (entry.deadlineMs > latestDeadlineMs) throw misfit(code);
    finish(this.put(entry));
  }

  private isCut(cut: Cut): boolean {
    return isBounded(cut) ? this.domain.accepts(cut) : lengthOf(cut) <= 1;
  }

  /** Leaves nothing in the range. What lies outside it of the entries at its ends is put back. */
  private *cut(range: Range): Work<void> {
    const pace = new Pace(this.effort);
    for (let met = this.meeting(range); met !== undefined; met = this.meeting(range)) {
      const entry = retained(met);
      this.guard?.(entry.value);
      const followers = this.audience?.ofRange<RangeMapChange>(entry);
      for (const follower of followers ?? []) follower.changing({ entry, comes: false });
      this.store.remove(entry);
      this.countAdded(-1);
      this.insert({ ...entry, upper: range.lower }, followers);
      this.insert({ ...entry, lower: range.upper }, followers);
      if (pace.due(stepsOf(entry))) yield;
    }
  }

  private insert(entry: Entry, followers: readonly Follower<RangeMapChange>[] | undefined): void {
    if (isEmpty(entry)) return;
    for (const follower of followers ?? []) follower.changing({ entry, comes: true });
    this.store.insert(entry);
    this.countAdded();
  }
}

export function stepsOf({ lower, upper, value }: Entry): number {
  return stepsFor(lengthOf(lower) + lengthOf(upper) + lengthOf(value));
}

/** A copy that outlives the next write. */
export function retained({ lower, upper, value, deadlineMs }: Entry): Entry {
  return { lower: retain(lower), upper: retain(upper), value: retain(value), deadlineMs };
}

function sameEntry(left: Entry, right: Entry): boolean {
  return (
    left.deadlineMs === right.deadlineMs &&
    sameBytes(left.lower, right.lower) &&
    sameBytes(left.upper, right.upper) &&
    sameBytes(left.value, right.value)
  );
}

function describe(effects: Effects, { lower, upper, value, deadlineMs }: Entry): void {
  effects.start(effectCodes.putRange).bytes(lower).bytes(upper).bytes(value).number(deadlineMs);
}
