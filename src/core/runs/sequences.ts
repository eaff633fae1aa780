import { type Bytes, copyBytes, emptyBytes, lengthOf } from '../../protocol/bytes.js';
import { type Handle, nil } from '../arena.js';
import type { HashIndex } from '../hash-index.js';
import { areDistinct, mostCompared } from '../packing/field-reader.js';
import { fieldEnd, tags } from '../packing/fields.js';
import { Packer } from '../packing/packer.js';
import type { Cursor } from './cursor.js';
import { Item } from './item.js';
import { baseOf, mostBytes, mostItems } from './runs.js';
import { SequenceReader } from './sequence-reader.js';

const inTransit = new Packer();
const visited = new Item();
const hashes = new Int32Array(mostCompared);

/**
 * Lists of packed items in an arena, each known by the handle of its head. They serve as a key's values, a table's
 * rows and columns, and everything sorted. Changing one costs O(log n), and moves at most two runs' worth of bytes.
 *
 * Items and labels that are passed in must not lie in the arena.
 */
export class Sequences extends SequenceReader {
  /** While `appendNew` has hashed the items that are going in, how many of its `hashes` are used; else -1. */
  private hashed = -1;

  /** An empty sequence. */
  create(labels: Bytes = emptyBytes): Handle {
    const { arena, labelStart } = this;
    const head = arena.allocate((labelStart + lengthOf(labels) + 3) >> 2, labelStart >> 2);
    const address = arena.addressOf(head);
    copyBytes(
      arena.pageToWrite(address).bytes,
      baseOf(address) + labelStart,
      labels.buffer,
      labels.start,
      labels.end,
    );
    arena.meter.effort.steps += 1 + (lengthOf(labels) >> 7);
    return head;
  }

  /** It must be empty. */
  destroy(head: Handle): void {
    this.arena.free(head);
  }

  /** Inserts an item before the cursor, which then stands on it. */
  insert(cursor: Cursor, item: Bytes): void {
    const head = cursor.sequence;
    if (cursor.done) {
      const run = this.outerRun(head, true);
      cursor.standAt(run, this.itemsIn(run), this.endOf(run));
    }
    while (!this.hasRoom(cursor.run, 1, lengthOf(item))) this.makeRoom(cursor, lengthOf(item));
    this.put(head, cursor.run, cursor.at, cursor.before, item, 1, 0);
  }

  /** Appends items that have no anchors. `placed` hears how many went into each run. */
  appendAll(
    head: Handle,
    { buffer, start, end }: Bytes,
    placed?: (run: Handle, count: number) => void,
  ): void {
    let run = this.outerRun(head, true);
    for (let from = start; from < end; ) {
      const held = this.itemsIn(run);
      const used = this.endOf(run);
      let [count, last, to] = [0, from, from];
      for (; to < end && held + count < mostItems; count++) {
        const next = this.itemEnd(buffer, to);
        if (used + next - from > mostBytes && (run === head || held + count > 0)) break;
        last = to;
        to = next;
      }
      if (run === head && to < end) {
        run = this.spill(head);
        continue;
      }
      if (count > 0) {
        this.put(head, run, used, held, { buffer, start: from, end: to }, count, last - from);
        placed?.(run, count);
      }
      if (to < end) run = this.addLeaf(head, run, true);
      from = to;
    }
  }

  /**
   * Appends items of one field each, `mostCompared` at most, unless two are equal or the sequence holds one already.
   * Says whether it did.
   */
  appendNew(head: Handle, items: Bytes, count: number): boolean {
    if (count > 1 && !areDistinct(items, count)) return false;
    const { buffer, start } = items;
    const index = this.isIndexed(head) ? this.index : undefined;
    for (let at = start, item = 0; index !== undefined && item < count; item++, at = fieldEnd(buffer, at))
      hashes[item] = this.hasher.hash(head, buffer, at, fieldEnd(buffer, at));
    if (count > 1) index?.warm(hashes, count);
    for (
      let at = start, left = this.countOf(head) > 0 ? count : 0;
      left > 0;
      left--, at = fieldEnd(buffer, at)
    ) {
      if (index?.first(hashes[count - left]) === nil) continue;
      if (this.find(head, { buffer, start: at, end: fieldEnd(buffer, at) }) !== undefined) return false;
    }
    this.hashed = index === undefined ? -1 : 0;
    try {
      this.appendAll(head, items);
    } finally {
      this.hashed = -1;
    }
    return true;
  }

