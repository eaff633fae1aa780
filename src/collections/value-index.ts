import { type Arena, type Handle, nil } from '../core/arena.js';
import { Chain } from '../core/chain.js';
import type { Hasher } from '../core/hash.js';
import { HashIndex } from '../core/hash-index.js';
import { Shape } from '../core/shape.js';
import type { Bytes } from '../protocol/bytes.js';
import { exact } from './equivalence.js';
import type { Walk } from './items.js';
import { Keys } from './keys.js';
import { upkeep } from './work.js';

// A holding says that a key holds a value, and how many times.
const valueField = 0;
const keyField = 1;
const timesField = 2;
const holdings = new Chain(3);
const holdingShape = new Shape(5, 0);
const stepsPerHolding = 3;

/** The reverse index: from a value's identity to the distinct keys that hold it. Tables give nil for the key. */
export class ValueIndex {
  private readonly arena: Arena;
  private readonly values: Keys;
  private readonly index: HashIndex;

  constructor(arena: Arena, hasher: Hasher) {
    this.arena = arena;
    this.values = new Keys(arena, hasher, exact);
    this.index = new HashIndex(arena, hasher, 2);
  }

  has(identity: Bytes): boolean {
    return this.values.findIdentity(identity) !== nil;
  }

  timesHeld(identity: Bytes, key: Handle): number {
    const value = this.values.findIdentity(identity);
    const holding = value === nil ? nil : this.index.find(value, key);
    return holding === nil ? 0 : this.arena.get(holding + timesField);
  }

  /** The holdings of a value; `keyOf` reads them. */
  holdingsOf(identity: Bytes): Walk {
    const value = this.values.findIdentity(identity);
    const first = value === nil ? nil : holdings.start(this.arena, this.values.membersOf(value));
    return { first, next: (holding) => holdings.next(this.arena, holding) };
  }

  keyOf(holding: Handle): Handle {
    return this.arena.get(holding + keyField);
  }

  add(identity: Bytes, key: Handle): void {
    const { arena, values } = this;
    upkeep.steps += stepsPerHolding;
    const value = values.ensure(identity);
    values.addToCount(value, 1);
    if (key === nil) return;
    let holding = this.index.find(value, key);
    if (holding === nil) {
      holding = holdingShape.create(arena);
      arena.set(holding + valueField, value);
      arena.set(holding + keyField, key);
      this.index.insert(holding);
      holdings.insert(arena, values.membersOf(value), holding);
    }
    arena.add(holding + timesField, 1);
  }

  remove(identity: Bytes, key: Handle): void {
    const { arena, values } = this;
    upkeep.steps += stepsPerHolding;
    const value = values.findIdentity(identity);
    const holding = key === nil ? nil : this.index.find(value, key);
    if (holding !== nil && arena.add(holding + timesField, -1) === 0) {
      this.index.remove(holding);
      holdings.remove(arena, values.membersOf(value), holding);
      holdingShape.destroy(arena, holding);
    }
    values.addToCount(value, -1);
    values.removeIfUnused(value);
  }
}
