import { mapped } from '../incremental/delta.js';
import type { Flow, OrderedFlow, Relation, Sequence } from '../incremental/relation.js';
import { Row } from '../incremental/row.js';
import type { Stream } from '../stream.js';
import type { Part } from '../terms.js';
import type { Operator, Scope } from './operator.js';

export function transform(paths: string | readonly string[], { terms }: Scope): Operator {
  const part = terms.transform(paths);
  return {
    run: (input) => transformed(input, part),
    live: (input) => transformedFlow(input, part),
    wants: (wanted) => wanted,
  };
}

function* transformed(input: Stream, part: Part): Stream {
  for (const item of input) yield item === undefined ? item : part(item);
}

/** Places stay as they are, so a window or a reversal can be left to the input. */
function transformedFlow({ all, slice, reversed }: Flow, part: Part): Flow {
  const rowOf = ({ value, cause, index }: Row): Row => Row.of(part(value), cause, index);
  const bagOf = (input: Relation): Relation => ({
    load: (keeper) => input.load(keeper),
    *advance() {
      return yield* mapped(yield* input.advance(), (row, out) => out.push(rowOf(row)));
    },
    scan: (keeper) => transformed(input.scan(keeper), part),
  });
  const sequenceOf = (input: Sequence): Sequence => ({
    ...bagOf(input),
    size: () => input.size(),
    at: (index) => rowOf(input.at(index)),
    scan: (keeper, skipped, backwards) => transformed(input.scan(keeper, skipped, backwards), part),
  });
  return {
    all: () => bagOf(all()),
    slice: slice && ((from, to) => sequenceOf(slice(from, to))),
    reversed: reversed && (() => transformedFlow(reversed(), part) as OrderedFlow),
  };
}
