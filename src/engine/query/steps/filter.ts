import type { Work } from '../../../collections/work.js';
import type { Predicate } from '../../../commands/query.js';
import { type Delta, mapped } from '../incremental/delta.js';
import { Marks } from '../incremental/marks.js';
import { type Keeper, type Relation, type Sequence, unbounded } from '../incremental/relation.js';
import { each, type Row } from '../incremental/row.js';
import type { State } from '../incremental/state.js';
import { paced, type Stream, visit } from '../stream.js';
import type { Test } from '../terms.js';
import type { Operator, Scope } from './operator.js';
import { sortedFlow } from './sort.js';
import { windowOf } from './window.js';

export function filter(predicate: Predicate, { terms, field }: Scope): Operator {
  const test = terms.test(predicate, field);
  return {
    run: (input) => filtered(input, test),
    live(input, { state }) {
      const all = (): Relation => filteredBag(input.all(), test);
      const { slice, sortKey } = input;
      if (sortKey !== undefined) return sortedFlow(all, sortKey, state);
      if (slice === undefined) return { all };
      return { all, slice: (from, to) => windowOf(new Filtered(slice(0, unbounded), test, state), from, to) };
    },
  };
}

export function* filtered(input: Stream, test: Test): Stream {
  for (const item of input) if (item === undefined || test(item)) yield item;
}

function filteredBag(input: Relation, test: Test): Relation {
  return {
    load: (keeper) => input.load(keeper),
    *advance() {
      return yield* mapped(yield* input.advance(), (row, out) => test(row.value) && out.push(row));
    },
    scan: (keeper) => filtered(input.scan(keeper), test),
  };
}

/** Keeps one mark for each item of its input, which turns places there into places here and back. */
class Filtered implements Sequence {
  private passed!: Marks;

  constructor(
    private readonly input: Sequence,
    private readonly test: Test,
    private readonly state: State,
  ) {}

  *load(keeper: Keeper): Work<void> {
    const passed = new Marks(this.state);
    this.passed = passed;
    yield* this.input.load(keeper);
    yield* visit(this.input.scan(keeper), (item) => passed.insert(passed.size, this.test(item)));
  }

  *advance(): Work<Delta> {
    const { passed } = this;
    const delta = yield* this.input.advance();
    const removed: Row[] = [];
    const added: Row[] = [];
    yield* each(delta.removed, (row, gone) => {
      const index = row.index - gone;
      if (passed.remove(index)) removed.push(row.at(passed.rank(index) + removed.length));
    });
    yield* each(delta.added, (row) => {
      const passes = this.test(row.value);
      passed.insert(row.index, passes);
      if (passes) added.push(row.at(passed.rank(row.index)));
    });
    return { removed, added };
  }

  size(): number {
    return this.passed.set;
  }

  at(index: number): Row {
    return this.input.at(this.passed.select(index));
  }

  scan(keeper: Keeper, skipped = 0, backwards = false): Stream {
    const { passed } = this;
    if (skipped >= passed.set) return paced([]);
    const passedOver = backwards
      ? passed.size - 1 - passed.select(passed.set - 1 - skipped)
      : passed.select(skipped);
    return filtered(this.input.scan(keeper, passedOver, backwards), this.test);
  }
}
