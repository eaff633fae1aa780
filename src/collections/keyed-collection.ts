import { type Arena, type Handle, nil } from '../core/arena.js';
import type { Hasher } from '../core/hash.js';
import type { RecordLayout } from '../core/layout.js';
import type { Shape } from '../core/shape.js';
import { type ByteReader, type Bytes, sameBytes } from '../protocol/bytes.js';
import type { DefinitionOf, KeyedOptions } from '../protocol/options.js';
import { Collection } from './collection.js';
import { Deadlines, noDeadline } from './deadlines.js';
import { type Effects, effectCodes, misfit } from './effects.js';
import { type Equivalence, equivalenceOf } from './equivalence.js';
import { hasItem, RecordItems, type Walk } from './items.js';
import { ValueIndex } from './value-index.js';
import type { Follower } from './view.js';
import type { Work } from './work.js';

type KeyedDefinition = DefinitionOf<string, KeyedOptions>;

const nobody: readonly Follower[] = [];

/**
 * What multimaps and tables share: records that hold a value, with the value's equivalence, its reverse
 * index, its deadline and its followers. Every such record comes through `admit`, `overwrite` and
 * `dismiss`, so none of those can be forgotten. A subclass says where the record is linked.
 */
export abstract class KeyedCollection<
  Defined extends KeyedDefinition = KeyedDefinition,
