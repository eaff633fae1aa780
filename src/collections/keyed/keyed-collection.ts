import { type Arena, type Handle, nil } from '../../core/arena.js';
import type { Hasher } from '../../core/hash.js';
import { Packer } from '../../core/packing/packer.js';
import type { Cursor } from '../../core/runs/cursor.js';
import { Item } from '../../core/runs/item.js';
import type { Sequences } from '../../core/runs/sequences.js';
import type { ByteReader, Bytes, ByteWriter } from '../../protocol/bytes.js';
import { retain } from '../../protocol/canonical.js';
import type { DefinitionOf, KeyedOptions } from '../../protocol/options.js';
import { Collection } from '../collection.js';
import { Deadlines, noDeadline } from '../deadlines.js';
import { type Effects, effectCodes, misfit } from '../effects.js';
import { type Equivalence, equivalenceOf } from '../equivalence.js';
import { hasItem, RecordItems } from '../items.js';
import type { Cause, EntryChange, Follower, Topic, View, Watch } from '../view.js';
import type { Walk } from '../walk.js';
import type { Work } from '../work.js';
import { followRecords } from './followers.js';
import { ValueIndex } from './value-index.js';

type KeyedDefinition = DefinitionOf<string, KeyedOptions>;

const built = new Packer();
const sought = new Packer();

/**
 * What multimaps and tables share: entries that hold a value, with the value's equivalence, its reverse index, its
 * deadline and its followers. An entry is an item in the sequence of its key or row: some leading fields of the
 * subclass's, the value's identity, and its spelling if that can differ.
 *
 * Every entry comes through `admit`, `overwrite` and `dismiss`, so none of those can be forgotten. The exception is
 * a bulk path, which may pass them by while the collection `isBare`.
 */
export abstract class KeyedCollection<
  Defined extends KeyedDefinition = KeyedDefinition,
