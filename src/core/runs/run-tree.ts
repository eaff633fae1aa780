import { type Bytes, compareBytes, emptyBytes, wholeOf } from '../../protocol/bytes.js';
import { type Handle, nil } from '../arena.js';
import { offsetMask } from '../page.js';
import { Item } from './item.js';
import { baseOf, branchBit, countMask, infoWord, leafBit, parentWord, Runs } from './runs.js';

// A branch is its info, its parent, the count of all items below it, and then a slot for each child. A slot is the
// child and its count of items. In a sorted sequence it goes on with the first eight bytes of the child's least key.
const totalWord = 2;
const slotsWord = 3;
const countWord = 1;
const highWord = 2;
const lowWord = 3;
export const mostSlots = 48;

const blankSlots = wholeOf(Buffer.alloc(mostSlots * 16));
const probe = new Item();

/**
 * The leaves of a long sequence hang in a B+tree whose branches count the items below them. So an item's index, the
 * item at an index and, in a sorted sequence, the place of a key are all found in O(log n).
 */
export class RunTree extends Runs {
  private readonly stride = this.layout.sortKeyOf === undefined ? 2 : 4;

  countOf(head: Handle): number {
    if (head === nil) return 0;
    const info = this.arena.wordOf(head, infoWord);
    return info < 0 ? this.countIn(~info >> 1) : info & countMask;
  }

  /** The first or last run of a sequence. */
  outerRun(head: Handle, last: boolean): Handle {
    return this.outerLeaf(this.rootOf(head), last);
  }

  /** The next run, or with `reversed` the one before; nil at the end. */
  runBeside(run: Handle, reversed: boolean): Handle {
    if (!(this.arena.wordOf(run, infoWord) & leafBit)) return nil;
    for (
      let node = run, parent = this.parentOf(run);
      parent !== nil;
      node = parent, parent = this.parentOf(node)
    ) {
      const slot = this.slotOf(parent, node) + (reversed ? -1 : 1);
      if (slot >= 0 && slot < this.itemsIn(parent))
        return this.outerLeaf(this.childAt(parent, slot), reversed);
    }
    return nil;
  }

  /** How many items of its sequence lie in earlier runs. */
  countBefore(run: Handle): number {
    if (!(this.arena.wordOf(run, infoWord) & leafBit)) return 0;
    let count = 0;
    for (
      let node = run, parent = this.parentOf(run);
      parent !== nil;
      node = parent, parent = this.parentOf(node)
    ) {
      const address = this.arena.addressOf(parent);
      const words = this.arena.wordsAt(address);
      for (let at = (address & offsetMask) + slotsWord; words[at] !== node; at += this.stride)
        count += words[at + countWord];
    }
    return count;
  }

  /** The run that holds the item at `index`, which must exist. */
  runAt(head: Handle, index: number): Handle {
    let node = this.rootOf(head);
    for (let left = index; this.isBranch(node); ) {
      const address = this.arena.addressOf(node);
      const words = this.arena.wordsAt(address);
      let at = (address & offsetMask) + slotsWord;
      for (; left >= words[at + countWord]; at += this.stride) left -= words[at + countWord];
      node = words[at];
    }
    return node;
  }

  /** The head itself, while the items lie in it. */
  protected rootOf(head: Handle): Handle {
    const info = this.arena.wordOf(head, infoWord);
    return info < 0 ? ~info >> 1 : head;
  }

  protected isIndexed(head: Handle): boolean {
    const info = this.arena.wordOf(head, infoWord);
    return info < 0 && (~info & 1) === 1;
  }

  protected setRoot(head: Handle, root: Handle, indexed = this.isIndexed(head)): void {
    this.arena.setWordOf(head, infoWord, ~((root << 1) | Number(indexed)));
    this.arena.setWordOf(root, parentWord, nil);
  }

  protected isBranch(node: Handle): boolean {
    return (this.arena.wordOf(node, infoWord) & branchBit) !== 0;
  }

  protected sortKeyAt(head: Handle, run: Handle, at: number): Bytes {
    const address = this.arena.addressOf(run);
    const item = probe.pointAt(head, this.arena.bytesAt(address), baseOf(address) + at);
    return this.layout.sortKeyOf?.(item) ?? emptyBytes;
  }

