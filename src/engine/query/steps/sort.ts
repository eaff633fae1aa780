import { sortKeyOfParts } from '../../../collections/sort-key.js';
import { Pace, type Work } from '../../../collections/work.js';
import type { SortPart } from '../../../commands/query.js';
import type { Bytes } from '../../../protocol/bytes.js';
import type { Json } from '../../../protocol/json.js';
import { compareJson } from '../../../protocol/order.js';
import type { Budget } from '../budget.js';
import type { OrderedFlow, Relation } from '../incremental/relation.js';
import { Sorted } from '../incremental/sorted.js';
import type { State } from '../incremental/state.js';
import { sorted } from '../merge-sort.js';
import type { Stream } from '../stream.js';
import type { Part } from '../terms.js';
import type { Operator, Scope } from './operator.js';
import { windowOf } from './window.js';

/** Run once, it is stable. Live, it has no earlier order to keep, so items that tie are ordered as wholes. */
export function sort(given: SortPart | readonly SortPart[], { terms }: Scope): Operator {
  const listed = [given].flat();
  const parts = listed.map(({ path }) => terms.part(path));
  const descending = listed.map((part) => part.descending === true);
  const tieBreakers = listed.some(({ path = '' }) => path === '') ? parts : [...parts, (item: Json) => item];
  const sortKey = (item: Json): Bytes =>
    sortKeyOfParts(
      tieBreakers.map((part) => part(item)),
      descending,
    );
  return {
    run: (input, budget, wanted) => sortOnce(input, budget, parts, descending, wanted),
    live: (input, { state }) => sortedFlow(input.all, sortKey, state),
    orders: true,
  };
}

export function sortedFlow(all: () => Relation, sortKey: (item: Json) => Bytes, state: State): OrderedFlow {
  return { all, sortKey, slice: (from, to) => windowOf(new Sorted(all(), sortKey, state), from, to) };
}

/** Only `wanted` items can matter, and the rest are dropped along the way. */
function* sortOnce(
  input: Stream,
  budget: Budget,
  [firstPart, ...laterParts]: readonly Part[],
  descending: readonly boolean[],
  wanted: number,
): Stream {
  type Held = { readonly key: Json; readonly item: Json; readonly bytes: number };
  let rows: Held[] = [];
  function compare(left: Held, right: Held): number {
    let order = compareJson(left.key, right.key);
    let at = 0;
    for (; order === 0 && at < laterParts.length; at++)
      order = compareJson(laterParts[at](left.item), laterParts[at](right.item));
    return descending[at] ? -order : order;
  }
  function* order(): Work<void> {
    rows = yield* sorted(rows, compare);
    for (const { bytes } of rows.splice(wanted)) budget.hold(-bytes);
  }
  for (const item of input) {
    if (item === undefined) yield;
    else if (rows.push({ key: firstPart(item), item, bytes: budget.holdValue(item) }) >= wanted * 2 + 256)
      yield* order();
  }
  yield* order();
  const pace = new Pace();
  for (const { item } of rows) {
    yield item;
    if (pace.due()) yield;
  }
}
