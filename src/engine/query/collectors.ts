import { count, flag } from '../../collections/handler.js';
import type { Work } from '../../collections/work.js';
import type { Collect, Into } from '../../commands/query.js';
import { type Bytes, ByteWriter, textOf } from '../../protocol/bytes.js';
import { canonical } from '../../protocol/canonical.js';
import { ManymapError } from '../../protocol/errors.js';
import type { Json } from '../../protocol/json.js';
import { pastLimit } from '../../protocol/limits.js';
import type { Budget } from './budget.js';
import { Distinct } from './distinct.js';
import { held, type Stage } from './steps.js';
import { paced, type Stream } from './stream.js';
import type { Part, Terms, Test } from './terms.js';

/** How a query ends: in items that can be paged, in one value, or in a new structure. */
export type Collector =
  | { readonly type: 'items'; readonly stage: Stage }
  | { readonly type: 'value'; readonly reduce: (stream: Stream, budget: Budget) => Work<Bytes> }
  | { readonly type: 'into'; readonly into: Into };

export function compileCollector(collect: Collect | undefined, terms: Terms): Collector {
  if (collect === undefined) return { type: 'items', stage: (stream) => stream };
  if (typeof collect === 'string') return { type: 'value', reduce: { size, first, last }[collect] };
  if ('into' in collect) return { type: 'into', into: collect.into };
  if ('join' in collect)
    return { type: 'value', reduce: (stream, budget) => join(stream, budget, collect.join) };
  if ('anyMatch' in collect) return matching(terms.test(collect.anyMatch, 'collect.anyMatch'), true);
  if ('allMatch' in collect) return matching(terms.test(collect.allMatch, 'collect.allMatch'), false);
  const unique = 'uniqueIndex' in collect;
  const part = terms.part(unique ? collect.uniqueIndex : collect.index);
  return { type: 'items', stage: (stream, budget) => index(stream, budget, part, unique) };
}

/** Visits items until `visitor` returns true, and says whether it did. */
export function* visit(stream: Stream, visitor: (item: Json) => unknown): Work<boolean> {
  for (const item of stream) {
    if (item === undefined) yield;
    else if (visitor(item) === true) return true;
  }
  return false;
}

function* size(stream: Stream): Work<Bytes> {
  let total = 0;
  yield* visit(stream, () => total++);
  return count(total);
}

function* pick(stream: Stream, stopsAtFirst: boolean): Work<Bytes> {
  let found: Json = null;
  yield* visit(stream, (item) => {
    found = item;
    return stopsAtFirst;
  });
  return canonical(found);
}

function first(stream: Stream): Work<Bytes> {
  return pick(stream, true);
}

function last(stream: Stream): Work<Bytes> {
  return pick(stream, false);
}

/** The first item whose test gives `decisive` settles the answer as that. */
function matching(test: Test, decisive: boolean): Collector {
  return {
    type: 'value',
    *reduce(stream) {
      return flag((yield* visit(stream, (item) => test(item) === decisive)) === decisive);
    },
  };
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
  const keys = new Distinct(budget);
  const groups: [Json, Json[]][] = [];
  yield* visit(stream, (item) => {
    const key = part(held(item, budget));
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
