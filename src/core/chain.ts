import { type Arena, type Handle, nil } from './arena.js';

const backWord = 1;
const forwardWord = 2;
export const chainWords = 2;

/** A doubly linked list through the second and third words of its blocks. The first one's back link leads to the last. */
export class Chain {
  private readonly head: number;

  constructor(private readonly arena: Arena) {
    this.head = arena.reserveRoot(1);
  }

  /** The first block, or with `reversed` the last; nil when the list is empty. */
  start(reversed = false): Handle {
    const first = this.arena.get(this.head);
    return reversed && first !== nil ? this.arena.wordOf(first, backWord) : first;
  }

  step(block: Handle, reversed = false): Handle {
    if (!reversed) return this.arena.wordOf(block, forwardWord);
    return block === this.start() ? nil : this.arena.wordOf(block, backWord);
  }

  /** Links `block` before `successor`, or at the end when that is nil. */
  insert(block: Handle, successor: Handle = nil): void {
    const { arena } = this;
    const first = this.start();
    const after = successor || first || block;
    const previous = first === nil ? block : arena.wordOf(after, backWord);
    arena.setWordOf(block, forwardWord, successor);
    arena.setWordOf(block, backWord, previous);
    arena.setWordOf(after, backWord, block);
    if (successor === first) arena.set(this.head, block);
    else arena.setWordOf(previous, forwardWord, block);
  }

  remove(block: Handle): void {
    const { arena } = this;
    const first = this.start();
    const previous = arena.wordOf(block, backWord);
    const next = arena.wordOf(block, forwardWord);
    if (block === first) arena.set(this.head, next);
    else arena.setWordOf(previous, forwardWord, next);
    arena.setWordOf(next || first, backWord, previous);
  }
}