> extends Collection<Defined> {
  readonly keyEquivalence: Equivalence;
  readonly valueEquivalence: Equivalence;
  readonly valueIndex: ValueIndex | undefined;
  readonly deadlines: Deadlines;
  /** The value's identity is the first blob, and its spelling the second if that can differ. */
  protected readonly shape: Shape;
  /** What a `stamp` effect applies to. */
  private lastAdmitted: Handle = nil;

  constructor(definition: Defined, arena: Arena, hasher: Hasher, layout: RecordLayout) {
    super(definition, arena, hasher);
    const { keyEquivalence, valueEquivalence, indexValues } = definition.options;
    this.keyEquivalence = equivalenceOf(keyEquivalence);
    this.valueEquivalence = equivalenceOf(valueEquivalence);
    this.valueIndex = indexValues ? new ValueIndex(arena, hasher) : undefined;
    this.deadlines = new Deadlines(arena, hasher);
    this.shape = layout.shape(this.valueEquivalence.exact ? 1 : 2);
  }

  /** Every entry or cell, in the collection's order. */
  abstract records(): Walk;

  valueIn(record: Handle): Bytes {
    return this.shape.blob(this.arena, record, this.shape.blobs - 1);
  }

  identityIn(record: Handle): Bytes {
    return this.shape.blob(this.arena, record, 0);
  }

  holds(record: Handle, identity: Bytes): boolean {
    return this.shape.holds(this.arena, record, identity);
  }

  *containsValue(value: Bytes): Work<boolean> {
    const identity = this.valueEquivalence.identity(value);
    if (this.valueIndex !== undefined) return this.valueIndex.has(identity);
    return yield* hasItem(
      new RecordItems(
        this.records(),
        () => {},
        (record) => this.holds(record, identity),
      ),
    );
  }

  get nextDeadlineMs(): number {
    return this.deadlines.earliestMs;
  }

  expire(nowMs: number, most: number): void {
    const count = this.evictEarliest(nowMs, most, this.effort.steps + most * 32);
    if (count > 0) this.effects?.start(effectCodes.expire).number(count);
  }

  protected apply(code: number, reader: ByteReader): void {
    if (code === effectCodes.stamp) {
      this.deadlines.restore(this.lastAdmitted, reader.varint(), reader.varint());
      return;
    }
    const count = code === effectCodes.expire ? reader.varint() : -1;
    if (this.evictEarliest(Number.MAX_SAFE_INTEGER, count) !== count) throw misfit(code);
  }

  /** Writes the effect that gives the record dumped last its deadline, if it has one. */
  protected dumpDeadline(effects: Effects, record: Handle): void {
    const deadlineMs = this.deadlines.deadlineOf(record);
    if (deadlineMs === noDeadline) return;
    effects.start(effectCodes.stamp).number(deadlineMs).number(this.deadlines.turnOf(record));
  }

  protected comparesLike(other: KeyedCollection): boolean {
    const equivalences = ({ definition: { options } }: KeyedCollection): string =>
      JSON.stringify([options.keyEquivalence, options.valueEquivalence]);
    return equivalences(this) === equivalences(other);
  }

  /** The followers of views that hold the record, or would if its value had this identity. */
  protected abstract findFollowers(record: Handle, identity: Bytes): readonly Follower[] | undefined;

  /** The key that the reverse index records for the record, or nil. */
  protected abstract holderOf(record: Handle): Handle;

  /** Links `replacement`, whose fields are copies, wherever `record` is linked. */
  protected abstract relink(record: Handle, replacement: Handle): void;

  /** Removes an expired record, and its keys if it was their last. */
  protected abstract evict(record: Handle): void;

  protected followersOf(record: Handle): readonly Follower[] {
    return this.audience === undefined
      ? nobody
      : (this.findFollowers(record, this.identityIn(record)) ?? nobody);
  }

  /** Counts a record that has just been linked. */
  protected admit(record: Handle, deadlineMs: number, index?: number): void {
    this.countAdded();
    this.valueIndex?.add(this.identityIn(record), this.holderOf(record));
    if (deadlineMs !== noDeadline) this.deadlines.set(record, deadlineMs);
    this.lastAdmitted = record;
    if (this.audience !== undefined)
      for (const follower of this.followersOf(record)) follower.added(record, index);
  }

  protected admitEach(records: readonly Handle[], deadlineMs: number): void {
    if (this.valueIndex === undefined && deadlineMs === noDeadline && this.audience === undefined) {
      this.countAdded(records.length);
      this.lastAdmitted = records[records.length - 1];
    } else {
      for (const record of records) this.admit(record, deadlineMs);
    }
  }

  /** Discounts a record that is about to be unlinked and destroyed. */
  protected dismiss(record: Handle, index?: number): void {
    for (const follower of this.followersOf(record)) follower.removing(record, index);
    this.countRemoved();
    this.valueIndex?.remove(this.identityIn(record), this.holderOf(record));
    this.deadlines.clear(record);
    this.lastAdmitted = nil;
  }

  /** Gives a record another value and deadline in the same place. It may move. Says whether anything changed. */
  protected overwrite(record: Handle, value: Bytes, deadlineMs: number, index?: number): boolean {
    const retimed = this.deadlines.set(record, deadlineMs);
    if (sameBytes(this.valueIn(record), value)) return retimed;
    const identity = this.valueEquivalence.identity(value);
    const followers =
      this.audience === undefined
        ? nobody
        : new Set([...this.followersOf(record), ...(this.findFollowers(record, identity) ?? nobody)]);
    for (const follower of followers) follower.overwriting(record);
    this.valueIndex?.remove(this.identityIn(record), this.holderOf(record));
    const fits = this.shape.overwrite(this.arena, record, identity, value);
    const written = fits ? record : this.replace(record, identity, value);
    this.valueIndex?.add(identity, this.holderOf(written));
    for (const follower of followers) follower.overwritten(written, index);
    return true;
  }

  private replace(record: Handle, identity: Bytes, value: Bytes): Handle {
    const { arena, shape } = this;
    const replacement = shape.createLike(arena, record, identity, value);
    this.relink(record, replacement);
    this.deadlines.transfer(record, replacement);
    shape.destroy(arena, record);
    this.lastAdmitted = nil;
    return replacement;
  }

  private evictEarliest(nowMs: number, most: number, lastStep = Number.POSITIVE_INFINITY): number {
    const { deadlines, effort } = this;
    let count = 0;
    for (; count < most && deadlines.earliestMs <= nowMs && effort.steps <= lastStep; count++)
      this.evict(deadlines.earliest);
    return count;
  }
}
