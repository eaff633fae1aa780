import { type Arena, Counter } from '../core/arena.js';
import type { Hasher } from '../core/hash.js';
import type { Effort } from '../core/meter.js';
import type { ByteReader, Bytes } from '../protocol/bytes.js';
import type { DefinitionOf } from '../protocol/options.js';
import type { Effects } from './effects.js';
import type { Audience } from './view.js';
import type { Work } from './work.js';

/**
 * The contents of a structure. All of its state is in its arena, so forking or rolling back the
 * arena does the same to the collection.
 *
 * Whoever needs it to stay as it is (a structure, a copy of it, a cursor, a snapshot) `hold`s it, and
 * a writer that is not the only holder writes to a fork instead. Reading thus costs no fork until
 * someone writes.
 */
export abstract class Collection<Defined extends DefinitionOf = DefinitionOf> {
  /** Where writes describe themselves, while a commit is being made. */
  effects: Effects | undefined = undefined;
  audience: Audience | undefined = undefined;
  /** While it is set, it sees each value that is stored, overwritten, removed or given a deadline, and may throw. */
  guard: ((value: Bytes) => void) | undefined = undefined;
  /** While it is set, it hears the identity of each key that gets its first value. */
  onNewKey: ((identity: Bytes) => void) | undefined = undefined;
  readonly effort: Effort;
  private readonly count: Counter;
  holders = 1;

  constructor(
    readonly definition: Defined,
    readonly arena: Arena,
    readonly hasher: Hasher,
  ) {
    this.effort = arena.meter.effort;
    this.count = new Counter(arena);
  }

  /** Entries, cells or ranges. */
  get size(): number {
    return this.count.value;
  }

  get shared(): boolean {
    return this.holders > 1;
  }

  hold(): this {
    this.holders++;
    return this;
  }

  release(): void {
    if (--this.holders === 0) this.arena.release();
  }

  /** A collection of the same definition over another arena: a fork of this one's, or a new one. */
  over(arena: Arena): this {
    const Kind = this.constructor as new (definition: Defined, arena: Arena, hasher: Hasher) => this;
    return new Kind(this.definition, arena, this.hasher);
  }

  /** The earliest deadline, or infinity. */
  abstract get nextDeadlineMs(): number;

  /** Removes up to `most` entries whose deadlines are at or before `nowMs`; fewer, if they are costly. */
  abstract expire(nowMs: number, most: number): void;

  /** Writes effects that build the same contents, order and deadlines. It yields only between effects. */
  abstract dump(effects: Effects): Work<void>;

  /** Guava's `equals`. */
  abstract equals(other: Collection): Work<boolean>;

  /** Applies stored effects. Throws if they do not fit. */
  replay(reader: ByteReader): void {
    while (!reader.done) this.apply(reader.byte(), reader);
  }

  /** `count` is negative for removals. */
  protected countAdded(count = 1): void {
    this.count.value += count;
  }

  protected abstract apply(code: number, reader: ByteReader): void;
}
