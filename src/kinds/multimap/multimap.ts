import type { Collection } from '../../collections/collection.js';
import { noDeadline } from '../../collections/deadlines.js';
import { type Effects, effectCodes, misfit, readList } from '../../collections/effects.js';
import type { Walk } from '../../collections/items.js';
import { KeyedCollection } from '../../collections/keyed-collection.js';
import { Keys } from '../../collections/keys.js';
import { type Follower, unknownIndex } from '../../collections/view.js';
import { finish, Pace, stepsFor, type Work } from '../../collections/work.js';
import { type Arena, type Handle, nil } from '../../core/arena.js';
import type { Hasher } from '../../core/hash.js';
import { HashIndex } from '../../core/hash-index.js';
import { RecordLayout } from '../../core/layout.js';
import { type ByteReader, type Bytes, lengthOf, sameBytes } from '../../protocol/bytes.js';
import type { DefinitionOf, KeyedOptions } from '../../protocol/options.js';
import type { multimapKinds } from './commands.js';
import { areDistinct } from './distinct.js';

type MultimapDefinition = DefinitionOf<(typeof multimapKinds)[number], KeyedOptions>;

// An entry points to its key and is chained among the key's values; in a LinkedListMultimap, among all too.
const layout = new RecordLayout();
const keyField = layout.field();
const siblings = layout.chain();
const linkedLayout = layout.extended();
const overall = linkedLayout.chain();

/**
 * A set with this many values or fewer is searched along its chain, and stays out of the index. That
 * saves a quarter of the memory of a typical entry, and is no slower than a probe that misses the cache.
 */
const mostUnindexed = 16;

/**
 * The three multimap kinds. A key's values stay in the order they were added, and null is allowed anywhere.
 *
 * - `HashMultimap` holds each value once for a key. Every point operation is O(1).
 * - `ListMultimap` allows duplicates. Searching a key's list, by value or by index, walks it.
 * - `LinkedListMultimap` is a list multimap whose entries also keep one order across keys.
 */
export class Multimap extends KeyedCollection<MultimapDefinition> {
  readonly keys: Keys;
  readonly isSet: boolean;
  readonly isLinked: boolean;
  private readonly index: HashIndex;
  private readonly overallHead: number;

  constructor(definition: MultimapDefinition, arena: Arena, hasher: Hasher) {
    super(definition, arena, hasher, definition.kind === 'LinkedListMultimap' ? linkedLayout : layout);
    this.isSet = definition.kind === 'HashMultimap';
    this.isLinked = definition.kind === 'LinkedListMultimap';
    this.keys = new Keys(arena, hasher, this.keyEquivalence);
    this.index = new HashIndex(arena, hasher, 1, this.shape);
    this.overallHead = arena.reserveRoot(1);
  }

  keyOf(entry: Handle): Handle {
    return keyField.get(this.arena, entry);
  }

  /** A key's first entry; nil for a nil key. */
  firstOf(key: Handle): Handle {
    return key === nil ? nil : siblings.start(this.arena, this.keys.membersOf(key));
  }

  nextSibling(entry: Handle): Handle {
    return siblings.next(this.arena, entry);
  }

  entriesOf(key: Handle): Walk {
    return { first: this.firstOf(key), next: (entry) => this.nextSibling(entry) };
  }

  records(): Walk {
    const { arena, keys } = this;
    if (this.isLinked)
      return { first: overall.start(arena, this.overallHead), next: (entry) => overall.next(arena, entry) };
    return {
      first: this.firstOf(keys.start()),
      next: (entry) => this.nextSibling(entry) || this.firstOf(keys.step(this.keyOf(entry))),
    };
  }

  /** The key's first entry with this identity. */
  findEntry(key: Handle, identity: Bytes): Handle {
    const count = this.keys.countOf(key);
    if (this.isIndexed(count)) return this.index.find(key, nil, identity);
    let entry = this.firstOf(key);
    let walked = 0;
    for (; entry !== nil && !this.holds(entry, identity); walked++) entry = this.nextSibling(entry);
    if (count > mostUnindexed) this.effort.walked += walked;
    return entry;
  }

