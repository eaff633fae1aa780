import { type Arena, Counter, type Handle, nil } from '../../core/arena.js';
import { Chain } from '../../core/chain.js';
import type { Hasher } from '../../core/hash.js';
import { HashIndex } from '../../core/hash-index.js';
import { jsonIn } from '../../core/packing/field-reader.js';
import { Packer } from '../../core/packing/packer.js';
import type { SequenceLayout } from '../../core/runs/runs.js';
import { Sequences } from '../../core/runs/sequences.js';
import { SortedItems } from '../../core/runs/sorted-items.js';
import { type Bytes, type ByteWriter, compareBytes, lengthOf } from '../../protocol/bytes.js';
import type { Equivalence } from '../equivalence.js';
import type { Range } from '../ranges/range.js';
import { sortKeyIn } from '../sort-key.js';
import { linkedWalk, mapWalk, type Walk, walkOver } from '../walk.js';

const labels = new Packer();
const reference = new Packer();

/** What stands for a key on its axis: its sort key, or its identity where keys are not sorted. */
export function placeFor(identity: Bytes, sorted: boolean): Bytes {
  return sorted && lengthOf(identity) > 0 ? sortKeyIn(identity) : identity;
}

/**
 * Distinct keys: those of a multimap, the rows or the columns of a table, or the values in a reverse index. They are
 * listed sorted, or in the order they were added. A key is the head of the sequence of its members, which its owner
 * maintains. Its labels are its identity, its spelling if that can differ, and its sort key if one is needed.
 */
export class Keys {
  readonly members: Sequences;
  private readonly index: HashIndex;
  private readonly order: Chain | SortedItems;
  private readonly count: Counter;
  private readonly spellingField: number;

  constructor(
    arena: Arena,
    private readonly hasher: Hasher,
    readonly equivalence: Equivalence,
    { fields, sortKeyOf, indexedFromRuns, moved }: SequenceLayout,
    readonly sorted = false,
  ) {
    this.spellingField = equivalence.exact ? 0 : 1;
    const labels = this.spellingField + (sorted ? 2 : 1);
    this.members = new Sequences(arena, hasher, {
      fields,
      labels,
      chained: !sorted,
      sortKeyOf,
      indexedFromRuns,
      moved,
    });
    this.index = new HashIndex(arena);
    this.order = sorted
      ? new SortedItems(arena, hasher, 1, (key) => this.placeOf(key.number(0)))
      : new Chain(arena);
    this.count = new Counter(arena);
  }

  get size(): number {
    return this.count.value;
  }

  find(spelling: Bytes): Handle {
    return this.findIdentity(this.equivalence.identity(spelling));
  }

  findIdentity(identity: Bytes): Handle {
    const field = labels.reset().json(identity);
    return this.lookUp(field, this.hashOf(field));
  }

  /** Finds the key, or adds it with no members. */
  ensure(spelling: Bytes): Handle {
    const identity = this.equivalence.identity(spelling);
    const hash = this.hashOf(labels.reset().json(identity));
    const found = this.lookUp(labels, hash);
    if (found !== nil) return found;
    if (!this.equivalence.exact) labels.json(spelling);
    if (!this.sorted) return this.add(labels, hash);
    const place = sortKeyIn(identity);
    return this.add(labels.plain(place), hash, place);
  }

  /** The same, for a spelling that is packed already. */
  ensurePacked(field: Bytes): Handle {
    if (this.sorted || !this.equivalence.exact) return this.ensure(jsonIn(field));
    const hash = this.hashOf(field);
    return this.lookUp(field, hash) || this.add(field, hash);
  }

  /**
   * Among sorted keys with an exact equivalence, adds a packed one if it sorts above `last`, which is the last key or
   * nil. Otherwise it gives nil. The key is in no order until it is given to `appendToOrder`.
   */
  addAbove(last: Handle, field: Bytes): Handle {
    const place = sortKeyIn(jsonIn(field));
    if (last !== nil && compareBytes(this.placeOf(last), place) >= 0) return nil;
    return this.create(labels.reset().fields(field).plain(place), this.hashOf(field));
  }

  /** Takes the handles, packed as numbers, that `addAbove` gave. */
  appendToOrder(keys: Bytes): void {
    (this.order as SortedItems).appendAll(keys);
  }

  /** A key with no members does not exist. */
  removeIfUnused(key: Handle): void {
    const { members, order } = this;
    if (members.countOf(key) > 0) return;
    this.index.remove(this.hashOf(members.labelsOf(key).packed(0)), key);
    if (order instanceof Chain) order.remove(key);
    else order.remove(this.placeOf(key));
    members.destroy(key);
    this.count.value--;
  }

  /** Among keys that are not sorted. */
  moveToEnd(key: Handle): void {
    const order = this.order as Chain;
    order.remove(key);
    order.insert(key);
  }

  identityOf(key: Handle): Bytes {
    return this.members.labelsOf(key).json(0);
  }

  spellingOf(key: Handle): Bytes {
    return this.members.labelsOf(key).json(this.spellingField);
  }

  writeSpelling(out: ByteWriter, key: Handle): void {
    this.members.labelsOf(key).writeJson(out, this.spellingField);
  }

  /** Points into the arena. */
  packedSpellingOf(key: Handle): Bytes {
    return this.members.labelsOf(key).packed(this.spellingField);
  }

  /** See `placeFor`. A sort key points into the arena. */
  placeOf(key: Handle): Bytes {
    return this.sorted ? this.members.labelsOf(key).plain(this.spellingField + 1) : this.identityOf(key);
  }

  countOf(key: Handle): number {
    return this.members.countOf(key);
  }

  /** The keys; where they are sorted, those within `range`. */
  walk(range?: Range, reversed = false): Walk<Handle> {
    const { order } = this;
    if (order instanceof Chain) return linkedWalk(order.start(reversed), (key) => order.step(key, reversed));
    const items = walkOver(order.sequences, order.head, range, reversed);
    return mapWalk(items, (item) => item.number(0));
  }

  private lookUp(identity: Bytes, hash: number): Handle {
    const { index, members } = this;
    let key = index.first(hash);
    while (key !== nil && !members.labelsOf(key).holds(0, identity)) key = index.next(hash);
    return key;
  }

  private add(fields: Bytes, hash: number, place?: Bytes): Handle {
    const key = this.create(fields, hash);
    if (place === undefined) (this.order as Chain).insert(key);
    else (this.order as SortedItems).add(place, reference.reset().number(key));
    return key;
  }

  private create(fields: Bytes, hash: number): Handle {
    const key = this.members.create(fields);
    this.index.insert(hash, key);
    this.count.value++;
    return key;
  }

  private hashOf({ buffer, start, end }: Bytes): number {
    this.members.arena.meter.effort.steps += (end - start) >> 7;
    return this.hasher.hash(0, buffer, start, end);
  }
}
