import type { Collection } from '../../collections/collection.js';
import { noDeadline } from '../../collections/deadlines.js';
import { type Effects, effectCodes, misfit, readList } from '../../collections/effects.js';
import { KeyedCollection } from '../../collections/keyed/keyed-collection.js';
import { Keys } from '../../collections/keyed/keys.js';
import type { Cause, Follower } from '../../collections/view.js';
import { each, flatWalk, linkedWalk, mapWalk, type Walk, walkOver } from '../../collections/walk.js';
import { finish, Pace, stepsFor, type Work } from '../../collections/work.js';
import { type Arena, type Handle, nil } from '../../core/arena.js';
import type { Hasher } from '../../core/hash.js';
import { FieldReader, mostCompared } from '../../core/packing/field-reader.js';
import { Packer } from '../../core/packing/packer.js';
import type { Cursor } from '../../core/runs/cursor.js';
import type { Item } from '../../core/runs/item.js';
import type { Sequences } from '../../core/runs/sequences.js';
import {
  type ByteReader,
  type Bytes,
  emptyBytes,
  lengthOf,
  sameBytes,
  textOf,
} from '../../protocol/bytes.js';
import type { DefinitionOf, MultimapOptions } from '../../protocol/options.js';
import { packedEntriesOf } from './bulk.js';
import type { multimapKinds } from './commands.js';

type MultimapDefinition = DefinitionOf<(typeof multimapKinds)[number], MultimapOptions>;

/** A set of fewer runs is searched along them, and stays out of the index, which costs more than a small value. */
const indexedFromRuns = 4;
const sought = new Packer();

/**
 * The three multimap kinds. A key's values stay in the order they were added, and null is allowed anywhere.
 *
 * - `HashMultimap` holds each value once for a key, and finds one in O(1).
 * - `ListMultimap` allows duplicates. It finds an index in O(log n), and a value by walking the key's list.
 * - `LinkedListMultimap` is a list multimap whose entries also keep one order across keys, on a chain of anchors.
 */
export class Multimap extends KeyedCollection<MultimapDefinition> {
  readonly keys: Keys;
  readonly isSet: boolean;
  readonly isLinked: boolean;
  /** Commands keep to it through `trim`, which journals what it removes. */
  readonly maxValues: number;
  protected readonly entries: Sequences;

  constructor(definition: MultimapDefinition, arena: Arena, hasher: Hasher) {
    super(definition, arena, hasher, 0, definition.kind === 'LinkedListMultimap');
    this.isSet = definition.kind === 'HashMultimap';
    this.isLinked = definition.kind === 'LinkedListMultimap';
    this.maxValues = definition.options.maxValues ?? Number.POSITIVE_INFINITY;
    const layout = { fields: this.valueField + 1, indexedFromRuns: this.isSet ? indexedFromRuns : undefined };
    this.keys = new Keys(arena, hasher, this.keyEquivalence, layout);
    this.entries = this.keys.members;
  }

  /** None for a nil key. An entry's `sequence` is its key. */
  entriesOf(key: Handle, reversed = false): Walk<Cursor> {
    return walkOver(this.entries, key, undefined, reversed);
  }

  records(): Walk<Cursor> {
    const { chain } = this.deadlines.anchors;
    if (chain === undefined) return flatWalk(this.keys.walk(), (key) => this.entriesOf(key));
    const anchors = linkedWalk(chain.start(), (anchor) => chain.step(anchor));
    return mapWalk(anchors, (anchor) => this.entries.locate(anchor));
  }

  /** The key's first entry with this identity. */
  findEntry(key: Handle, identity: Bytes): Cursor | undefined {
    return this.entries.find(key, sought.reset().json(identity));
  }

  /** How many of the key's entries have this identity. */
  timesHeld(key: Handle, identity: Bytes): number {
    if (this.isSet) return Number(this.findEntry(key, identity) !== undefined);
    if (this.valueIndex !== undefined) return this.valueIndex.timesHeld(identity, key);
    const holds = this.holding(identity);
    let times = 0;
    for (const entry = this.entries.first(key); !entry.done; entry.next()) if (holds(entry)) times++;
    this.effort.walked += this.keys.countOf(key);
    return times;
  }

  /** The entry at a place in a key's list. The cursor is done if there is none. */
  entryAt(key: Handle, index: number): Cursor {
    return this.entries.at(key, index);
  }

