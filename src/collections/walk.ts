import { type Handle, nil } from '../core/arena.js';
import type { Cursor } from '../core/runs/cursor.js';
import type { Sequences } from '../core/runs/sequences.js';
import type { Range } from './ranges/range.js';

/** A route through a collection, which must not be written meanwhile. */
export interface Walk<At> {
  /** Where it stands, or undefined at its end. That holds only until it advances. */
  readonly current: At | undefined;
  advance(): void;
  /** Advances up to `count` times in O(log n), and returns how many. Only some walks can. */
  readonly skip?: ((count: number) => number) | undefined;
}

/** So many items of a sequence, from a cursor on. */
export class CursorWalk implements Walk<Cursor> {
  constructor(
    private readonly cursor: Cursor,
    private readonly reversed: boolean,
    private left: number,
  ) {}

  get current(): Cursor | undefined {
    return this.left > 0 ? this.cursor : undefined;
  }

  advance(): void {
    if (--this.left > 0) this.cursor.step(this.reversed);
  }

  skip(count: number): number {
    const skipped = Math.max(Math.min(count, this.left), 0);
    this.left -= skipped;
    if (this.left > 0) this.cursor.moveTo(this.cursor.index + (this.reversed ? -skipped : skipped));
    return skipped;
  }
}

/** The items from `start` up to, but not including, `end`. */
export function walkBetween(start: Cursor, end: Cursor, reversed: boolean): Walk<Cursor> {
  const count = end.index - start.index;
  return new CursorWalk(reversed ? end.previous() : start, reversed, count);
}

/** The items of one sequence; where they are sorted, those within `range`. */
export function walkOver(sequences: Sequences, head: Handle, range?: Range, reversed = false): Walk<Cursor> {
  return range === undefined
    ? new CursorWalk(sequences.first(head, reversed), reversed, sequences.countOf(head))
    : walkBetween(sequences.seek(head, range.lower), sequences.seek(head, range.upper), reversed);
}

/** Nil ends it. */
export function linkedWalk(first: Handle, next: (block: Handle) => Handle): Walk<Handle> {
  const walk = {
    current: first === nil ? undefined : first,
    advance(): void {
      walk.current = next(walk.current as Handle) || undefined;
    },
  };
  return walk;
}

export function mapWalk<From, To>(source: Walk<From>, map: (at: From) => To): Walk<To> {
  const mapped = (): To | undefined => (source.current === undefined ? undefined : map(source.current));
  const walk = {
    current: mapped(),
    advance(): void {
      source.advance();
      walk.current = mapped();
    },
    skip:
      source.skip &&
      ((count: number): number => {
        const skipped = source.skip?.(count) ?? 0;
        walk.current = mapped();
        return skipped;
      }),
  };
  return walk;
}

/** One walk after another. None of them may be empty. */
export function flatWalk<From, To>(source: Walk<From>, partOf: (at: From) => Walk<To>): Walk<To> {
  const parts = mapWalk(source, partOf);
  const walk = {
    current: parts.current?.current,
    advance(): void {
      parts.current?.advance();
      if (parts.current?.current === undefined) parts.advance();
      walk.current = parts.current?.current;
    },
  };
  return walk;
}

export function* each<At>(walk: Walk<At>): Iterable<At> {
  for (; walk.current !== undefined; walk.advance()) yield walk.current;
}
