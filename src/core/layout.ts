import type { Arena, Handle } from './arena.js';
import { Chain } from './chain.js';
import { Shape } from './shape.js';

/** One word of each record of a layout: a number, or another record's handle. */
export class Field {
  constructor(private readonly offset: number) {}

  get(arena: Arena, record: Handle): number {
    return arena.get(record + this.offset);
  }

  set(arena: Arena, record: Handle, value: number): void {
    arena.set(record + this.offset, value);
  }

  /** Returns the sum. */
  add(arena: Arena, record: Handle, amount: number): number {
    return arena.add(record + this.offset, amount);
  }

  /** The field as the head of a chain. */
  headIn(record: Handle): number {
    return record + this.offset;
  }
}

/** Deals out the words of one sort of record. A hash index takes the first fields for the record's parents. */
export class RecordLayout {
  private words = 0;

  field(): Field {
    return new Field(this.words++);
  }

  chain(): Chain {
    this.words += 2;
    return new Chain(this.words - 2);
  }

  /** A layout that starts as this one does. */
  extended(): RecordLayout {
    return Object.assign(new RecordLayout(), this);
  }

  /** A record of these words, and then this many blobs. */
  shape(blobs: number): Shape {
    return new Shape(this.words, blobs);
  }
}

/** A number that an arena holds once. */
export class Counter {
  private readonly address: number;

  constructor(private readonly arena: Arena) {
    this.address = arena.reserveRoot(1);
  }

  get value(): number {
    return this.arena.get(this.address);
  }

  set value(value: number) {
    this.arena.set(this.address, value);
  }
}