  /** In a sorted sequence, the last run that starts below `key`, or at it too when `inclusive`; else the first. */
  protected runFor(head: Handle, key: Bytes, inclusive: boolean): Handle {
    const high = abbreviate(key, 0);
    const low = abbreviate(key, 4);
    let node = this.rootOf(head);
    while (this.isBranch(node)) {
      const address = this.arena.addressOf(node);
      const words = this.arena.wordsAt(address);
      const slots = (address & offsetMask) + slotsWord;
      let below = 0;
      for (let above = words[address & offsetMask] & countMask; above - below > 1; ) {
        const middle = (below + above) >> 1;
        const slot = slots + middle * 4;
        let isBelow: boolean;
        if (words[slot + highWord] !== high) isBelow = words[slot + highWord] < high;
        else if (words[slot + lowWord] !== low) isBelow = words[slot + lowWord] < low;
        else isBelow = compareBytes(this.leastKey(head, words[slot]), key) < Number(inclusive);
        if (isBelow) below = middle;
        else above = middle;
      }
      node = words[slots + below * 4];
    }
    return node;
  }

  /** Tells the branches above a leaf or branch that its count of items has changed. */
  protected recount(start: Handle, change: number): void {
    const { arena } = this;
    for (
      let node = start, parent = this.parentOf(node);
      parent !== nil;
      node = parent, parent = this.parentOf(node)
    ) {
      const address = arena.addressOf(parent);
      arena.add(address + totalWord, change);
      arena.add(address + slotsWord + this.slotOf(parent, node) * this.stride + countWord, change);
    }
  }

  /** Tells them that it has another first item. */
  protected rekey(head: Handle, start: Handle): void {
    if (this.stride === 2 || this.parentOf(start) === nil) return;
    const { arena } = this;
    const key = this.leastKey(head, start);
    const [high, low] = [abbreviate(key, 0), abbreviate(key, 4)];
    for (let node = start, slot = 0; slot === 0 && this.parentOf(node) !== nil; node = this.parentOf(node)) {
      slot = this.slotOf(this.parentOf(node), node);
      const address = arena.addressOf(this.parentOf(node)) + slotsWord + slot * 4;
      arena.set(address + highWord, high);
      arena.set(address + lowWord, low);
    }
  }

  /** Hangs an empty node into the tree, just after `neighbour` or just before it. */
  protected attach(head: Handle, node: Handle, neighbour: Handle, after: boolean): void {
    let parent = this.parentOf(neighbour);
    if (parent === nil) {
      parent = this.newBranch();
      this.setRoot(head, parent);
      this.openSlot(parent, 0, neighbour);
      this.recount(neighbour, this.countIn(neighbour));
      this.rekey(head, neighbour);
    }
    let slot = this.slotOf(parent, neighbour) + Number(after);
    if (this.itemsIn(parent) === mostSlots) {
      // Leaves that arrive in order would leave every branch half empty, so a branch can split at its end.
      const kept = slot === mostSlots ? mostSlots : mostSlots / 2;
      const sibling = this.newBranch();
      this.attach(head, sibling, parent, true);
      if (kept < mostSlots) this.moveSlots(head, parent, kept, sibling);
      if (slot >= kept) [parent, slot] = [sibling, slot - kept];
    }
    this.openSlot(parent, slot, node);
  }

  /** Takes an empty node out of the tree, and frees it. */
  protected detach(head: Handle, node: Handle): void {
    const { arena } = this;
    const parent = this.parentOf(node);
    const slot = parent === nil ? 0 : this.slotOf(parent, node);
    arena.free(node);
    if (parent === nil) {
      arena.setWordOf(head, infoWord, 0);
      return;
    }
    this.resizeSlots(parent, slot, -1);
    const left = this.itemsIn(parent);
    if (left === 0) {
      this.detach(head, parent);
      return;
    }
    if (slot === 0) this.rekey(head, parent);
    if (left < mostSlots / 4) this.mergeBranch(head, parent);
    for (
      let root = this.rootOf(head);
      this.isBranch(root) && this.itemsIn(root) === 1;
      root = this.rootOf(head)
    ) {
      this.setRoot(head, this.childAt(root, 0));
      arena.free(root);
    }
  }

  /** The node before or after this one under the same parent, or nil. */
  protected siblingOf(node: Handle, after: boolean): Handle {
    const parent = this.parentOf(node);
    const slot = parent === nil ? -1 : this.slotOf(parent, node) + (after ? 1 : -1);
    return slot >= 0 && slot < this.itemsIn(parent) ? this.childAt(parent, slot) : nil;
  }

