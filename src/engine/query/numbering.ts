import { exact } from '../../collections/equivalence.js';
import { Keys } from '../../collections/keyed/keys.js';
import { Arena } from '../../core/arena.js';
import { Hasher } from '../../core/hash.js';
import { MemoryMeter } from '../../core/meter.js';
import { Packer } from '../../core/packing/packer.js';
import { canonical } from '../../protocol/canonical.js';
import type { Json } from '../../protocol/json.js';
import type { Budget } from './budget.js';

const built = new Packer();

/** Numbers values by their first appearance. It stands on the hash core, which never pauses to grow. */
export class Numbering {
  size = 0;
  /** Its pages are counted through the budget, and go when the collector finds them. */
  private readonly arena = new Arena(new MemoryMeter());
  private readonly keys = new Keys(this.arena, new Hasher(), exact, { fields: 1 });

  constructor(private readonly budget: Budget) {}

  has(value: Json): boolean {
    return this.keys.countOf(this.keys.find(canonical(value))) > 0;
  }

  /** The value's number, from 0. It is new if that is the size before the call. */
  numberOf(value: Json): number {
    const { sizeBytes } = this.arena;
    const key = this.keys.ensure(canonical(value));
    const { members } = this.keys;
    if (members.countOf(key) === 0) members.insert(members.end(key), built.reset().number(this.size++));
    if (this.arena.sizeBytes !== sizeBytes) this.budget.hold(this.arena.sizeBytes - sizeBytes);
    return members.first(key).number(0);
  }
}
