import { Pace, stepsFor, type Work } from '../../collections/work.js';
import type { Source, Step } from '../../commands/query.js';
import { invalid } from '../../protocol/errors.js';
import type { Json } from '../../protocol/json.js';
import { compareJson } from '../../protocol/order.js';
import { type Budget, weigh } from './budget.js';
import { Distinct } from './distinct.js';
import { compileRefine, refined } from './live-steps.js';
import { sorted } from './sort.js';
import { paced, type Stream } from './stream.js';
import type { Part, Terms } from './terms.js';

export type Stage = (stream: Stream, budget: Budget) => Stream;

/** Checks another structure's view, and returns a way to read it as often as needed. */
export type Open = (source: Source) => (budget: Budget) => Stream;

/** `next` is the step that follows, if any. */
export function compileStep(
  step: Step,
  next: Step | undefined,
  field: string,
  terms: Terms,
  open: Open,
): Stage {
  terms.add();
  if ('filter' in step || 'transform' in step) {
    const refine = compileRefine(step, terms, field);
    return (stream) => refined(stream, refine);
  }
  if ('flatten' in step) return (stream, budget) => flatten(stream, budget, field);
  if ('reverse' in step) return reverse;
  if ('skip' in step) return (stream) => skip(stream, step.skip);
  if ('limit' in step) return (stream) => limit(stream, step.limit);
  if ('partition' in step) return (stream, budget) => partition(stream, budget, step.partition);
  if ('distinct' in step) {
    const part = terms.part(step.distinct);
    return (stream, budget) => distinct(stream, budget, part);
  }
  if ('sort' in step) {
    const order = { part: terms.part(step.sort.path), sign: step.sort.descending ? -1 : 1 };
    const kept = next !== undefined && 'limit' in next ? next.limit : Number.POSITIVE_INFINITY;
    return (stream, budget) => sort(stream, budget, order, kept);
  }
  if ('product' in step) {
    const other = open(step.product);
    return (stream, budget) => product(stream, budget, other);
  }
  const other = open(step.append);
  return function* (stream, budget): Stream {
    yield* stream;
    yield* other(budget);
  };
}

function* flatten(stream: Stream, budget: Budget, field: string): Stream {
  for (const item of stream) {
    if (item !== undefined && !Array.isArray(item)) {
      throw invalid(`${field}.flatten met an item that is not an array; filter with {"type":"array"} first`);
    }
    budget.spend(item?.length ?? 0);
    if (item === undefined) yield;
    else yield* paced(item);
  }
}

function* reverse(stream: Stream, budget: Budget): Stream {
  const items: Json[] = [];
  for (const item of stream) {
    if (item === undefined) yield;
    else items.push(held(item, budget));
  }
  yield* paced(items.reverse());
}

function* skip(stream: Stream, count: number): Stream {
  let left = count;
  for (const item of stream) if (item === undefined || left-- <= 0) yield item;
}

function* limit(stream: Stream, count: number): Stream {
  let left = count;
  if (left === 0) return;
  for (const item of stream) {
    yield item;
    if (item !== undefined && --left === 0) return;
  }
}

function* partition(stream: Stream, budget: Budget, size: number): Stream {
  let part: Json[] = [];
  let bytes = 0;
  for (const item of stream) {
    if (item === undefined) {
      yield;
      continue;
    }
    bytes += budget.holdValue(item);
    if (part.push(item) < size) continue;
    yield part;
    budget.hold(-bytes);
    part = [];
    bytes = 0;
  }
  if (part.length > 0) yield part;
}

function* distinct(stream: Stream, budget: Budget, part: Part): Stream {
  const seen = new Distinct(budget);
  for (const item of stream) if (item === undefined || seen.size === seen.numberOf(part(item))) yield item;
}

/** When a limit follows, only `kept` items can matter, and the rest are dropped along the way. */
function* sort(
  stream: Stream,
  budget: Budget,
  { part, sign }: { part: Part; sign: number },
  kept: number,
): Stream {
  let rows: { readonly key: Json; readonly item: Json; readonly bytes: number }[] = [];
  function* order(): Work<void> {
    rows = yield* sorted(rows, (left, right) => sign * compareJson(left.key, right.key));
    for (const { bytes } of rows.splice(kept)) budget.hold(-bytes);
  }
  for (const item of stream) {
    if (item === undefined) yield;
    else if (rows.push({ key: part(item), item, bytes: budget.holdValue(item) }) >= kept * 2 + 256)
      yield* order();
  }
  yield* order();
  const pace = new Pace();
  for (const { item } of rows) {
    yield item;
    if (pace.due()) yield;
  }
}

/** The other view is read afresh for each item, so nothing is held and a later limit stops it early. */
function* product(stream: Stream, budget: Budget, other: (budget: Budget) => Stream): Stream {
  const pace = new Pace();
  for (const left of stream) {
    if (left === undefined) {
      yield;
      continue;
    }
    // Each pair repeats the left item, and whatever follows pays for its size again.
    const steps = stepsFor(weigh(left, budget.limits.maxQueryBytes));
    for (const right of other(budget)) {
      budget.spend(steps - 1);
      yield right === undefined ? undefined : [left, right];
      if (pace.due(steps)) yield;
    }
  }
}

export function held(item: Json, budget: Budget): Json {
  budget.holdValue(item);
  return item;
}
