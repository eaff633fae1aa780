import { Pace, type Work } from '../../../collections/work.js';
import { type Delta, isEmpty, netted, placeOfSurvivor, rowsBefore } from './delta.js';
import type { ItemChange, Sequence } from './relation.js';
import { each, type Row } from './row.js';

/** The changes that bring a subscriber's bag up to date. None of them undoes another. */
export function* changesOfBag(delta: Delta): Work<ItemChange[]> {
  const { removed, added } = yield* netted(delta);
  const leaving = new Map<object, Row>();
  const changes: ItemChange[] = [];
  yield* each(removed, (row) => leaving.set(row.cause && !leaving.has(row.cause) ? row.cause : row, row));
  yield* each(added, ({ cause, text }) => {
    changes.push({ old: cause && leaving.get(cause)?.text, item: text, index: undefined });
    if (cause !== undefined) leaving.delete(cause);
  });
  const removals = [...leaving.values()].map(({ text }) => ({
    old: text,
    item: undefined,
    index: undefined,
  }));
  return [...removals, ...changes];
}

/**
 * The changes that bring a subscriber's list up to date: removals first, so that a window never holds too many.
 * A row that is taken out and put back between the same neighbours is left alone, or updated if it has changed.
 */
export function* changesOfSequence(delta: Delta, after: Sequence): Work<ItemChange[]> {
  const { removed, added } = delta;
  const twoSided = removed.length > 0 && added.length > 0;
  if (twoSided && (yield* leavesAlone(delta, after))) return [];
  const replaced = twoSided ? yield* pairsInPlace(delta) : undefined;
  const staying = replaced && new Set(replaced.values());
  const changes: ItemChange[] = [];
  yield* each(removed, (row) => {
    if (!staying?.has(row))
      changes.push({ old: row.text, item: undefined, index: row.index - changes.length });
  });
  yield* each(added, (row) => {
    const old = replaced?.get(row)?.text;
    if (old !== row.text) changes.push({ old, item: row.text, index: row.index });
  });
  return changes;
}

/** Whether the list reads as it did, which a run of equal items can bring about although all of them have moved. */
function* leavesAlone(delta: Delta, after: Sequence): Work<boolean> {
  const { removed, added } = delta;
  if (removed.length !== added.length || !isEmpty(yield* netted(delta))) return false;
  const pace = new Pace();
  const last = Math.max(removed[removed.length - 1].index, added[added.length - 1].index);
  for (let index = Math.min(removed[0].index, added[0].index); index <= last; index++) {
    const gone = rowsBefore(removed, index);
    const isRemoved = removed[gone]?.index === index;
    const place = placeOfSurvivor(added, index - gone);
    if (!isRemoved && place === index) {
      // Nothing has moved from here to the next row of either side.
      index = Math.min(removed[gone]?.index ?? last + 1, added[gone]?.index ?? last + 1) - 1;
      continue;
    }
    const old = isRemoved ? removed[gone] : after.at(place);
    if (old.text !== after.at(index).text) return false;
    if (pace.due(old.steps * 2)) yield;
  }
  return true;
}

/** For as many added rows as their order allows, the removed row between the same survivors that it stands for. */
function* pairsInPlace({ removed, added }: Delta): Work<Map<Row, Row> | undefined> {
  if (removed.length + added.length === 2) {
    const [[old], [row]] = [removed, added];
    const isUpdate = old.index === row.index && old.cause !== undefined && old.cause === row.cause;
    return isUpdate ? new Map([[row, old]]) : undefined;
  }
  // A row's gap is the number of survivors before it. Equal rows of a gap are paired in their order.
  const byText = new Map<string, { readonly places: number[]; taken: number }>();
  const byCause = new Map<object | undefined, number>();
  yield* each(removed, ({ index, text, cause }, at) => {
    const key = `${index - at} ${text}`;
    if (byText.get(key)?.places.push(at) === undefined) byText.set(key, { places: [at], taken: 0 });
    if (cause !== undefined) byCause.set(cause, at);
  });
  // The longest chain of pairs that ascends on both sides. `chains[n]` is the one of length n + 1 that ends lowest.
  const chains: KeptRows[] = [];
  yield* each(added, (row, at) => {
    const equal = byText.get(`${row.index - at} ${row.text}`);
    const place = equal?.places[equal.taken++] ?? byCause.get(row.cause);
    if (place === undefined || removed[place].index - place !== row.index - at) return;
    let low = 0;
    for (let high = chains.length; low < high; ) {
      const middle = (low + high) >>> 1;
      if (chains[middle].place < place) low = middle + 1;
      else high = middle;
    }
    chains[low] = { row, place, rest: low > 0 ? chains[low - 1] : undefined };
  });
  const pairs = new Map<Row, Row>();
  for (let link = chains.at(-1); link !== undefined; link = link.rest)
    pairs.set(link.row, removed[link.place]);
  return pairs;
}

interface KeptRows {
  readonly row: Row;
  /** Of its partner among the removed rows. */
  readonly place: number;
  readonly rest: KeptRows | undefined;
}
