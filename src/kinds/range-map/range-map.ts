import { latestDeadlineMs, noDeadline } from '../../collections/deadlines.js';
import { type Effects, effectCodes, misfit } from '../../collections/effects.js';
import { ValueIndex } from '../../collections/keyed/value-index.js';
import { isEmpty, type Range } from '../../collections/ranges/range.js';
import { lowerOf, rangeIn, upperOf } from '../../collections/ranges/range-list.js';
import {
  type Met,
  RangedCollection,
  type RangeFollowers,
} from '../../collections/ranges/ranged-collection.js';
import { finish, Pace, stepsFor, type Work } from '../../collections/work.js';
import { type Arena, nil } from '../../core/arena.js';
import type { Hasher } from '../../core/hash.js';
import { Packer } from '../../core/packing/packer.js';
import type { Item } from '../../core/runs/item.js';
import {
  type ByteReader,
  type Bytes,
  type ByteWriter,
  compareBytes,
  emptyBytes,
  lengthOf,
  sameBytes,
} from '../../protocol/bytes.js';
import { retain } from '../../protocol/canonical.js';
import type { DefinitionOf, RangeOptions } from '../../protocol/options.js';
import { deadlineIn, stampOf, Timetable } from './timetable.js';

type RangeMapDefinition = DefinitionOf<'RangeMap', RangeOptions>;

export interface Entry extends Range {
  readonly value: Bytes;
  readonly deadlineMs: number;
}

// After its cuts an item has a short value or none, the handle of a long value or nil, and its deadline's stamp.
const valueField = 2;
const sharedField = 3;
const stampField = 4;
/** A longer value is stored once, however many entries hold it. */
const longestOwnValue = 16;
const further = new Packer();

/**
 * Guava's `TreeRangeMap`. Entries that touch stay apart. Finding one is O(log n), and a write costs that for each
 * entry that it meets.
 */
export class RangeMap extends RangedCollection<RangeMapDefinition> {
  private readonly sharedValues: ValueIndex;
  private readonly timetable: Timetable;

  constructor(definition: RangeMapDefinition, arena: Arena, hasher: Hasher) {
    super(definition, arena, hasher, 3);
    this.sharedValues = new ValueIndex(arena, hasher);
    this.timetable = new Timetable(arena, hasher);
  }

  valueIn(item: Item): Bytes {
    const shared = item.number(sharedField);
    return shared === nil ? item.json(valueField) : this.sharedValues.identityOf(shared);
  }

  deadlineOf(item: Item): number {
    return deadlineIn(item.plain(stampField));
  }

  /** A copy. */
  entryIn(item: Item): Entry {
    const [lower, upper] = [retain(lowerOf(item)), retain(upperOf(item))];
    return { lower, upper, value: this.valueIn(item), deadlineMs: this.deadlineOf(item) };
  }

  writeItem(out: ByteWriter, range: Range, item: Item): void {
    out.ascii('[');
    this.domain.write(out, range);
    out.ascii(',');
    out.bytes(this.valueIn(item));
    out.ascii(']');
  }

  /** The first entry that shares a point with the range. */
  firstIn(range: Range): Entry | undefined {
    if (isEmpty(range) || this.isAboveAll(range, false)) return undefined;
    const item = this.ranges.endingAbove(range.lower, false);
    return compareBytes(lowerOf(item), range.upper) < 0 ? this.entryIn(item) : undefined;
  }

  /** Cuts back whatever is in the way, and stores the entry. Returns whether anything changed. */
  *put(entry: Entry): Work<boolean> {
    if (isEmpty(entry)) return false;
    this.guard?.(entry.value);
    const met = this.meet(entry, false);
    if (met !== undefined && sameEntry(this.entryIn(met.first), entry)) return false;
    if (met !== undefined) yield* this.cut(entry, met);
    this.store(entry, this.followersOf(entry));
    if (this.effects !== undefined) describe(this.effects, entry);
    return true;
  }

  /** Returns whether anything changed. */
  *remove(range: Range): Work<boolean> {
    const met = isEmpty(range) ? undefined : this.meet(range, false);
    if (met === undefined) return false;
    yield* this.cut(range, met);
    this.effects?.start(effectCodes.removeRange).bytes(range.lower).bytes(range.upper);
    return true;
  }

  get nextDeadlineMs(): number {
    return this.timetable.earliestMs;
  }

  /** The journal gets removals, after an `expire` of nothing that tells a standby's live views their cause. */
  expire(nowMs: number, most: number): void {
    if (this.nextDeadlineMs <= nowMs) this.effects?.start(effectCodes.expire).number(0);
    const lastStep = this.effort.steps + most * 32;
    for (let left = most; left > 0 && this.nextDeadlineMs <= nowMs && this.effort.steps <= lastStep; left--)
      finish(this.remove(this.entryIn(this.ranges.seek(this.timetable.earliest))));
  }

  *dump(effects: Effects): Work<void> {
    const pace = new Pace(this.effort);
    for (const item = this.ranges.first(); !item.done; item.next()) {
      const { lower, upper } = rangeIn(item);
      const entry = { lower, upper, value: this.valueIn(item), deadlineMs: this.deadlineOf(item) };
      describe(effects, entry);
      if (pace.due(stepsOf(entry))) yield;
    }
  }

  protected apply(code: number, reader: ByteReader): void {
    if (code === effectCodes.expire && reader.varint() === 0) return;
    if (code !== effectCodes.putRange && code !== effectCodes.removeRange) throw misfit(code);
    const { lower, upper } = this.readRange(code, reader);
    if (code === effectCodes.removeRange) return void finish(this.remove({ lower, upper }));
    const entry = { lower, upper, value: reader.sized(), deadlineMs: reader.varint() };
    if (entry.deadlineMs > latestDeadlineMs) throw misfit(code);
    finish(this.put(entry));
  }

  /** Leaves nothing in the range. What the entries at its ends have outside it is put back. */
  private *cut(range: Range, met: Met): Work<void> {
    const below = { ...this.entryIn(met.first), upper: range.lower };
    const above = { ...this.entryIn(met.last), lower: range.upper };
    const followers = this.followersOf(met);
    const isBare = this.guard === undefined && this.sharedValues.isEmpty && this.timetable.isEmpty;
    yield* this.takeOut(met, followers, isBare ? undefined : (item) => this.forget(item));
    for (const piece of [below, above]) if (!isEmpty(piece)) this.store(piece, followers);
  }

  private store(entry: Entry, followers: RangeFollowers): void {
    const { lower, value, deadlineMs } = entry;
    const shared = lengthOf(value) > longestOwnValue ? this.sharedValues.count(value, nil, 1) : nil;
    if (deadlineMs !== noDeadline) this.timetable.add(deadlineMs, lower);
    further
      .reset()
      .json(shared === nil ? value : emptyBytes)
      .number(shared)
      .plain(stampOf(deadlineMs));
    this.insert(entry, further, followers);
  }

  private forget(item: Item): void {
    const deadlineMs = this.deadlineOf(item);
    this.guard?.(this.valueIn(item));
    if (item.number(sharedField) !== nil) this.sharedValues.count(this.valueIn(item), nil, -1);
    if (deadlineMs !== noDeadline) this.timetable.remove(deadlineMs, lowerOf(item));
  }
}

export function stepsOf({ lower, upper, value }: Entry): number {
  return stepsFor(lengthOf(lower) + lengthOf(upper) + lengthOf(value));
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
