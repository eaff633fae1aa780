import { Pace, stepsFor, type Work } from '../../../collections/work.js';
import { type Bytes, compareBytes } from '../../../protocol/bytes.js';
import { type Json, parseJson } from '../../../protocol/json.js';
import { sorted } from '../merge-sort.js';
import { type Stream, visit } from '../stream.js';
import { type Delta, isEmpty, netted } from './delta.js';
import type { Keeper, Relation, Sequence } from './relation.js';
import { each, Row } from './row.js';
import type { SortedBag } from './sorted-bag.js';
import type { State } from './state.js';

/** Holds the items of a bag in the order of their keys. Items with equal keys must be equal. */
export class Sorted implements Sequence {
  protected bag!: SortedBag;

  constructor(
    protected readonly input: Relation,
    protected readonly sortKey: (item: Json) => Bytes,
    protected readonly state: State,
  ) {}

  *load(keeper: Keeper): Work<void> {
    this.bag = this.state.newBag();
    yield* this.input.load(keeper);
    yield* visit(this.input.scan(keeper), (item) => this.hold(item));
  }

  *advance(): Work<Delta> {
    return yield* this.apply(yield* this.input.advance());
  }

  size(): number {
    return this.bag.size;
  }

  at(index: number): Row {
    return Row.ofText(this.bag.textAt(index));
  }

  /** How many items come before this one. */
  rankOf(item: Json): number {
    return this.bag.rank(this.sortKey(item));
  }

  scan(keeper: Keeper, skipped = 0, backwards = false): Stream {
    const bag = keeper.keep(this.bag.fork());
    const itemAt = (place: number): string => bag.textAt(backwards ? bag.size - 1 - place : place);
    return parsedBetween(skipped, bag.size, itemAt);
  }

  protected hold(item: Json): void {
    this.bag.insert(this.sortKey(item), Row.of(item).text);
  }

  /** Takes in a change of the bag, and gives it places. */
  protected *apply(delta: Delta): Work<Delta> {
    if (isEmpty(delta)) return delta;
    const { bag } = this;
    const net = yield* netted(delta);
    const removed: Row[] = [];
    const added: Row[] = [];
    const pace = new Pace();
    for (const { key, row } of yield* this.byKey(net.removed)) {
      removed.push(row.at(bag.remove(key) + removed.length));
      if (pace.due(row.steps)) yield;
    }
    for (const { key, row } of yield* this.byKey(net.added)) {
      added.push(row.at(bag.insert(key, row.text)));
      if (pace.due(row.steps)) yield;
    }
    return { removed, added };
  }

  private *byKey(rows: readonly Row[]): Work<{ readonly key: Bytes; readonly row: Row }[]> {
    const keyed = (row: Row): { key: Bytes; row: Row } => ({ key: this.sortKey(row.value), row });
    if (rows.length < 2) return rows.map(keyed);
    const entries: { key: Bytes; row: Row }[] = [];
    yield* each(rows, (row) => entries.push(keyed(row)));
    return yield* sorted(entries, (left, right) => compareBytes(left.key, right.key));
  }
}

/** The items whose JSON lies at some places, with pauses. */
export function* parsedBetween(from: number, to: number, textAt: (place: number) => string): Stream {
  const pace = new Pace();
  for (let place = from; place < to; place++) {
    const text = textAt(place);
    yield parseJson(text);
    if (pace.due(stepsFor(text.length))) yield;
  }
}