  /** The new item must have the same first field and sort key, where those are used. The cursor then stands on it. */
  replace(cursor: Cursor, item: Bytes): void {
    const { run, at } = cursor;
    const old = this.placeAfter(run, at, 1) - at;
    if (this.hasRoom(run, 0, lengthOf(item) - old)) {
      this.edit(run, at, old, item, 0);
      if (item.buffer[item.start] === tags.anchor) this.arena.setWordOf(cursor.anchor, 0, run);
      return;
    }
    const { index } = cursor;
    this.remove(cursor);
    this.insert(cursor.moveTo(index), item);
    this.layout.moved?.(cursor, cursor.run);
  }

  /** Removes the item at the cursor, or `count` of those left in its run. The cursor is then of no use until it is moved. */
  remove({ sequence: head, run, at, before }: Cursor, count = 1): void {
    const { index } = this;
    if (index !== undefined && this.isIndexed(head))
      this.visit(head, run, at, count, (item) => index.remove(this.hashOf(head, item.packed(0)), run));
    this.edit(run, at, this.placeAfter(run, at, count) - at, emptyBytes, -count);
    if (run === head) return;
    this.recount(run, -count);
    if (this.itemsIn(run) === 0) {
      this.removeLeaf(head, run);
      return;
    }
    if (before === 0) this.rekey(head, run);
    if (this.itemsIn(run) < mostItems / 4 && this.endOf(run) < mostBytes / 4) this.mergeLeaf(head, run);
  }

  /** Puts items into a run that has room for them. */
  private put(
    head: Handle,
    run: Handle,
    at: number,
    before: number,
    items: Bytes,
    count: number,
    last: number,
  ): void {
    this.edit(run, at, 0, items, count, last);
    if (items.buffer[items.start] === tags.anchor) this.arena.setWordOf(Item.of(head, items).anchor, 0, run);
    if (run === head) return;
    this.recount(run, count);
    if (before === 0) this.rekey(head, run);
    if (this.isIndexed(head)) this.indexItems(head, run, at, count);
  }

  /** Takes one step toward a run that can take `bytes` at the cursor, and keeps the cursor on the same gap. */
  private makeRoom(cursor: Cursor, bytes: number): void {
    const { sequence: head, run, before } = cursor;
    const count = this.itemsIn(run);
    if (run === head) {
      cursor.enter(this.spill(head), before);
    } else if (before === count) {
      cursor.enter(this.addLeaf(head, run, true), 0);
    } else if (before === 0) {
      const previous = this.runBeside(run, true);
      if (previous !== nil && this.hasRoom(previous, 1, bytes))
        cursor.enter(previous, this.itemsIn(previous));
      else cursor.enter(this.addLeaf(head, run, false), 0);
    } else {
      const kept = bytes > mostBytes / 2 ? before : count >> 1;
      const sibling = this.addLeaf(head, run, true);
      this.transfer(head, run, kept, sibling);
      if (before > kept) cursor.enter(sibling, before - kept);
    }
  }

  /** Moves a head's items out into a leaf, and returns that. */
  private spill(head: Handle): Handle {
    const leaf = this.newLeaf(head);
    if (this.itemsIn(head) > 0) this.transfer(head, head, 0, leaf);
    this.setRoot(head, leaf);
    return leaf;
  }