  /** How many of the key's entries have this identity. */
  timesHeld(key: Handle, identity: Bytes): number {
    if (this.isSet) return Number(this.findEntry(key, identity) !== nil);
    if (this.valueIndex !== undefined) return this.valueIndex.timesHeld(identity, key);
    let times = 0;
    for (let entry = this.firstOf(key); entry !== nil; entry = this.nextSibling(entry)) {
      if (this.holds(entry, identity)) times++;
    }
    this.effort.walked += this.keys.countOf(key);
    return times;
  }

  /** An entry's place in its list, if it is within `reach` of either end. */
  indexOf(entry: Handle, reach: number): number | undefined {
    for (let steps = 0, back = entry, ahead = entry; steps < reach; steps++) {
      back = siblings.previous(this.arena, back);
      ahead = siblings.next(this.arena, ahead);
      this.effort.walked++;
      if (back === nil) return steps;
      if (ahead === nil) return this.keys.countOf(this.keyOf(entry)) - 1 - steps;
    }
    return undefined;
  }

  /** The entry at a place in a key's list, or nil. It walks from the nearer end. */
  entryAt(key: Handle, index: number): Handle {
    const count = this.keys.countOf(key);
    if (index >= count) return nil;
    const reversed = index > count / 2;
    let entry = siblings.start(this.arena, this.keys.membersOf(key), reversed);
    const distance = reversed ? count - 1 - index : index;
    for (let left = distance; left > 0; left--) entry = siblings.step(this.arena, entry, reversed);
    this.effort.walked += distance;
    return entry;
  }

  /** Returns whether the size grew. A value that a set already holds only takes the new deadline. */
  putValues(spelling: Bytes, values: readonly Bytes[], deadlineMs: number): boolean {
    if (values.length === 0) return false;
    const { size } = this;
    const key = this.keys.ensure(spelling);
    let changed = false;
    if (values.length > 1 && this.mayAppend(key, values)) {
      this.append(key, values, deadlineMs);
      changed = true;
    } else {
      for (const value of values) changed = this.put(key, value, deadlineMs) || changed;
    }
    if (changed) this.effects?.start(effectCodes.putValues).bytes(spelling).number(deadlineMs).list(values);
    return this.size > size;
  }

  /** The key keeps its place. In a LinkedListMultimap the first values take the places of the old ones. */
  *replaceValues(spelling: Bytes, values: readonly Bytes[], deadlineMs: number): Work<void> {
    if (values.length === 0 && this.keys.find(spelling) === nil) return;
    const key = this.keys.ensure(spelling);
    if (!this.holdsExactly(key, values, deadlineMs)) {
      const pace = new Pace(this.effort);
      let entry = this.firstOf(key);
      let placed = 0;
      while (entry !== nil) {
        const next = this.nextSibling(entry);
        if (this.isLinked && placed < values.length)
          this.overwrite(entry, values[placed], deadlineMs, placed++);
        else this.unlink(entry, placed > 0 ? placed : undefined);
        entry = next;
        if (pace.due()) yield;
      }
      for (; placed < values.length; placed++) {
        this.put(key, values[placed], deadlineMs);
        if (pace.due()) yield;
      }
      this.effects?.start(effectCodes.replaceValues).bytes(spelling).number(deadlineMs).list(values);
    }
    this.keys.removeIfUnused(key);
  }

  removeValue(spelling: Bytes, value: Bytes): boolean {
    const entry = this.findEntry(this.keys.find(spelling), this.valueEquivalence.identity(value));
    if (entry === nil) return false;
    this.effects?.start(effectCodes.removeValue).bytes(spelling).bytes(value);
    this.remove(entry);
    return true;
  }

  *removeKey(spelling: Bytes): Work<void> {
    const key = this.keys.find(spelling);
    if (key === nil) return;
    const pace = new Pace(this.effort);
    for (let left = this.keys.countOf(key); left > 0; left--) {
      this.remove(this.firstOf(key));
      if (pace.due()) yield;
    }
    this.effects?.start(effectCodes.removeKey).bytes(spelling);
  }

