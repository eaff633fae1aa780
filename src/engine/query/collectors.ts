import { flag } from '../../collections/handler.js';
import type { Work } from '../../collections/work.js';
import type { Collect, Into, Total } from '../../commands/query.js';
import { type Bytes, ByteWriter, textOf } from '../../protocol/bytes.js';
import { canonical } from '../../protocol/canonical.js';
import { ManymapError } from '../../protocol/errors.js';
import type { Json } from '../../protocol/json.js';
import { pastLimit } from '../../protocol/limits.js';
import type { Budget } from './budget.js';
import { keyOfText } from './incremental/keys.js';
import type { Circuit, Flow, Relation, Sequence } from './incremental/relation.js';
import { OneResult } from './incremental/result.js';
import { each } from './incremental/row.js';
import { Numbering } from './numbering.js';
import { notLive, requireOrder } from './steps/operator.js';
import { reversedFlow } from './steps/reverse.js';
import { paced, type Stream, visit } from './stream.js';
import type { Part, Terms, Test } from './terms.js';
import { compileTotal, type Ledger } from './totals.js';

/** How a query ends: in items that can be paged, in one value, or in a new structure. */
export type Collector = {
  /** No more than this many items will be read, if not all. */
  readonly wanted?: number;
  /** Throws `invalid_argument` if it cannot be kept current. Otherwise it returns the function that builds it. */
  live(input: Flow, circuit: Circuit): () => Sequence;
} & (
  | { readonly type: 'items'; readonly stage: (stream: Stream, budget: Budget) => Stream }
  | { readonly type: 'value'; readonly reduce: (stream: Stream, budget: Budget) => Work<Bytes> }
  | { readonly type: 'into'; readonly into: Into }
);

export function compileCollector(collect: Collect, terms: Terms): Collector {
  if (collect === 'first' || collect === 'last') return outermost(collect);
  if (collect === 'size' || 'sum' in collect || 'min' in collect || 'max' in collect)
    return totalling(collect, terms);
  if ('anyMatch' in collect) return matching(terms.test(collect.anyMatch, 'collect.anyMatch'), true);
  if ('allMatch' in collect) return matching(terms.test(collect.allMatch, 'collect.allMatch'), false);
  const live = (): never => notLive(`collect.${Object.keys(collect)}`, 'watch the items instead');
  if ('into' in collect) return { type: 'into', into: collect.into, live };
  if ('join' in collect)
    return { type: 'value', reduce: (stream, budget) => join(stream, budget, collect.join), live };
  const unique = 'uniqueIndex' in collect;
  const part = terms.part(unique ? collect.uniqueIndex : collect.index);
  return { type: 'items', stage: (stream, budget) => index(stream, budget, part, unique), live };
}

function totalling(given: Total, terms: Terms): Collector {
  const total = compileTotal(given, terms, 'collect');
  return {
    type: 'value',
    *reduce(stream, budget) {
      const accumulator = total.once(budget);
      yield* visit(stream, (item) => accumulator.add(item));
      return canonical(accumulator.result());
    },
    live:
      (input, { state }) =>
      () =>
        totalOf(input.all(), () => total.live(state)(keyOfText(''))),
  };
}

function totalOf(input: Relation, open: () => Omit<Ledger, 'save'>): OneResult {
  let ledger: Omit<Ledger, 'save'>;
  return new OneResult({
    *load(keeper) {
      ledger = open();
      yield* input.load(keeper);
      yield* visit(input.scan(keeper), (item) => ledger.add(item, 1));
      return ledger.result();
    },
    *advance() {
      const { removed, added } = yield* input.advance();
      yield* each(removed, ({ value }) => ledger.add(value, -1));
      yield* each(added, ({ value }) => ledger.add(value, 1));
      return ledger.result();
    },
  });
}

function outermost(end: 'first' | 'last'): Collector {
  return {
    type: 'value',
    wanted: end === 'first' ? 1 : undefined,
    *reduce(stream) {
      let found: Json = null;
      yield* visit(stream, (item) => {
        found = item;
        return end === 'first';
      });
      return canonical(found);
    },
    live(input) {
      const ordered = requireOrder(input, `collect "${end}"`);
      return () => {
        const window = (end === 'first' ? ordered : reversedFlow(ordered)).slice(0, 1);
        return OneResult.after(window, () => (window.size() === 0 ? null : window.at(0).value));
      };
    },
  };
}

/** The first item whose test gives `decisive` settles the answer as that. */
function matching(test: Test, decisive: boolean): Collector {
  const settles: Test = (item) => test(item) === decisive;
  return {
    type: 'value',
    *reduce(stream) {
      return flag((yield* visit(stream, settles)) === decisive);
    },
    live: (input) => () => someOf(input.all(), settles, decisive),
  };
}

/** It is `answer` while some item passes the test, and the opposite otherwise. */
export function someOf(input: Relation, test: Test, answer: boolean): OneResult {
  return totalOf(input, () => {
    let passing = 0;
    return {
      add(item, sign) {
        if (test(item)) passing += sign;
      },
      result: () => passing > 0 === answer,
    };
  });
}

/** A string is joined as it is, and any other item as its JSON. */
function* join(stream: Stream, { limits }: Budget, separator: string): Work<Bytes> {
  const out = new ByteWriter();
  let gap = '';
  out.ascii('"');
  yield* visit(stream, (item) => {
    out.utf8(JSON.stringify(gap + (typeof item === 'string' ? item : textOf(canonical(item)))).slice(1, -1));
    gap = separator;
    if (out.length >= limits.maxReplyBytes)
      throw pastLimit('the joined text', 'maxReplyBytes', limits, 'add a limit step');
  });
  out.ascii('"');
  return out.finish();
}

function* index(stream: Stream, budget: Budget, part: Part, unique: boolean): Stream {
  const keys = new Numbering(budget);
  const groups: [Json, Json[]][] = [];
  yield* visit(stream, (item) => {
    const key = part(budget.held(item));
    const group = groups[keys.numberOf(key)];
    if (group === undefined) groups.push([key, [item]]);
    else if (!unique) group[1].push(item);
    else
      throw new ManymapError(
        'conflict',
        `collect.uniqueIndex met the key ${textOf(canonical(key)).slice(0, 130)} twice; use index`,
      );
  });
  for (const group of paced(groups) as Iterable<[Json, Json[]] | undefined>)
    yield unique && group ? [group[0], group[1][0]] : group;
}
