import type { Work } from '../../../collections/work.js';
import { textOf } from '../../../protocol/bytes.js';
import type { Delta } from '../incremental/delta.js';
import { keyOfText, tally } from '../incremental/keys.js';
import type { Keeper, Relation } from '../incremental/relation.js';
import { each, Row } from '../incremental/row.js';
import { parsedBetween } from '../incremental/sorted.js';
import type { SortedBag } from '../incremental/sorted-bag.js';
import type { State } from '../incremental/state.js';
import { Numbering } from '../numbering.js';
import { type Stream, visit } from '../stream.js';
import { filtered } from './filter.js';
import { notLive, type Operator, type Scope } from './operator.js';

export function distinct(path: string, { terms, field }: Scope): Operator {
  const part = terms.part(path);
  return {
    run(input, budget) {
      const seen = new Numbering(budget);
      return filtered(input, (item) => seen.size === seen.numberOf(part(item)));
    },
    live(input, { state }) {
      if (path !== '')
        notLive(`${field} on a part of the item`, 'transform to that part first, or use group');
      return { all: () => new Distinct(input.all(), state) };
    },
  };
}

/** Counts each item, and tells of the first to come and the last to go. */
export class Distinct implements Relation {
  /** By `keyOfText`. */
  counts!: SortedBag;

  constructor(
    private readonly input: Relation,
    private readonly state: State,
  ) {}

  *load(keeper: Keeper): Work<void> {
    this.counts = this.state.newBag();
    yield* this.input.load(keeper);
    yield* visit(this.input.scan(keeper), (item) => this.count(Row.of(item), 1));
  }

  *advance(): Work<Delta> {
    const delta = yield* this.input.advance();
    const removed: Row[] = [];
    const added: Row[] = [];
    // Additions go first, so that an item which is replaced by its equal never seems to be gone.
    yield* each(delta.added, (row) => this.count(row, 1) === 1 && added.push(row));
    yield* each(delta.removed, (row) => this.count(row, -1) === 0 && removed.push(row));
    return { removed, added };
  }

  scan(keeper: Keeper): Stream {
    const counts = keeper.keep(this.counts.fork());
    return parsedBetween(0, counts.size, (place) => textOf(counts.keyAt(place)).slice(0, -1));
  }

  private count({ text }: Row, by: number): number {
    return tally(this.counts, keyOfText(text), by);
  }
}
