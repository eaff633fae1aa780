import { Pace, type Work } from '../../../collections/work.js';
import type { Step } from '../../../commands/query.js';
import {
  type Delta,
  isEmpty,
  merged,
  placeOfSurvivor,
  rowsBefore,
  survivorsBefore,
} from '../incremental/delta.js';
import { type Flow, type Keeper, type Sequence, unbounded } from '../incremental/relation.js';
import type { Row } from '../incremental/row.js';
import type { Stream } from '../stream.js';
import { type Operator, requireOrder, type Scope } from './operator.js';

export function skip(count: number, { field }: Scope): Operator {
  return between(count, unbounded, field);
}

export function limit(count: number, { field }: Scope): Operator {
  return between(0, count, field);
}

function between(start: number, end: number, field: string): Operator {
  return {
    run: (input) => sliced(input, start, end),
    live(input): Flow {
      const ordered = requireOrder(input, field);
      const slice = (from: number, to: number): Sequence =>
        ordered.slice(Math.min(start + from, end), Math.min(start + to, end));
      return { all: () => slice(0, unbounded), slice };
    },
    orders: true,
    wants: (wanted) => Math.min(start + wanted, end),
  };
}

/** The places that steps keep, if they only skip and limit. */
export function windowIn(steps: readonly Step[]): { from: number; to: number } | undefined {
  const window = { from: 0, to: unbounded };
  for (const step of steps) {
    if ('skip' in step) window.from = Math.min(window.from + step.skip, window.to);
    else if ('limit' in step) window.to = Math.min(window.from + step.limit, window.to);
    else return undefined;
  }
  return window;
}

/** It reads no item past the last that it gives. */
export function* sliced(input: Stream, from: number, to: number): Stream {
  if (to <= from) return;
  let seen = 0;
  for (const item of input) {
    if (item === undefined || seen++ >= from) yield item;
    if (seen === to) return;
  }
}

export function windowOf(input: Sequence, from: number, to: number): Sequence {
  return from === 0 && to === unbounded ? input : new Window(input, from, to);
}

/**
 * The items between two places. It holds nothing: an item that a commit pushes in or out is a survivor of that
 * commit, so it can be read from the input afterwards.
 */
class Window implements Sequence {
  constructor(
    private readonly input: Sequence,
    private readonly from: number,
    private readonly to: number,
  ) {}

  load(keeper: Keeper): Work<void> {
    return this.input.load(keeper);
  }

  *advance(): Work<Delta> {
    const delta = yield* this.input.advance();
    if (isEmpty(delta)) return delta;
    const { removed, added } = delta;
    const size = this.input.size();
    const before = this.survivorsShown(removed, size - added.length + removed.length);
    const after = this.survivorsShown(added, size);
    if (before[0] === after[0] && before[1] === after[1])
      return { removed: this.within(removed), added: this.within(added) };
    return {
      removed: merged(this.within(removed), yield* this.shownOnly(before, after, removed, added)),
      added: merged(this.within(added), yield* this.shownOnly(after, before, added, added)),
    };
  }

  size(): number {
    return Math.max(Math.min(this.input.size(), this.to) - this.from, 0);
  }

  at(index: number): Row {
    return this.input.at(this.from + index);
  }

  scan(keeper: Keeper, skipped = 0, backwards = false): Stream {
    const outside = backwards ? Math.max(this.input.size() - this.to, 0) : this.from;
    return sliced(this.input.scan(keeper, outside + skipped, backwards), 0, this.size() - skipped);
  }

  private within(side: readonly Row[]): Row[] {
    const { from, to } = this;
    return side.slice(rowsBefore(side, from), rowsBefore(side, to)).map((row) => row.at(row.index - from));
  }

  private survivorsShown(side: readonly Row[], size: number): Ranks {
    return [survivorsBefore(side, Math.min(this.from, size)), survivorsBefore(side, Math.min(this.to, size))];
  }

  /** The survivors that the window shows on one side of the commit and not on the other. */
  private *shownOnly(
    [start, end]: Ranks,
    [otherStart, otherEnd]: Ranks,
    side: readonly Row[],
    added: readonly Row[],
  ): Work<Row[]> {
    const rows: Row[] = [];
    const pace = new Pace();
    for (let rank = start; rank < end; rank++) {
      if (rank >= otherStart && rank < otherEnd) rank = otherEnd;
      if (rank >= end) break;
      const row = this.input.at(placeOfSurvivor(added, rank));
      rows.push(row.at(placeOfSurvivor(side, rank) - this.from));
      if (pace.due(row.steps)) yield;
    }
    return rows;
  }
}

/** From one rank among the survivors up to another. */
type Ranks = readonly [number, number];