  private addLeaf(head: Handle, neighbour: Handle, after: boolean): Handle {
    // The neighbour is full, and gives back what it had to spare.
    const used = this.endOf(neighbour);
    if (used <= mostBytes) this.arena.splice(neighbour, used, used, 0, emptyBytes);
    const leaf = this.newLeaf(head);
    this.attach(head, leaf, neighbour, after);
    const root = this.rootOf(head);
    if (
      !this.isIndexed(head) &&
      this.itemsIn(root) >= (this.layout.indexedFromRuns ?? Number.POSITIVE_INFINITY)
    ) {
      this.setRoot(head, root, true);
      for (let run = this.outerRun(head, false); run !== nil; run = this.runBeside(run, false))
        this.indexItems(head, run, this.startOf(run), this.itemsIn(run));
    }
    return leaf;
  }

  private removeLeaf(head: Handle, leaf: Handle): void {
    this.detach(head, leaf);
    const { index } = this;
    const root = this.rootOf(head);
    if (index === undefined || !this.isIndexed(head) || this.isBranch(root)) return;
    this.setRoot(head, root, false);
    this.visit(head, root, this.startOf(root), this.itemsIn(root), (item) =>
      index.remove(this.hashOf(head, item.packed(0)), root),
    );
  }

  /** Joins a sparse leaf and a neighbour, if they leave a quarter of one free. */
  private mergeLeaf(head: Handle, leaf: Handle): void {
    for (const after of [false, true]) {
      const sibling = this.siblingOf(leaf, after);
      if (sibling === nil) continue;
      if (!this.hasRoom(sibling, this.itemsIn(leaf) + mostItems / 4, this.endOf(leaf) + mostBytes / 4))
        continue;
      const [left, right] = after ? [leaf, sibling] : [sibling, leaf];
      this.transfer(head, right, 0, left);
      this.removeLeaf(head, right);
      return;
    }
  }

  /** Moves the items of `source` from the one at `first` on to the end of the leaf `target`. */
  private transfer(head: Handle, source: Handle, first: number, target: Handle): void {
    const { arena, index } = this;
    const count = this.itemsIn(source) - first;
    const [start, end] = [this.placeAfter(source, this.startOf(source), first), this.endOf(source)];
    const [held, at] = [this.itemsIn(target), this.endOf(target)];
    const address = arena.addressOf(source);
    inTransit.reset().copy(arena.bytesAt(address), baseOf(address) + start, baseOf(address) + end);
    this.edit(target, at, 0, inTransit, count, this.lastOf(source) - start);
    this.edit(source, start, end - start, emptyBytes, -count);
    if (source !== head) this.recount(source, -count);
    this.recount(target, count);
    if (held === 0) this.rekey(head, target);
    const indexed = this.isIndexed(head);
    this.visit(head, target, at, count, (item) => {
      if (item.anchor !== nil) arena.setWordOf(item.anchor, 0, target);
      if (indexed) index?.replace(this.hashOf(head, item.packed(0)), source, target);
      this.layout.moved?.(item, target);
    });
    arena.meter.effort.steps += count >> 1;
  }

  private indexItems(head: Handle, run: Handle, at: number, count: number): void {
    const index = this.index as HashIndex;
    if (this.hashed >= 0) for (let left = count; left > 0; left--) index.insert(hashes[this.hashed++], run);
    else this.visit(head, run, at, count, (item) => index.insert(this.hashOf(head, item.packed(0)), run));
    this.arena.meter.effort.steps += count >> 1;
  }

  /** The visitor may write to the arena, so each item's page is looked up afresh. */
  private visit(
    head: Handle,
    run: Handle,
    start: number,
    count: number,
    visitor: (item: Item) => void,
  ): void {
    for (let left = count, at = start; left > 0; left--) {
      const address = this.arena.addressOf(run);
      const bytes = this.arena.bytesAt(address);
      const item = visited.pointAt(head, bytes, baseOf(address) + at);
      at = this.itemEnd(bytes, baseOf(address) + at) - baseOf(address);
      visitor(item);
    }
  }
}