> extends Collection<Defined> {
  readonly keyEquivalence: Equivalence;
  readonly valueEquivalence: Equivalence;
  readonly valueIndex: ValueIndex | undefined;
  readonly deadlines: Deadlines;
  /** The field of an entry that holds its value as it was spelled. It is the last. */
  protected readonly valueField: number;
  protected abstract readonly entries: Sequences;
  /** During replay, finds the entry that a `stamp` effect applies to. */
  protected lastWritten: (() => Cursor | undefined) | undefined = undefined;

  constructor(
    definition: Defined,
    arena: Arena,
    hasher: Hasher,
    private readonly identityField: number,
    chained = false,
  ) {
    super(definition, arena, hasher);
    const { keyEquivalence, valueEquivalence, indexValues } = definition.options;
    this.keyEquivalence = equivalenceOf(keyEquivalence);
    this.valueEquivalence = equivalenceOf(valueEquivalence);
    this.valueIndex = indexValues ? new ValueIndex(arena, hasher) : undefined;
    this.deadlines = new Deadlines(arena, hasher, chained);
    this.valueField = identityField + (this.valueEquivalence.exact ? 0 : 1);
  }

  /** Every entry or cell, in the collection's order. */
  abstract records(): Walk<Cursor>;

  /** A copy. */
  valueIn(entry: Item): Bytes {
    return entry.json(this.valueField);
  }

  writeValue(out: ByteWriter, entry: Item): void {
    entry.writeJson(out, this.valueField);
  }

  /** Points into the arena. */
  packedValueIn(entry: Item): Bytes {
    return entry.packed(this.valueField);
  }

  identityIn(entry: Item): Bytes {
    return entry.json(this.identityField);
  }

  /** A test for entries whose value has this identity. */
  holding(identity: Bytes): (entry: Item) => boolean {
    const field = retain(sought.reset().json(identity));
    return (entry) => entry.holds(this.identityField, field);
  }

  *containsValue(value: Bytes): Work<boolean> {
    const identity = this.valueEquivalence.identity(value);
    if (this.valueIndex !== undefined) return this.valueIndex.has(identity);
    return yield* hasItem(new RecordItems(this.records(), () => {}, this.holding(identity)));
  }

  get nextDeadlineMs(): number {
    return this.deadlines.earliestMs;
  }

  expire(nowMs: number, most: number): void {
    const count = this.evictEarliest(nowMs, most, this.effort.steps + most * 32);
    if (count > 0) this.effects?.start(effectCodes.expire).number(count);
  }

  /** Writes the effect that gives the entry dumped last its deadline. */
  dumpDeadline(effects: Effects, entry: Item): void {
    effects
      .start(effectCodes.stamp)
      .number(this.deadlines.deadlineOf(entry))
      .number(this.deadlines.turnOf(entry));
  }

  /** Whether a new entry without a deadline needs nothing but its place: nothing indexes, checks or follows it. */
  get isBare(): boolean {
    const { valueIndex, audience, guard } = this;
    const isHeeded = valueIndex !== undefined || audience !== undefined || guard !== undefined;
    return !isHeeded && this.valueEquivalence.exact && this.deadlines.anchors.chain === undefined;
  }

  protected apply(code: number, reader: ByteReader): void {
    const { lastWritten } = this;
    this.lastWritten = undefined;
    if (code === effectCodes.stamp) this.restoreDeadline(lastWritten?.(), reader.varint(), reader.varint());
    else if (code === effectCodes.expire) this.replayExpiry(reader.varint());
    else this.applyOwn(code, reader);
  }

  /** Applies an effect of the subclass's own, or throws `misfit`. */
  protected abstract applyOwn(code: number, reader: ByteReader): void;

  protected comparesLike(other: KeyedCollection): boolean {
    const equivalences = ({ definition: { options } }: KeyedCollection): string =>
      JSON.stringify([options.keyEquivalence, options.valueEquivalence]);
    return equivalences(this) === equivalences(other);
  }

  /** The followers of views that hold the entry. */
  protected abstract followersOf(entry: Item): readonly Follower[] | undefined;

  /** The key that the reverse index records for the entry, or nil. */
  protected abstract holderOf(entry: Item): Handle;

  /** Removes an expired entry, and its keys if it was their last. */
  protected abstract evict(entry: Cursor): void;

  /** Adds an entry before `place`, which then stands on it. */
  protected admit(place: Cursor, leading: Bytes, value: Bytes, deadlineMs: number, cause: Cause): void {
    this.guard?.(value);
    const identity = this.valueEquivalence.identity(value);
    const anchor = this.deadlines.set(nil, deadlineMs);
    this.deadlines.anchors.chain?.insert(anchor, place.done ? nil : place.anchor);
    this.build(anchor, leading, identity, value);
    if (this.audience !== undefined) this.announce(place, false, built, cause);
    this.entries.insert(place, built);
    this.countAdded();
    this.valueIndex?.count(identity, this.holderOf(place), 1);
  }

  /** Gives an entry another value and deadline in the same place. Says whether anything changed. */
  protected overwrite(entry: Cursor, value: Bytes, deadlineMs: number, cause: Cause): boolean {
    const { valueIndex } = this;
    this.guard?.(this.valueIn(entry));
    this.guard?.(value);
    const isSame = entry.holds(this.valueField, sought.reset().json(value));
    if (isSame && this.deadlines.deadlineOf(entry) === deadlineMs) return false;
    const identity = this.valueEquivalence.identity(value);
    const anchor = this.deadlines.set(entry.anchor, deadlineMs);
    this.build(anchor, entry.packed(0, this.identityField), identity, value);
    if (!isSame && this.audience !== undefined) this.announce(entry, true, built, cause);
    if (!isSame && valueIndex !== undefined) {
      valueIndex.count(this.identityIn(entry), this.holderOf(entry), -1);
      valueIndex.count(identity, this.holderOf(entry), 1);
    }
    this.entries.replace(entry, built);
    return true;
  }

  /** Removes `count` entries of one run, which must be one if anybody is watching. It leaves their key. */
  protected dismiss(first: Cursor, cause: Cause, count = 1): void {
    if (!this.isBare || !this.deadlines.isEmpty) {
      for (let entry = first.copy(), left = count; left > 0; left--, entry.next()) {
        this.guard?.(this.valueIn(entry));
        if (this.audience !== undefined) this.announce(entry, true, undefined, cause);
        this.valueIndex?.count(this.identityIn(entry), this.holderOf(entry), -1);
        this.deadlines.release(entry.anchor);
      }
    }
    this.entries.remove(first, count);
    this.countAdded(-count);
  }

  private build(anchor: Handle, leading: Bytes, identity: Bytes, value: Bytes): void {
    built.reset().anchor(anchor).fields(leading).json(identity);
    if (!this.valueEquivalence.exact) built.json(value);
  }

  private announce(place: Cursor, exists: boolean, item: Bytes | undefined, cause: Cause): void {
    const old = exists ? place : undefined;
    const entry = item && Item.of(place.sequence, item);
    const change: EntryChange = { old, entry, place, cause };
    const [ofOld, ofNew] = [old && this.followersOf(old), entry && this.followersOf(entry)];
    for (const follower of ofOld && ofNew ? new Set([...ofOld, ...ofNew]) : (ofOld ?? ofNew ?? []))
      follower.changing(change);
  }

  private restoreDeadline(entry: Cursor | undefined, deadlineMs: number, turn: number): void {
    const isFree = entry !== undefined && !entry.done && this.deadlines.deadlineOf(entry) === noDeadline;
    if (!isFree || deadlineMs === noDeadline) throw misfit(effectCodes.stamp);
    const anchor = this.deadlines.set(entry.anchor, deadlineMs, turn);
    this.entries.replace(
      entry,
      built
        .reset()
        .anchor(anchor)
        .fields(entry.packed(0, this.valueField + 1)),
    );
  }

  private replayExpiry(count: number): void {
    if (this.evictEarliest(Number.MAX_SAFE_INTEGER, count) !== count) throw misfit(effectCodes.expire);
  }

  private evictEarliest(nowMs: number, most: number, lastStep = Number.POSITIVE_INFINITY): number {
    const { deadlines, effort } = this;
    let count = 0;
    for (; count < most && deadlines.earliestMs <= nowMs && effort.steps <= lastStep; count++)
      this.evict(this.entries.locate(deadlines.earliest));
    return count;
  }
}

/** Keeps `containsValue` current. Without the reverse index, it counts the entries that hold the value. */
export function watchValue<Of extends KeyedCollection>(like: Of, identity: Bytes, topic: Topic): Watch<Of> {
  if (like.valueIndex !== undefined) return { topic };
  const selects = like.holding(identity);
  const write = (out: ByteWriter): void => out.ascii('0');
  const holders: View<Of> = {
    ordered: false,
    topic: () => topic,
    items: (collection) => new RecordItems(collection.records(), write, selects),
    follow: (_, changes) => followRecords(changes, { write, selects }),
  };
  return { anyOf: holders };
}
