import type { Collection } from '../../../collections/collection.js';
import { type Items, skipping } from '../../../collections/items.js';
import type { ListedOrder, SortedOrder, View } from '../../../collections/view.js';
import { finish, Pace, stepsFor, type Work } from '../../../collections/work.js';
import { ByteWriter, compareBytes, textOf } from '../../../protocol/bytes.js';
import { type Stream, streamOf, visit } from '../stream.js';
import { composed, type Delta, isEmpty, netted, noDelta } from './delta.js';
import type { Circuit, ItemChange, Keeper, Relation, Sequence } from './relation.js';
import { each, Row } from './row.js';
import { Sorted } from './sorted.js';

type AnyView = View<Collection>;

/** A view of the structure, as a bag. */
export class ViewBag implements Relation {
  protected readonly changes: () => readonly ItemChange[];

  constructor(
    protected readonly view: AnyView,
    protected readonly circuit: Circuit,
    placed = false,
  ) {
    this.changes = circuit.follow(view, placed);
  }

  *load(): Work<void> {}

  *advance(): Work<Delta> {
    const removed: Row[] = [];
    const added: Row[] = [];
    const pace = new Pace();
    for (const change of this.changes()) {
      if (change.old !== undefined) removed.push(Row.ofText(change.old, change, 0, this.circuit.parse));
      if (change.item !== undefined) added.push(Row.ofText(change.item, change, 0, this.circuit.parse));
      if (pace.due()) yield;
    }
    return yield* netted({ removed, added });
  }

  scan(keeper: Keeper): Stream {
    return streamOf(this.view.items(keeper.keep(this.circuit.collection().hold())));
  }
}

/** A view whose changes come with their places, and whose items can be read by place. It holds nothing. */
export class ViewList extends ViewBag implements Sequence {
  constructor(
    view: AnyView,
    private readonly order: ListedOrder<Collection>,
    circuit: Circuit,
  ) {
    super(view, circuit, true);
  }

  /** Changes that each lie after the one before make a delta as they stand. Those deltas are then joined in pairs. */
  override *advance(): Work<Delta> {
    let deltas: Delta[] = [];
    let run: { removed: Row[]; added: Row[] } | undefined;
    let frontier = 0;
    const { parse } = this.circuit;
    const pace = new Pace();
    for (const change of this.changes()) {
      const index = change.index as number;
      if (run === undefined || index < frontier) {
        run = { removed: [], added: [] };
        deltas.push(run);
      }
      const { removed, added } = run;
      const oldIndex = index - added.length + removed.length;
      if (change.old !== undefined) removed.push(Row.ofText(change.old, change, oldIndex, parse));
      if (change.item !== undefined) added.push(Row.ofText(change.item, change, index, parse));
      frontier = index + Number(change.item !== undefined);
      if (pace.due()) yield;
    }
    while (deltas.length > 1) {
      const joined: Delta[] = [];
      for (let at = 0; at < deltas.length; at += 2) {
        joined.push(yield* composed(deltas[at], deltas[at + 1] ?? noDelta));
        if (pace.due(4)) yield;
      }
      deltas = joined;
    }
    return deltas[0] ?? noDelta;
  }

  size(): number {
    return this.order.sizeIn(this.circuit.collection());
  }

  at(index: number): Row {
    return finish(rowsOf(skipping(this.view.items(this.circuit.collection()), index), 1))[0];
  }

  override scan(keeper: Keeper, skipped = 0, backwards = false): Stream {
    const view = backwards ? this.order.reversed() : this.view;
    return streamOf(skipping(view.items(keeper.keep(this.circuit.collection().hold())), skipped));
  }
}

/**
 * A window on a view that the structure keeps sorted. It holds only the window. A change outside it is told from
 * its key alone, and items that come into it from outside are read from the structure.
 */
export class SortedWindow extends Sorted {
  constructor(
    private readonly view: AnyView,
    order: SortedOrder<Collection>,
    private readonly circuit: Circuit,
    private readonly from: number,
    private readonly to: number,
  ) {
    super(new ViewBag(view, circuit), order.keyOf, circuit.state);
  }

  override *load(): Work<void> {
    this.bag = this.state.newBag();
    let left = this.to - this.from;
    if (left === 0) return;
    yield* visit(streamOf(this.itemsFrom(this.from)), (item) => {
      this.hold(item);
      return --left === 0;
    });
  }

  override *advance(): Work<Delta> {
    const { bag, from, to } = this;
    const delta = yield* this.input.advance();
    if (isEmpty(delta) || from === to) return noDelta;
    if (bag.size === 0 && from > 0) return yield* this.refill(from);
    // Without a bound on one side, the window reaches that end of the view.
    const first = from > 0 ? bag.keyAt(0) : undefined;
    const last = bag.size === to - from ? bag.keyAt(bag.size - 1) : undefined;
    const inside: { removed: Row[]; added: Row[] } = { removed: [], added: [] };
    let start = from;
    const sift = (row: Row, side: Row[], shift: number): void => {
      const key = this.sortKey(row.value);
      if (first !== undefined && compareBytes(key, first) < 0) start += shift;
      else if (last === undefined || compareBytes(key, last) <= 0) side.push(row);
    };
    yield* each(delta.removed, (row) => sift(row, inside.removed, -1));
    yield* each(delta.added, (row) => sift(row, inside.added, 1));
    if (start === from && isEmpty(inside)) return noDelta;
    const direct = yield* this.apply(inside);
    return yield* composed(direct, yield* this.refill(start, last === undefined));
  }

  /** The items held are those of the view from `start` on, perhaps to its end. This makes them those of the window. */
  private *refill(start: number, holdsLast = false): Work<Delta> {
    const { bag, from, to } = this;
    const end = start + bag.size;
    const removed: Row[] = [];
    const pace = new Pace();
    for (let place = start; place < end; place++) {
      if (place >= from && place < to) place = to;
      if (place >= end) break;
      removed.push(this.at(place - start));
      if (pace.due(4)) yield;
    }
    const [below, above] = [Math.min(start, to), Math.max(end, from)];
    const front = from < below ? yield* rowsOf(this.itemsFrom(from), below - from) : [];
    const back = above < to && !holdsLast ? yield* rowsOf(this.itemsFrom(above), to - above) : [];
    return yield* this.apply({ removed, added: front.concat(back) });
  }

  private itemsFrom(place: number): Items {
    return skipping(this.view.items(this.circuit.collection()), place);
  }
}

/** The first few items. */
function* rowsOf(items: Items, count: number): Work<Row[]> {
  const rows: Row[] = [];
  const pace = new Pace();
  while (rows.length < count) {
    const found = items.seek();
    if (found === 'end') break;
    if (found === 'busy') {
      yield;
      continue;
    }
    let out = scratch;
    while (!items.write(out)) {
      // Another reader may use the shared writer during the pause.
      if (out === scratch) {
        out = new ByteWriter();
        out.bytes(scratch.finish());
      }
      yield;
    }
    const text = textOf(out.finish());
    rows.push(Row.ofText(text));
    if (pace.due(stepsFor(text.length))) yield;
  }
  return rows;
}

const scratch = new ByteWriter();
