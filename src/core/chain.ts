import { type Arena, type Handle, nil, offsetMask } from './arena.js';

/**
 * A doubly linked list through two fields of its records. A list is known by `head`, the address of
 * the word that points to its first record. That record's back link leads to the last one, so a list
 * costs its owner one word.
 */
export class Chain {
  private readonly back: number;
  private readonly forward: number;

  /** Takes the fields `firstField` and the one after it. */
  constructor(firstField: number) {
    this.back = firstField;
    this.forward = firstField + 1;
  }

  /** The first record, or with `reversed` the last; nil when the list is empty. */
  start(arena: Arena, head: number, reversed = false): Handle {
    const first = arena.get(head);
    return reversed && first !== nil ? arena.get(first + this.back) : first;
  }

  next(arena: Arena, record: Handle): Handle {
    return arena.get(record + this.forward);
  }

  previous(arena: Arena, record: Handle): Handle {
    const previous = arena.get(record + this.back);
    return arena.get(previous + this.forward) === nil ? nil : previous;
  }

  step(arena: Arena, record: Handle, reversed: boolean): Handle {
    return reversed ? this.previous(arena, record) : this.next(arena, record);
  }

  /** Links `record` before `successor`, or at the end when that is nil. */
  insert(arena: Arena, head: number, record: Handle, successor: Handle = nil): void {
    const first = arena.get(head);
    arena.set(record + this.forward, successor);
    if (first === nil) {
      arena.set(record + this.back, record);
      arena.set(head, record);
      return;
    }
    const backLink = (successor === nil ? first : successor) + this.back;
    const previous = arena.get(backLink);
    arena.set(record + this.back, previous);
    arena.set(backLink, record);
    arena.set(successor === first ? head : previous + this.forward, record);
  }

  /** Links records that were just allocated, and so need no undo, at the end. There must be at least one. */
  appendNew(arena: Arena, head: number, records: readonly Handle[]): void {
    const first = arena.get(head);
    const last = records[records.length - 1];
    let previous = first === nil ? last : arena.get(first + this.back);
    arena.set(first === nil ? head : previous + this.forward, records[0]);
    if (first !== nil) arena.set(first + this.back, last);
    for (let at = 0; at < records.length; at++) {
      const record = records[at];
      const { words } = arena.pageToWrite(record);
      words[(record & offsetMask) + this.back] = previous;
      words[(record & offsetMask) + this.forward] = record === last ? nil : records[at + 1];
      previous = record;
    }
  }

  /** Links `record` after `predecessor`, or at the start when that is nil. */
  insertAfter(arena: Arena, head: number, record: Handle, predecessor: Handle): void {
    this.insert(arena, head, record, this.following(arena, head, predecessor));
  }

  /** The record after `record`, or the first when that is nil. */
  following(arena: Arena, head: number, record: Handle): Handle {
    return arena.get(record === nil ? head : record + this.forward);
  }

  remove(arena: Arena, head: number, record: Handle): void {
    const first = arena.get(head);
    const previous = arena.get(record + this.back);
    const next = arena.get(record + this.forward);
    arena.set(record === first ? head : previous + this.forward, next);
    arena.set((next === nil ? first : next) + this.back, previous);
  }

  /** Puts `replacement` in the place of `record`. */
  replace(arena: Arena, head: number, record: Handle, replacement: Handle): void {
    this.insert(arena, head, replacement, record);
    this.remove(arena, head, record);
  }
}
