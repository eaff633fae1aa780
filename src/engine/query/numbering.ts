import { exact } from '../../collections/equivalence.js';
import { Keys } from '../../collections/keys.js';
import { Arena } from '../../core/arena.js';
import { Hasher } from '../../core/hash.js';
import { MemoryMeter } from '../../core/meter.js';
import { canonical } from '../../protocol/canonical.js';
import type { Json } from '../../protocol/json.js';
import type { Budget } from './budget.js';

/** Numbers values by their first appearance. It stands on the hash core, which never pauses to grow. */
export class Numbering {
  size = 0;
  /** Its pages are counted through the budget, and go when the collector finds them. */
  private readonly arena = new Arena(new MemoryMeter());
  private readonly keys = new Keys(this.arena, new Hasher(), exact);

  constructor(private readonly budget: Budget) {}

  has(value: Json): boolean {
    return this.keys.countOf(this.keys.find(canonical(value))) > 0;
  }

  /** The value's number, from 0. It is new if that is the size before the call. */
  numberOf(value: Json): number {
    const { sizeBytes } = this.arena;
    const key = this.keys.ensure(canonical(value));
    if (this.arena.sizeBytes !== sizeBytes) this.budget.hold(this.arena.sizeBytes - sizeBytes);
    return (this.keys.countOf(key) || this.keys.addToCount(key, ++this.size)) - 1;
  }
}
