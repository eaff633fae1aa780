import { type Arena, type Handle, nil } from '../core/arena.js';
import type { Hasher } from '../core/hash.js';
import { HashIndex } from '../core/hash-index.js';
import { RecordLayout } from '../core/layout.js';
import type { Bytes } from '../protocol/bytes.js';
import { exact } from './equivalence.js';
import type { Walk } from './items.js';
import { Keys } from './keys.js';

// A holding says that a key holds a value, and how many times.
const layout = new RecordLayout();
const valueField = layout.field();
const keyField = layout.field();
const timesField = layout.field();
const holdings = layout.chain();
const holdingShape = layout.shape(0);
const stepsPerHolding = 3;

/** The reverse index: from a value's identity to the distinct keys that hold it. Tables give nil for the key. */
export class ValueIndex {
  private readonly values: Keys;
  private readonly index: HashIndex;

  constructor(
    private readonly arena: Arena,
    hasher: Hasher,
  ) {
    this.values = new Keys(arena, hasher, exact);
    this.index = new HashIndex(arena, hasher, 2);
  }

  has(identity: Bytes): boolean {
    return this.values.findIdentity(identity) !== nil;
  }

  timesHeld(identity: Bytes, key: Handle): number {
    const value = this.values.findIdentity(identity);
    const holding = value === nil ? nil : this.index.find(value, key);
    return holding === nil ? 0 : timesField.get(this.arena, holding);
  }

  /** The holdings of a value; `keyOf` reads them. */
  holdingsOf(identity: Bytes): Walk {
    const value = this.values.findIdentity(identity);
    const first = value === nil ? nil : holdings.start(this.arena, this.values.membersOf(value));
    return { first, next: (holding) => holdings.next(this.arena, holding) };
  }

  keyOf(holding: Handle): Handle {
    return keyField.get(this.arena, holding);
  }

  add(identity: Bytes, key: Handle): void {
    const { arena, values } = this;
    arena.meter.effort.steps += stepsPerHolding;
    const value = values.ensure(identity);
    values.addToCount(value, 1);
    if (key === nil) return;
    let holding = this.index.find(value, key);
    if (holding === nil) {
      holding = holdingShape.create(arena);
      valueField.set(arena, holding, value);
      keyField.set(arena, holding, key);
      this.index.insert(holding);
      holdings.insert(arena, values.membersOf(value), holding);
    }
    timesField.add(arena, holding, 1);
  }

  remove(identity: Bytes, key: Handle): void {
    const { arena, values } = this;
    arena.meter.effort.steps += stepsPerHolding;
    const value = values.findIdentity(identity);
    const holding = key === nil ? nil : this.index.find(value, key);
    if (holding !== nil && timesField.add(arena, holding, -1) === 0) {
      this.index.remove(holding);
      holdings.remove(arena, values.membersOf(value), holding);
      holdingShape.destroy(arena, holding);
    }
    values.addToCount(value, -1);
    values.removeIfUnused(value);
  }
}