  /** Returns whether the size grew. A value that a set already holds only takes the new deadline. */
  putValues(spelling: Bytes, values: readonly Bytes[], deadlineMs: number): boolean {
    if (values.length === 0) return false;
    const { size } = this;
    const key = this.noteIfNew(this.keys.ensure(spelling));
    let changed = false;
    for (const value of values) changed = this.put(key, value, deadlineMs) || changed;
    if (changed) this.effects?.start(effectCodes.putValues).bytes(spelling).number(deadlineMs).list(values);
    return this.size > size;
  }

  /** Puts the values of each group in a `GroupPacker`'s body, which is checked as it is read. Returns the last key. */
  putGroups(body: Bytes, deadlineMs: number, overfull?: Set<Handle>): Handle {
    const isBare = this.isBare && deadlineMs === noDeadline;
    let key = nil;
    let changed = false;
    for (const groups = new FieldReader(body); !groups.done; ) {
      const spelling = groups.fields();
      const count = groups.number();
      const values = groups.fields(count);
      if (count === 0 || count > mostCompared) throw misfit(effectCodes.putGroups);
      key = this.noteIfNew(this.keys.ensurePacked(spelling));
      if (isBare && !this.isSet) this.entries.appendAll(key, values);
      if (isBare && (!this.isSet || this.entries.appendNew(key, values, count))) {
        this.countAdded(count);
        changed = true;
      } else {
        for (const reader = new FieldReader(values); !reader.done; )
          changed = this.put(key, reader.json(), deadlineMs) || changed;
      }
      if (overfull !== undefined && this.keys.countOf(key) > this.maxValues) overfull.add(key);
    }
    if (changed) this.effects?.start(effectCodes.putGroups).number(deadlineMs).bytes(body);
    return key;
  }

  /** The key keeps its place. In a LinkedListMultimap the first values take the places of the old ones. */
  *replaceValues(
    spelling: Bytes,
    values: readonly Bytes[],
    deadlines: number | readonly number[],
  ): Work<void> {
    if (values.length === 0 && this.keys.find(spelling) === nil) return;
    const key = this.noteIfNew(this.keys.ensure(spelling));
    const deadlineAt = (index: number): number =>
      typeof deadlines === 'number' ? deadlines : deadlines[index];
    if (!this.holdsExactly(key, values, deadlineAt)) {
      const pace = new Pace(this.effort);
      const kept = this.isLinked ? Math.min(values.length, this.keys.countOf(key)) : 0;
      for (let index = 0; index < kept; index++) {
        this.overwrite(this.entryAt(key, index), values[index], deadlineAt(index), 'index');
        if (pace.due()) yield;
      }
      yield* this.removeSpan(key, kept, this.keys.countOf(key) - kept);
      for (let index = kept; index < values.length; index++) {
        this.put(key, values[index], deadlineAt(index));
        if (pace.due()) yield;
      }
      if (typeof deadlines === 'number') {
        this.effects?.start(effectCodes.replaceValues).bytes(spelling).number(deadlines).list(values);
      } else {
        this.effects?.start(effectCodes.replaceTimedValues).bytes(spelling).list(values);
        for (const deadlineMs of deadlines) this.effects?.number(deadlineMs);
      }
    }
    this.keys.removeIfUnused(key);
  }

  removeValue(spelling: Bytes, value: Bytes): boolean {
    const entry = this.findEntry(this.keys.find(spelling), this.valueEquivalence.identity(value));
    if (entry === undefined) return false;
    this.effects?.start(effectCodes.removeValue).bytes(spelling).bytes(value);
    this.remove(entry, 'value');
    return true;
  }

  *removeKey(spelling: Bytes): Work<void> {
    const key = this.keys.find(spelling);
    if (key === nil) return;
    yield* this.removeSpan(key, 0, this.keys.countOf(key));
    this.keys.removeIfUnused(key);
    this.effects?.start(effectCodes.removeKey).bytes(spelling);
  }