  /** `index` may be the length of the list. */
  insertAt(spelling: Bytes, index: number, value: Bytes, deadlineMs: number): void {
    const key = this.keys.ensure(spelling);
    this.link(key, this.valueEquivalence.identity(value), value, deadlineMs, this.entryAt(key, index), index);
    this.effects?.start(effectCodes.insertAt).bytes(spelling).number(index).bytes(value).number(deadlineMs);
  }

  /** `entry` is the one at `index`. */
  setAt(entry: Handle, index: number, value: Bytes, deadlineMs: number): void {
    const key = this.keyOf(entry);
    if (!this.overwrite(entry, value, deadlineMs, index)) return;
    this.effects
      ?.start(effectCodes.setAt)
      .bytes(this.keys.spellingOf(key))
      .number(index)
      .bytes(value)
      .number(deadlineMs);
  }

  /** `entry` is the one at `index`. */
  removeAt(entry: Handle, index: number): void {
    this.effects
      ?.start(effectCodes.removeAt)
      .bytes(this.keys.spellingOf(this.keyOf(entry)))
      .number(index);
    this.remove(entry, index);
  }

  *dump(effects: Effects): Work<void> {
    const pace = new Pace(this.effort);
    const { first, next } = this.records();
    let run: Bytes[] = [];
    for (let entry = first, following = nil; entry !== nil; entry = following) {
      following = next(entry);
      const key = this.keyOf(entry);
      const value = this.valueIn(entry);
      run.push(value);
      const due = pace.due(stepsFor(lengthOf(value)));
      const timed = this.deadlines.deadlineOf(entry) !== noDeadline;
      if (!due && !timed && following !== nil && this.keyOf(following) === key) continue;
      const spelling = this.keys.spellingOf(key);
      effects.start(effectCodes.putValues).bytes(spelling).number(noDeadline).list(run);
      if (timed) this.dumpDeadline(effects, entry);
      run = [];
      if (due || pace.due(lengthOf(spelling) >> 7)) yield;
    }
  }

  /** A set never equals a list, unless both multimaps are empty. */
  *equals(other: Collection): Work<boolean> {
    if (!(other instanceof Multimap) || !this.comparesLike(other) || other.size !== this.size) return false;
    if (other.isSet !== this.isSet) return this.size === 0;
    const pace = new Pace(this.effort);
    for (let key = this.keys.start(); key !== nil; key = this.keys.step(key)) {
      const otherKey = other.keys.findIdentity(this.keys.identityOf(key));
      if (other.keys.countOf(otherKey) !== this.keys.countOf(key)) return false;
      let twin = other.firstOf(otherKey);
      for (let entry = this.firstOf(key); entry !== nil; entry = this.nextSibling(entry)) {
        const identity = this.identityIn(entry);
        if (this.isSet ? other.findEntry(otherKey, identity) === nil : !other.holds(twin, identity))
          return false;
        twin = other.nextSibling(twin);
        if (pace.due(stepsFor(lengthOf(identity)))) yield;
      }
    }
    return true;
  }