  private mergeBranch(head: Handle, branch: Handle): void {
    for (const after of [false, true]) {
      const sibling = this.siblingOf(branch, after);
      if (sibling === nil || (this.itemsIn(sibling) + this.itemsIn(branch)) * 4 > mostSlots * 3) continue;
      const [left, right] = after ? [branch, sibling] : [sibling, branch];
      this.moveSlots(head, right, 0, left);
      this.detach(head, right);
      return;
    }
  }

  /** Moves the slots of `source` from `first` on to the end of `target`. */
  private moveSlots(head: Handle, source: Handle, first: number, target: Handle): void {
    const { arena, stride } = this;
    const count = this.itemsIn(source) - first;
    const held = this.itemsIn(target);
    this.resizeSlots(target, held, count);
    const from = arena.addressOf(source) + slotsWord + first * stride;
    const to = arena.addressOf(target) + slotsWord + held * stride;
    let items = 0;
    for (let word = 0; word < count * stride; word++) arena.set(to + word, arena.get(from + word));
    for (let slot = to; slot < to + count * stride; slot += stride) {
      arena.setWordOf(arena.get(slot), parentWord, target);
      items += arena.get(slot + countWord);
    }
    this.resizeSlots(source, first, -count);
    for (const [branch, change] of [
      [source, -items],
      [target, items],
    ]) {
      arena.add(arena.addressOf(branch) + totalWord, change);
      this.recount(branch, change);
    }
    if (held === 0) this.rekey(head, target);
  }

  private openSlot(branch: Handle, slot: number, child: Handle): void {
    this.resizeSlots(branch, slot, 1);
    this.arena.setWordOf(branch, slotsWord + slot * this.stride, child);
    this.arena.setWordOf(child, parentWord, branch);
  }

  /** Inserts blank slots, or with a negative `change` removes some. */
  private resizeSlots(branch: Handle, slot: number, change: number): void {
    const slotBytes = this.stride * 4;
    const used = slotsWord * 4 + this.itemsIn(branch) * slotBytes;
    const blanks = { buffer: blankSlots.buffer, start: 0, end: Math.max(change, 0) * slotBytes };
    this.arena.splice(
      branch,
      used,
      slotsWord * 4 + slot * slotBytes,
      Math.max(-change, 0) * slotBytes,
      blanks,
    );
    this.arena.add(this.arena.addressOf(branch) + infoWord, change);
  }

  private newBranch(): Handle {
    const branch = this.arena.allocate(slotsWord);
    this.arena.setWordOf(branch, infoWord, branchBit);
    return branch;
  }

  private leastKey(head: Handle, node: Handle): Bytes {
    const leaf = this.outerLeaf(node, false);
    return this.sortKeyAt(head, leaf, this.startOf(leaf));
  }

  private outerLeaf(start: Handle, last: boolean): Handle {
    const { arena } = this;
    for (let node = start; ; ) {
      const address = arena.addressOf(node);
      const info = arena.get(address);
      if (!(info & branchBit)) return node;
      node = arena.get(address + slotsWord + (last ? ((info & countMask) - 1) * this.stride : 0));
    }
  }

  private countIn(node: Handle): number {
    return this.isBranch(node) ? this.arena.wordOf(node, totalWord) : this.itemsIn(node);
  }

  private parentOf(node: Handle): Handle {
    return this.arena.wordOf(node, parentWord);
  }

  private childAt(branch: Handle, slot: number): Handle {
    return this.arena.wordOf(branch, slotsWord + slot * this.stride);
  }

  /** It looks from the end, where most changes are. */
  private slotOf(branch: Handle, child: Handle): number {
    const address = this.arena.addressOf(branch);
    const words = this.arena.wordsAt(address);
    const slots = (address & offsetMask) + slotsWord;
    let slot = (words[address & offsetMask] & countMask) - 1;
    while (slot > 0 && words[slots + slot * this.stride] !== child) slot--;
    return slot;
  }
}

/** Four bytes from `offset`, padded with zeros, as a signed word that sorts as they do. */
function abbreviate({ buffer, start, end }: Bytes, offset: number): number {
  let word = 0;
  for (let at = start + offset; at < start + offset + 4; at++)
    word = (word << 8) | (at < end ? buffer[at] : 0);
  return word ^ 0x80000000;
}
