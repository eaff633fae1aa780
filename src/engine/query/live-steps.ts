import type { Items } from '../../collections/items.js';
import type { LiveStep } from '../../commands/query.js';
import { textOf } from '../../protocol/bytes.js';
import { canonical } from '../../protocol/canonical.js';
import { type Json, parseJson } from '../../protocol/json.js';
import type { Limits } from '../../protocol/limits.js';
import { type Stream, StreamItems, streamOf } from './stream.js';
import { Terms } from './terms.js';

/** What an item becomes, or undefined if it is filtered out. */
export type Refine = (item: Json) => Json | undefined;

/** The steps of a subscription, for its snapshots and for its changes. */
export interface LiveSteps {
  over(items: Items): Items;
  refine(item: string): string | undefined;
}

export function compileRefine(step: LiveStep, terms: Terms, field: string): Refine {
  if ('transform' in step) return terms.transform(step.transform);
  const test = terms.test(step.filter, `${field}.filter`);
  return (item) => (test(item) ? item : undefined);
}

export function* refined(stream: Stream, refine: Refine): Stream {
  for (const item of stream) {
    const result = item === undefined ? undefined : refine(item);
    if (item === undefined || result !== undefined) yield result;
  }
}

/** Parses an item once for all the views that differ only in their steps, which meet it one after another. */
export function itemParser(): (text: string) => Json {
  let last: { readonly text: string; readonly value: Json } = { text: 'null', value: null };
  return (text) => {
    if (text !== last.text) last = { text, value: parseJson(text) };
    return last.value;
  };
}

export function compileLiveSteps(
  steps: readonly LiveStep[],
  limits: Limits,
  parse: (text: string) => Json,
): LiveSteps | undefined {
  if (steps.length === 0) return undefined;
  const terms = new Terms(limits);
  const refines = steps.map((step, at) => {
    terms.add();
    return compileRefine(step, terms, `steps[${at}]`);
  });
  const refineAll: Refine = (item) =>
    refines.reduce(
      (result: Json | undefined, refine) => (result === undefined ? undefined : refine(result)),
      item,
    );
  return {
    over: (items) => new StreamItems(refined(streamOf(items), refineAll)),
    refine(item) {
      const result = refineAll(parse(item));
      return result === undefined ? undefined : textOf(canonical(result));
    },
  };
}
