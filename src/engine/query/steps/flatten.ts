import { invalid } from '../../../protocol/errors.js';
import type { Json } from '../../../protocol/json.js';
import { mapped } from '../incremental/delta.js';
import type { Relation } from '../incremental/relation.js';
import { Row } from '../incremental/row.js';
import { paced, type Stream } from '../stream.js';
import type { Operator, Scope } from './operator.js';

export function flatten(_: true, { field }: Scope): Operator {
  function membersOf(item: Json): readonly Json[] {
    if (Array.isArray(item)) return item;
    throw invalid(`${field} met an item that is not an array; filter with {"type":"array"} first`);
  }

  function* flattened(input: Stream, spend?: (units: number) => void): Stream {
    for (const item of input) {
      if (item === undefined) {
        yield;
        continue;
      }
      const members = membersOf(item);
      spend?.(members.length);
      yield* paced(members);
    }
  }

  function addMembers(row: Row, out: Row[]): void {
    for (const member of membersOf(row.value)) out.push(Row.of(member));
  }

  const bagOf = (input: Relation): Relation => ({
    load: (keeper) => input.load(keeper),
    *advance() {
      return yield* mapped(yield* input.advance(), addMembers);
    },
    scan: (keeper) => flattened(input.scan(keeper)),
  });

  return {
    run: (input, budget) => flattened(input, (units) => budget.spend(units)),
    live: (input) => ({ all: () => bagOf(input.all()) }),
  };
}
