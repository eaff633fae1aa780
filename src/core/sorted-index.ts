import { type Arena, type Handle, nil, offsetMask } from './arena.js';
import type { Slice } from './blob.js';

// A node is a header and then slots. A slot is two words that abbreviate a key, the record that has
// the key and, above the leaves, the child whose least key it is.
const countWord = 0;
const strideWord = 1;
const headerWords = 2;
const nodeWords = 128;
const recordWord = 2;
const childWord = 3;
const leafStride = 3;
const branchStride = 4;
const stepsPerSearch = 3;

/**
 * A B+tree of records, ordered by a group and then by the bytes of a key. Keys are distinct within a
 * group. It only finds places: its owners keep their records on chains and walk those.
 *
 * Slots abbreviate the key (its first eight bytes, or the group and four), so most comparisons read
 * no record. A branch's slot always names the least record below it, which is therefore alive.
 */
export class SortedIndex {
  private readonly root: number;
  // The key being sought, kept here so that a search allocates nothing.
  private high = 0;
  private low = 0;
  private key: Slice | undefined = undefined;
  private predecessor: Handle = nil;

  /** Either every call names a group other than nil, or none does. */
  constructor(
    private readonly arena: Arena,
    private readonly keyOf: (record: Handle) => Slice,
  ) {
    this.root = arena.reserveRoot(1);
  }

  first(): Handle {
    const node = this.arena.get(this.root);
    return node === nil ? nil : this.arena.get(node + headerWords + recordWord);
  }

  /** The last record of the group below `key`, or at it too when `inclusive`; nil if there is none. */
  floor(group: Handle, key: Slice, inclusive: boolean): Handle {
    const { arena } = this;
    this.seek(group, key);
    for (let node = arena.get(this.root); node !== nil; ) {
      const below = this.countBelow(node, inclusive);
      if (below === 0) break;
      const slot = this.slotAt(node, below - 1);
      if (arena.get(node + strideWord) === leafStride) return this.recordInGroup(slot, group);
      node = arena.get(slot + childWord);
    }
    return nil;
  }

  /** Adds a record, and returns the one before it in its group, or nil. */
  insert(group: Handle, record: Handle): Handle {
    const { arena, root } = this;
    if (arena.get(root) === nil) arena.set(root, this.newNode(leafStride));
    this.seek(group, this.keyOf(record));
    const node = arena.get(root);
    const sibling = this.insertBelow(node, group, record, true);
    if (sibling !== nil) {
      const branch = this.newNode(branchStride);
      this.pointTo(this.openSlot(branch, 0), node);
      this.pointTo(this.openSlot(branch, 1), sibling);
      arena.set(root, branch);
    }
    return this.predecessor;
  }

  remove(group: Handle, record: Handle): void {
    const { arena, root } = this;
    this.seek(group, this.keyOf(record));
    let node = arena.get(root);
    this.removeBelow(node);
    while (node !== nil && this.countOf(node) <= (arena.get(node + strideWord) === leafStride ? 0 : 1)) {
      const only = this.countOf(node) === 0 ? nil : this.childAt(node, 0);
      arena.free(node, nodeWords);
      arena.set(root, only);
      node = only;
    }
  }

  private seek(group: Handle, key: Slice): void {
    this.arena.meter.effort.steps += stepsPerSearch + ((key.end - key.start) >> 7);
    this.key = key;
    this.high = group === nil ? abbreviate(key, 0) : group;
    this.low = abbreviate(key, group === nil ? 4 : 0);
  }

  private countBelow(node: Handle, inclusive: boolean): number {
    const words = this.arena.wordsAt(node);
    const offset = node & offsetMask;
    const stride = words[offset + strideWord];
    const { high, low } = this;
    let below = 0;
    let above = words[offset + countWord];
    while (below < above) {
      const middle = (below + above) >> 1;
      const slot = offset + headerWords + middle * stride;
      let isBelow: boolean;
      if (words[slot] !== high) isBelow = words[slot] < high;
      else if (words[slot + 1] !== low) isBelow = words[slot + 1] < low;
      else isBelow = compare(this.keyOf(words[slot + recordWord]), this.key as Slice) < (inclusive ? 1 : 0);
      if (isBelow) below = middle + 1;
      else above = middle;
    }
    return below;
  }