  /** Removes `count` of a key's values, which it must have, and adds them in the order taken to the key `to`, if any. */
  *pop(key: Handle, count: number, fromEnd: boolean, to: Bytes | undefined): Work<void> {
    const pace = new Pace(this.effort);
    const moving: { readonly value: Bytes; readonly deadlineMs: number }[] = [];
    const entry = this.entries.first(key, fromEnd);
    for (; to !== undefined && moving.length < count; entry.step(fromEnd)) {
      moving.push({ value: this.valueIn(entry), deadlineMs: this.deadlines.deadlineOf(entry) });
      if (pace.due()) yield;
    }
    const spelling = this.keys.spellingOf(key);
    yield* this.removeSpan(key, fromEnd ? this.keys.countOf(key) - count : 0, count);
    const target = to === undefined ? nil : this.noteIfNew(this.keys.ensure(to));
    for (const { value, deadlineMs } of moving) {
      this.put(target, value, deadlineMs);
      if (pace.due(stepsFor(lengthOf(value)))) yield;
    }
    this.keys.removeIfUnused(key);
    this.effects
      ?.start(effectCodes.popValues)
      .bytes(spelling)
      .number(count)
      .number(Number(fromEnd))
      .bytes(to ?? emptyBytes);
  }

  /** Removes the first values of a key that has more than `maxValues`. No guard sees them, since no command chose them. */
  *trim(key: Handle): Work<void> {
    const count = this.keys.countOf(key) - this.maxValues;
    if (count <= 0) return;
    const removal = this.pop(key, count, false, undefined);
    for (;;) {
      const { guard } = this;
      this.guard = undefined;
      const { done } = removal.next();
      this.guard = guard;
      if (done) return;
      yield;
    }
  }

  /** `index` may be the length of the list. */
  insertAt(spelling: Bytes, index: number, value: Bytes, deadlineMs: number): void {
    this.admit(
      this.entryAt(this.noteIfNew(this.keys.ensure(spelling)), index),
      emptyBytes,
      value,
      deadlineMs,
      'index',
    );
    this.effects?.start(effectCodes.insertAt).bytes(spelling).number(index).bytes(value).number(deadlineMs);
  }

  /** `entry` is the one at `index`. */
  setAt(entry: Cursor, index: number, value: Bytes, deadlineMs: number): void {
    if (!this.overwrite(entry, value, deadlineMs, 'index')) return;
    const spelling = this.keys.spellingOf(entry.sequence);
    this.effects?.start(effectCodes.setAt).bytes(spelling).number(index).bytes(value).number(deadlineMs);
  }

  /** `entry` is the one at `index`. */
  removeAt(entry: Cursor, index: number): void {
    this.effects?.start(effectCodes.removeAt).bytes(this.keys.spellingOf(entry.sequence)).number(index);
    this.remove(entry, 'index');
  }

  *dump(effects: Effects): Work<void> {
    const pace = new Pace(this.effort);
    for (const { body, count, timed } of packedEntriesOf(this, this.keys, !this.deadlines.isEmpty)) {
      effects.start(effectCodes.putGroups).number(noDeadline).bytes(body);
      if (timed !== undefined) this.dumpDeadline(effects, timed);
      if (pace.due(count + stepsFor(lengthOf(body)))) yield;
    }
  }

  /** A set never equals a list, unless both multimaps are empty. */
  *equals(other: Collection): Work<boolean> {
    if (!(other instanceof Multimap) || !this.comparesLike(other) || other.size !== this.size) return false;
    if (other.isSet !== this.isSet) return this.size === 0;
    const pace = new Pace(this.effort);
    for (const key of each(this.keys.walk())) {
      const otherKey = other.keys.findIdentity(this.keys.identityOf(key));
      if (other.keys.countOf(otherKey) !== this.keys.countOf(key)) return false;
      const twin = other.entries.first(otherKey);
      for (const entry = this.entries.first(key); !entry.done; entry.next(), twin.next()) {
        const identity = entry.packed(0);
        if (this.isSet ? !other.entries.find(otherKey, identity) : !twin.holds(0, identity)) return false;
        if (pace.due(stepsFor(lengthOf(identity)))) yield;
      }
    }
    return true;
  }

