import type { Json } from '../../../protocol/json.js';
import { type OrderedFlow, type Sequence, unbounded } from '../incremental/relation.js';
import type { Row } from '../incremental/row.js';
import { paced, type Stream, visit } from '../stream.js';
import { type Operator, requireOrder, type Scope } from './operator.js';
import { windowOf } from './window.js';

export function reverse(_: true, { field }: Scope): Operator {
  return {
    *run(input, budget): Stream {
      const items: Json[] = [];
      yield* visit(input, (item) => items.push(budget.held(item)));
      yield* paced(items.reverse());
    },
    live: (input) => reversedFlow(requireOrder(input, field)),
    orders: true,
  };
}

export function reversedFlow(input: OrderedFlow): OrderedFlow {
  return (
    input.reversed?.() ?? {
      all: input.all,
      slice: (from, to) => windowOf(reversedSequence(input.slice(0, unbounded)), from, to),
      reversed: () => input,
    }
  );
}

function reversedSequence(input: Sequence): Sequence {
  const mirrored = (rows: readonly Row[], size: number): Row[] =>
    rows.map((row) => row.at(size - 1 - row.index)).reverse();
  return {
    load: (keeper) => input.load(keeper),
    *advance() {
      const { removed, added } = yield* input.advance();
      const size = input.size();
      return {
        removed: mirrored(removed, size - added.length + removed.length),
        added: mirrored(added, size),
      };
    },
    size: () => input.size(),
    at: (index) => input.at(input.size() - 1 - index),
    scan: (keeper, skipped, backwards) => input.scan(keeper, skipped, !backwards),
  };
}
