import { Pace, stepsFor } from '../../../collections/work.js';
import type { Source } from '../../../commands/query.js';
import { weigh } from '../budget.js';
import type { Stream } from '../stream.js';
import { notLive, type Operator, type Scope } from './operator.js';

/** The other view is read afresh for each item, so nothing is held and a later limit stops it early. */
export function product(source: Source, scope: Scope): Operator {
  const other = scope.open(source);
  return {
    *run(input, budget): Stream {
      const pace = new Pace();
      for (const left of input) {
        if (left === undefined) {
          yield;
          continue;
        }
        // Each pair repeats the left item, and whatever follows pays for its size again.
        const steps = stepsFor(weigh(left, budget.limits.maxQueryBytes));
        for (const right of other.run(budget)) {
          budget.spend(steps - 1);
          yield right === undefined ? undefined : [left, right];
          if (pace.due(steps)) yield;
        }
      }
    },
    live: () => notLive(scope.field, 'watch the two views apart'),
  };
}