  protected applyOwn(code: number, reader: ByteReader): void {
    switch (code) {
      case effectCodes.putGroups: {
        const deadlineMs = reader.varint();
        const key = this.putGroups(reader.sized(), deadlineMs);
        this.lastWritten = () => this.entries.first(key, true);
        break;
      }
      case effectCodes.putValues:
      case effectCodes.replaceValues: {
        const spelling = reader.sized();
        const deadlineMs = reader.varint();
        if (code === effectCodes.putValues) this.putValues(spelling, readList(reader), deadlineMs);
        else finish(this.replaceValues(spelling, readList(reader), deadlineMs));
        this.lastWritten = () => this.entries.first(this.keys.find(spelling), true);
        break;
      }
      case effectCodes.replaceTimedValues: {
        const [spelling, values] = [reader.sized(), readList(reader)];
        finish(
          this.replaceValues(
            spelling,
            values,
            values.map(() => reader.varint()),
          ),
        );
        break;
      }
      case effectCodes.popValues: {
        const key = this.keys.find(reader.sized());
        const [count, fromEnd, to] = [reader.varint(), reader.varint(), reader.sized()];
        if (count === 0 || count > this.keys.countOf(key)) throw misfit(code);
        finish(this.pop(key, count, fromEnd === 1, lengthOf(to) > 0 ? to : undefined));
        break;
      }
      case effectCodes.removeValue:
        if (!this.removeValue(reader.sized(), reader.sized())) throw misfit(code);
        break;
      case effectCodes.removeKey:
        finish(this.removeKey(reader.sized()));
        break;
      case effectCodes.insertAt:
      case effectCodes.setAt:
      case effectCodes.removeAt:
        this.applyAt(code, reader);
        break;
      default:
        throw misfit(code);
    }
  }

  protected followersOf(entry: Item): readonly Follower[] | undefined {
    return this.audience?.ofPoint(this.keys.identityOf(entry.sequence), this.identityIn(entry));
  }

  protected holderOf(entry: Item): Handle {
    return entry.sequence;
  }

  protected evict(entry: Cursor): void {
    this.remove(entry, 'expiry');
  }

  private applyAt(code: number, reader: ByteReader): void {
    const spelling = reader.sized();
    const index = reader.varint();
    const key = this.keys.find(spelling);
    const places = this.keys.countOf(key) + (code === effectCodes.insertAt ? 1 : 0);
    if (this.isSet || index >= places) throw misfit(code);
    if (code === effectCodes.insertAt) this.insertAt(spelling, index, reader.sized(), reader.varint());
    else if (code === effectCodes.setAt)
      this.setAt(this.entryAt(key, index), index, reader.sized(), reader.varint());
    else this.removeAt(this.entryAt(key, index), index);
  }

  /** Whether replacing the key's values with these would leave everything as it is. */
  private holdsExactly(
    key: Handle,
    values: readonly Bytes[],
    deadlineAt: (index: number) => number,
  ): boolean {
    const matched = new Set<string>();
    const nameOf = (value: Bytes): string => textOf(this.valueEquivalence.identity(value), 'latin1');
    const entry = this.entries.first(key);
    for (const [index, value] of values.entries()) {
      if (!entry.done && sameBytes(this.valueIn(entry), value)) {
        if (this.deadlines.deadlineOf(entry) !== deadlineAt(index)) return false;
        if (this.isSet && values.length > this.keys.countOf(key)) matched.add(nameOf(value));
        entry.next();
      } else if (!this.isSet || !matched.has(nameOf(value))) {
        return false;
      }
    }
    return entry.done;
  }

  /** Returns whether anything changed. */
  private put(key: Handle, value: Bytes, deadlineMs: number): boolean {
    const held = this.isSet ? this.findEntry(key, this.valueEquivalence.identity(value)) : undefined;
    if (held !== undefined) return this.overwrite(held, this.valueIn(held), deadlineMs, 'value');
    this.admit(this.entries.end(key), emptyBytes, value, deadlineMs, 'value');
    return true;
  }

  /** Says so if the key is new, and is about to get a value. */
  private noteIfNew(key: Handle): Handle {
    if (this.onNewKey !== undefined && this.keys.countOf(key) === 0) this.onNewKey(this.keys.identityOf(key));
    return key;
  }

  /** Removes `total` entries of a key from `index` on: a run at a time, unless views must hear of each. */
  private *removeSpan(key: Handle, index: number, total: number): Work<void> {
    const pace = new Pace(this.effort);
    for (let left = total; left > 0; ) {
      const entry = this.entryAt(key, index);
      const count = this.audience === undefined ? Math.min(entry.leftInRun, left) : 1;
      left -= count;
      const steps = count * stepsFor(lengthOf(this.packedValueIn(entry)));
      this.dismiss(entry, index > 0 ? 'index' : 'value', count);
      if (pace.due(steps)) yield;
    }
  }

  private remove(entry: Cursor, cause: Cause): void {
    this.dismiss(entry, cause);
    this.keys.removeIfUnused(entry.sequence);
  }
}