  protected override apply(code: number, reader: ByteReader): void {
    switch (code) {
      case effectCodes.putValues:
      case effectCodes.replaceValues: {
        const key = reader.sized();
        const deadlineMs = reader.varint();
        if (code === effectCodes.putValues) this.putValues(key, readList(reader), deadlineMs);
        else finish(this.replaceValues(key, readList(reader), deadlineMs));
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
        super.apply(code, reader);
    }
  }

  protected findFollowers(entry: Handle, identity: Bytes): readonly Follower[] | undefined {
    return this.audience?.ofPoint(this.keys.identityOf(this.keyOf(entry)), identity);
  }

  protected holderOf(entry: Handle): Handle {
    return this.keyOf(entry);
  }

  /** Only list entries are overwritten, and those are in no index. */
  protected relink(entry: Handle, replacement: Handle): void {
    siblings.replace(this.arena, this.keys.membersOf(this.keyOf(entry)), entry, replacement);
    if (this.isLinked) overall.replace(this.arena, this.overallHead, entry, replacement);
  }

  protected evict(entry: Handle): void {
    this.remove(entry, this.isSet ? undefined : unknownIndex);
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

  private isIndexed(count: number): boolean {
    return count > mostUnindexed && this.isSet;
  }

  /** Whether replacing the key's values with these would leave everything as it is. */
  private holdsExactly(key: Handle, values: readonly Bytes[], deadlineMs: number): boolean {
    const matched = new Set<Handle>();
    let entry = this.firstOf(key);
    for (const value of values) {
      if (entry !== nil && sameBytes(this.valueIn(entry), value)) {
        if (this.deadlines.deadlineOf(entry) !== deadlineMs) return false;
        if (this.isSet && values.length > this.keys.countOf(key)) matched.add(entry);
        entry = this.nextSibling(entry);
      } else if (!this.isSet || !matched.has(this.findEntry(key, this.valueEquivalence.identity(value)))) {
        return false;
      }
    }
    return entry === nil;
  }

  /** Whether the values can go in together: each is sure to be new and unindexed, and no view is told of each. */
  private mayAppend(key: Handle, values: readonly Bytes[]): boolean {
    if (this.audience !== undefined || !this.valueEquivalence.exact) return false;
    if (!this.isSet) return true;
    return values.length <= mostUnindexed && this.keys.countOf(key) === 0 && areDistinct(values);
  }

  /** What `link` would do for each value, in half the time. Loading and recovery are mostly this. */
  private append(key: Handle, values: readonly Bytes[], deadlineMs: number): void {
    const { arena, keys, shape } = this;
    const entries = shape.createEach(arena, key, values);
    siblings.appendNew(arena, keys.membersOf(key), entries);
    if (this.isLinked) overall.appendNew(arena, this.overallHead, entries);
    keys.addToCount(key, entries.length);
    this.admitEach(entries, deadlineMs);
  }

  /** Returns whether anything changed. */
  private put(key: Handle, value: Bytes, deadlineMs: number): boolean {
    const identity = this.valueEquivalence.identity(value);
    const held = this.isSet ? this.findEntry(key, identity) : nil;
    if (held !== nil) return this.deadlines.set(held, deadlineMs);
    this.link(key, identity, value, deadlineMs, nil);
    return true;
  }

  private link(
    key: Handle,
    identity: Bytes,
    value: Bytes,
    deadlineMs: number,
    successor: Handle,
    index?: number,
  ): void {
    const { arena, keys } = this;
    const entry = this.shape.createUnder(arena, key, identity, value);
    siblings.insert(arena, keys.membersOf(key), entry, successor);
    if (this.isLinked) overall.insert(arena, this.overallHead, entry, successor);
    const count = keys.addToCount(key, 1);
    if (this.isIndexed(count - 1)) {
      this.index.insert(entry);
    } else if (this.isIndexed(count)) {
      for (let each = this.firstOf(key); each !== nil; each = this.nextSibling(each)) this.index.insert(each);
    }
    this.admit(entry, deadlineMs, index);
  }

  /** Leaves the key, even if this was its last entry. */
  private unlink(entry: Handle, index?: number): void {
    const { arena, keys } = this;
    const key = this.keyOf(entry);
    this.dismiss(entry, index);
    const count = keys.addToCount(key, -1);
    if (this.isIndexed(count)) {
      this.index.remove(entry);
    } else if (this.isIndexed(count + 1)) {
      for (let each = this.firstOf(key); each !== nil; each = this.nextSibling(each)) this.index.remove(each);
    }
    siblings.remove(arena, keys.membersOf(key), entry);
    if (this.isLinked) overall.remove(arena, this.overallHead, entry);
    this.shape.destroy(arena, entry);
  }

  private remove(entry: Handle, index?: number): void {
    const key = this.keyOf(entry);
    this.unlink(entry, index);
    this.keys.removeIfUnused(key);
  }
}
