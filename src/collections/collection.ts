import type { Arena } from '../core/arena.js';
import type { Hasher } from '../core/hash.js';
import { Counter } from '../core/layout.js';
import type { Effort } from '../core/meter.js';
import type { ByteReader } from '../protocol/bytes.js';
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
  readonly effort: Effort;
  private readonly count: Counter;
  /** The largest size that anything was removed at. */
  private readonly peak: Counter;
  holders = 1;

  constructor(
    readonly definition: Defined,
    readonly arena: Arena,
    readonly hasher: Hasher,
  ) {
    this.effort = arena.meter.effort;
    this.count = new Counter(arena);
    this.peak = new Counter(arena);
  }

  /** Entries, cells or ranges. */
  get size(): number {
    return this.count.value;
  }

  /** Whether three quarters of its memory is idle: freed, or in indexes that grew for records now gone. */
  get sparse(): boolean {
    const { arena } = this;
    return arena.liveBytes * 4 < arena.sizeBytes || this.size * 4 < this.peak.value;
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

  protected countAdded(count = 1): void {
    this.count.value += count;
  }

  protected countRemoved(): void {
    const before = this.count.value--;
    if (before > this.peak.value) this.peak.value = before;
  }

  protected abstract apply(code: number, reader: ByteReader): void;
}
