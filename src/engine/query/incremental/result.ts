import type { Work } from '../../../collections/work.js';
import type { Json } from '../../../protocol/json.js';
import { paced, type Stream } from '../stream.js';
import { type Delta, noDelta } from './delta.js';
import type { Keeper, Relation, Sequence } from './relation.js';
import { Row } from './row.js';

/** Keeps one value current. Both methods give it as it then is. */
export interface Evaluation {
  load(keeper: Keeper): Work<Json>;
  advance(): Work<Json>;
}

/** The one item of a view that has a `collect`, or whose read does not list items. */
export class OneResult implements Sequence {
  private row = Row.of(null);

  constructor(private readonly evaluation: Evaluation) {}

  /** A value that is read anew whenever `input` has taken in a commit. */
  static after(input: Relation, read: () => Json): OneResult {
    return new OneResult({
      *load(keeper) {
        yield* input.load(keeper);
        return read();
      },
      *advance() {
        yield* input.advance();
        return read();
      },
    });
  }

  *load(keeper: Keeper): Work<void> {
    this.row = Row.of(yield* this.evaluation.load(keeper), this);
  }

  *advance(): Work<Delta> {
    const old = this.row;
    const value = yield* this.evaluation.advance();
    if (value === old.value) return noDelta;
    this.row = Row.of(value, this);
    return { removed: [old], added: [this.row] };
  }

  size(): number {
    return 1;
  }

  at(): Row {
    return this.row;
  }

  scan(_: Keeper, skipped = 0): Stream {
    return paced([this.row.value].slice(skipped));
  }
}
