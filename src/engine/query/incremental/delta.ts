import type { Work } from '../../../collections/work.js';
import { each, type Row } from './row.js';

/**
 * What a commit did to some items. Every removed row was there before it, and every added row is there after it.
 *
 * Where the items have an order, both lists ascend by `index`: the place before the commit for a removed row, and
 * after it for an added one. The other items are the _survivors_. They keep their order, so a survivor's rank among
 * survivors is the same on both sides, and that is how a place on one side is found on the other.
 */
export interface Delta {
  readonly removed: readonly Row[];
  readonly added: readonly Row[];
}

export const noDelta: Delta = { removed: [], added: [] };

export function isEmpty({ removed, added }: Delta): boolean {
  return removed.length === 0 && added.length === 0;
}

/** Gives each row of both sides to `visit`, which adds what it makes of the row to that side's list. */
export function* mapped(delta: Delta, visit: (row: Row, out: Row[]) => unknown): Work<Delta> {
  if (isEmpty(delta)) return delta;
  const removed: Row[] = [];
  const added: Row[] = [];
  yield* each(delta.removed, (row) => visit(row, removed));
  yield* each(delta.added, (row) => visit(row, added));
  return { removed, added };
}

/** The same change to a bag, without the rows that cancel out. */
export function* netted(delta: Delta): Work<Delta> {
  const { removed, added } = delta;
  if (removed.length === 0 || added.length === 0) return delta;
  if (removed.length + added.length === 2) return removed[0].text === added[0].text ? noDelta : delta;
  const balances = new Map<string, number>();
  const count = (text: string, by: number): unknown => balances.set(text, (balances.get(text) ?? 0) + by);
  yield* each(removed, ({ text }) => count(text, -1));
  yield* each(added, ({ text }) => count(text, 1));
  function* owed(rows: readonly Row[], sign: number): Work<Row[]> {
    const kept: Row[] = [];
    yield* each(rows, (row) => {
      if (Math.sign(balances.get(row.text) ?? 0) !== sign) return;
      count(row.text, -sign);
      kept.push(row);
    });
    return kept;
  }
  return { removed: yield* owed(removed, -1), added: yield* owed(added, 1) };
}

/** How many of one side's rows stand before a place on that side. */
export function rowsBefore(side: readonly Row[], index: number): number {
  let low = 0;
  for (let high = side.length; low < high; ) {
    const middle = (low + high) >>> 1;
    if (side[middle].index < index) low = middle + 1;
    else high = middle;
  }
  return low;
}

export function survivorsBefore(side: readonly Row[], index: number): number {
  return index - rowsBefore(side, index);
}

/** Where the survivor of this rank stands on one side. */
export function placeOfSurvivor(side: readonly Row[], rank: number): number {
  let low = 0;
  for (let high = side.length; low < high; ) {
    const middle = (low + high) >>> 1;
    if (side[middle].index - middle <= rank) low = middle + 1;
    else high = middle;
  }
  return rank + low;
}

/** Two lists that each ascend, as one. */
export function merged(left: readonly Row[], right: readonly Row[]): readonly Row[] {
  if (left.length === 0 || right.length === 0) return left.length === 0 ? right : left;
  const rows: Row[] = [];
  let next = 0;
  for (const row of left) {
    while (next < right.length && right[next].index < row.index) rows.push(right[next++]);
    rows.push(row);
  }
  while (next < right.length) rows.push(right[next++]);
  return rows;
}

/** One ordered delta that does what two do in turn. */
export function* composed(first: Delta, second: Delta): Work<Delta> {
  if (isEmpty(first) || isEmpty(second)) return isEmpty(first) ? second : first;
  return {
    removed: merged(first.removed, yield* carried(second.removed, first.added, first.removed)),
    added: merged(second.added, yield* carried(first.added, second.removed, second.added)),
  };
}

/** Takes rows from the `near` side of a delta to their places on its `far` side, but for those that it lists itself. */
function* carried(rows: readonly Row[], near: readonly Row[], far: readonly Row[]): Work<Row[]> {
  const placed: Row[] = [];
  yield* each(rows, (row) => {
    const before = rowsBefore(near, row.index);
    if (near[before]?.index !== row.index) placed.push(row.at(placeOfSurvivor(far, row.index - before)));
  });
  return placed;
}
