import type { Source } from '../../../commands/query.js';
import type { Relation } from '../incremental/relation.js';
import { inTurn, type Stream } from '../stream.js';
import type { Operator, Scope } from './operator.js';

export function append(source: Source, scope: Scope): Operator {
  const other = scope.open(source);
  return {
    *run(input, budget): Stream {
      yield* input;
      yield* other.run(budget);
    },
    live(input, circuit) {
      const appended = other.live(circuit);
      return { all: () => union(input.all(), appended.all()) };
    },
  };
}

function union(left: Relation, right: Relation): Relation {
  return {
    *load(keeper) {
      yield* left.load(keeper);
      yield* right.load(keeper);
    },
    *advance() {
      const first = yield* left.advance();
      const second = yield* right.advance();
      return { removed: first.removed.concat(second.removed), added: first.added.concat(second.added) };
    },
    scan: (keeper) => inTurn(left.scan(keeper), right.scan(keeper)),
  };
}
