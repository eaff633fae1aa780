import { type Arena, type Handle, nil } from '../../core/arena.js';
import type { Hasher } from '../../core/hash.js';
import { Packer } from '../../core/packing/packer.js';
import type { Cursor } from '../../core/runs/cursor.js';
import type { Bytes } from '../../protocol/bytes.js';
import { exact } from '../equivalence.js';
import { mapWalk, type Walk, walkOver } from '../walk.js';
import { Keys } from './keys.js';

// A value's members are its holdings: a key, and how many times that holds it, in two parts of 24 bits.
const keyField = 0;
const timesField = 1;
const timesPart = 1 << 24;
const stepsPerHolding = 3;
const holding = new Packer();

/** The reverse index: from a value's identity to the distinct keys that hold it. Other kinds give nil for the key. */
export class ValueIndex {
  private readonly values: Keys;

  constructor(
    private readonly arena: Arena,
    hasher: Hasher,
  ) {
    this.values = new Keys(arena, hasher, exact, { fields: 3, indexedFromRuns: 4 });
  }

  get isEmpty(): boolean {
    return this.values.size === 0;
  }

  /** A copy of the value that has this handle. */
  identityOf(value: Handle): Bytes {
    return this.values.identityOf(value);
  }

  has(identity: Bytes): boolean {
    return this.values.findIdentity(identity) !== nil;
  }

  timesHeld(identity: Bytes, key: Handle): number {
    return timesIn(this.find(this.values.findIdentity(identity), key));
  }

  keysHolding(identity: Bytes): Walk<Handle> {
    const { members } = this.values;
    const value = this.values.findIdentity(identity);
    return mapWalk(walkOver(members, value), (at) => at.number(keyField));
  }

  /** `change` is 1 when the key gains the value, and -1 when it loses it. Returns the handle that the value has while it is held. */
  count(identity: Bytes, key: Handle, change: number): Handle {
    const { values } = this;
    this.arena.meter.effort.steps += stepsPerHolding;
    const value = values.ensure(identity);
    const held = this.find(value, key);
    const times = timesIn(held) + change;
    holding.number(times % timesPart).number(Math.floor(times / timesPart));
    if (held === undefined) values.members.insert(values.members.end(value), holding);
    else if (times > 0) values.members.replace(held, holding);
    else values.members.remove(held);
    values.removeIfUnused(value);
    return value;
  }

  /** Leaves the key packed in `holding`. */
  private find(value: Handle, key: Handle): Cursor | undefined {
    return this.values.members.find(value, holding.reset().number(key));
  }
}

function timesIn(held: Cursor | undefined): number {
  return held === undefined ? 0 : held.number(timesField) + held.number(timesField + 1) * timesPart;
}