  /** Returns the node's new right sibling if it had to split. */
  private insertBelow(node: Handle, group: Handle, record: Handle, rightmost: boolean): Handle {
    const { arena } = this;
    const count = this.countOf(node);
    let place = this.countBelow(node, true);
    let child = nil;
    if (arena.get(node + strideWord) === leafStride) {
      this.predecessor = place === 0 ? nil : this.recordInGroup(this.slotAt(node, place - 1), group);
    } else {
      const branch = Math.max(place - 1, 0);
      child = this.insertBelow(this.childAt(node, branch), group, record, rightmost && branch === count - 1);
      if (place === 0) this.pointTo(this.slotAt(node, 0), this.childAt(node, 0));
      if (child === nil) return nil;
      place = branch + 1;
    }
    // Keys that arrive in order would leave every node half empty, so the last node splits at its end.
    const kept = rightmost && place === count ? count : count >> 1;
    const sibling = count < this.capacityOf(node) ? nil : this.split(node, kept);
    const slot =
      sibling !== nil && place >= kept ? this.openSlot(sibling, place - kept) : this.openSlot(node, place);
    if (child !== nil) {
      this.pointTo(slot, child);
    } else {
      arena.set(slot, this.high);
      arena.set(slot + 1, this.low);
      arena.set(slot + recordWord, record);
    }
    return sibling;
  }

  private removeBelow(node: Handle): void {
    const place = this.countBelow(node, true) - 1;
    if (place < 0) throw new Error('a record is missing from its sorted index');
    if (this.arena.get(node + strideWord) === leafStride) {
      this.closeSlot(node, place);
      return;
    }
    const child = this.childAt(node, place);
    this.removeBelow(child);
    if (this.countOf(child) === 0) {
      this.arena.free(child, nodeWords);
      this.closeSlot(node, place);
      return;
    }
    this.pointTo(this.slotAt(node, place), child);
    if (!this.mergeIfSparse(node, place)) this.mergeIfSparse(node, place - 1);
  }

  /** Joins the children at `place` and after it, if they leave a quarter of one node free. */
  private mergeIfSparse(node: Handle, place: number): boolean {
    if (place < 0 || place + 1 >= this.countOf(node)) return false;
    const left = this.childAt(node, place);
    const right = this.childAt(node, place + 1);
    if ((this.countOf(left) + this.countOf(right)) * 4 > this.capacityOf(left) * 3) return false;
    this.moveTail(right, 0, left);
    this.arena.free(right, nodeWords);
    this.closeSlot(node, place + 1);
    return true;
  }

  private split(node: Handle, kept: number): Handle {
    const sibling = this.newNode(this.arena.get(node + strideWord));
    this.moveTail(node, kept, sibling);
    return sibling;
  }

  /** Moves the slots of `source` from `place` on to the end of `target`. */
  private moveTail(source: Handle, place: number, target: Handle): void {
    const { arena } = this;
    const moved = this.countOf(source) - place;
    if (moved === 0) return;
    const words = moved * arena.get(source + strideWord);
    arena.move(this.slotAt(target, this.countOf(target)), this.slotAt(source, place), words);
    arena.add(target + countWord, moved);
    arena.set(source + countWord, place);
  }

  private openSlot(node: Handle, place: number): number {
    const stride = this.arena.get(node + strideWord);
    const slot = this.slotAt(node, place);
    const later = this.arena.add(node + countWord, 1) - 1 - place;
    if (later > 0) this.arena.move(slot + stride, slot, later * stride);
    return slot;
  }

  private closeSlot(node: Handle, place: number): void {
    const stride = this.arena.get(node + strideWord);
    const slot = this.slotAt(node, place);
    const later = this.arena.add(node + countWord, -1) - place;
    if (later > 0) this.arena.move(slot, slot + stride, later * stride);
  }

  private pointTo(slot: number, child: Handle): void {
    for (let word = 0; word < leafStride; word++)
      this.arena.set(slot + word, this.arena.get(child + headerWords + word));
    this.arena.set(slot + childWord, child);
  }

  private newNode(stride: number): Handle {
    const node = this.arena.allocate(nodeWords);
    this.arena.set(node + countWord, 0);
    this.arena.set(node + strideWord, stride);
    return node;
  }

  private recordInGroup(slot: number, group: Handle): Handle {
    return group === nil || this.arena.get(slot) === group ? this.arena.get(slot + recordWord) : nil;
  }

  private slotAt(node: Handle, place: number): number {
    return node + headerWords + place * this.arena.get(node + strideWord);
  }

  private childAt(node: Handle, place: number): Handle {
    return this.arena.get(this.slotAt(node, place) + childWord);
  }

  private countOf(node: Handle): number {
    return this.arena.get(node + countWord);
  }

  private capacityOf(node: Handle): number {
    return Math.floor((nodeWords - headerWords) / this.arena.get(node + strideWord));
  }
}

/** Four bytes from `offset`, padded with zeros, as a signed word that sorts as they do. */
function abbreviate({ buffer, start, end }: Slice, offset: number): number {
  let word = 0;
  for (let at = start + offset; at < start + offset + 4; at++)
    word = (word << 8) | (at < end ? buffer[at] : 0);
  return word ^ 0x80000000;
}

function compare(left: Slice, right: Slice): number {
  let at = left.start;
  let other = right.start;
  for (; at < left.end && other < right.end; at++, other++) {
    if (left.buffer[at] !== right.buffer[other]) return left.buffer[at] - right.buffer[other];
  }
  return left.end - at - (right.end - other);
}
